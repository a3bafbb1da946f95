"""How an ICA fit takes its indices and its catch to have arisen."""

from dataclasses import replace

import numpy as np

from mcfish.assessment.ica.data import lengthened, make_design, with_stand_ins
from mcfish.assessment.ica.model import AT_AGE, SSB
from mcfish.assessment.ica.settings import IcaSettings
from mcfish.assessment.observation_model import (
    IndexModel,
    ObservationModel,
    completed,
    root_mean_square,
)
from mcfish.core.records import Data, Estimate
from mcfish.core.settings import positions


def observation_model(data: Data, settings: IcaSettings, fit: Estimate) -> ObservationModel:
    """Each series has the root mean square of its residuals as its error."""
    settings = lengthened(data, settings)
    sources = make_design(with_stand_ins(data, settings), settings).sources
    own = {name: table.values[..., 0] for name, table in fit.details.items()}

    def model(prefix: str, fleet: int, columns: slice | None, ages: range) -> IndexModel:
        log_q, power, residuals = (
            own[prefix + name][fleet][..., columns] for name in ("log_q", "q_power", "residuals")
        )
        # An index that falls as the stock grows is taken as one that the fit did not use.
        used, power = np.isfinite(residuals) & (power > 0), np.where(power > 0, power, 1.0)
        q, errors = np.where(used, np.exp(log_q), 0.0), np.where(used, power * residuals, np.nan)
        return IndexModel(fit.years, ages, q, power, root_mean_square(errors))

    indices = {}
    for fleet in range(len(data.indices)):
        series = [each for each in sources if each.fleet == fleet and each.kind in (AT_AGE, SSB)]
        if series and series[0].kind == SSB and "ssb_residuals" in own:
            indices[fleet] = replace(model("ssb_", fleet, None, fit.ages), measure="ssb")
        elif series and series[0].kind == AT_AGE:
            ages, last = range(series[0].age, series[-1].age + 1), series[-1]
            indices[fleet] = replace(
                model("", fleet, positions(ages, fit.ages), ages),
                timing=last.season,
                plus_group=max(len(last.ages), len(last.index_ages or [])) > 1,
                power_of_survivors=True,
            )
    used_by_fit = ObservationModel(indices, root_mean_square(own["catch_residuals"]))
    return completed(used_by_fit, data, fit, next_year=True)
