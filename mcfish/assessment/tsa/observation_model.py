"""The errors that TSA estimates. Its residuals are standardised, and say nothing of their size."""

import numpy as np

from mcfish.assessment.observation_model import IndexModel, ObservationModel, extent_of
from mcfish.assessment.tsa.settings import TsaSettings
from mcfish.assessment.tsa.sources import Source, list_sources
from mcfish.assessment.tsa.state import NONE
from mcfish.core.records import Array, Data, Estimate
from mcfish.core.settings import positions


def _scales(data: Data, sources: list[Source]) -> Array:
    """(year, age): the user's multipliers on the standard deviation."""
    scales = np.ones((len(data.years), len(data.ages)))
    for source in sources:
        scales[:, source.age - data.ages.start] = source.scale[: len(data.years)]
    return scales


def observation_model(data: Data, settings: TsaSettings, fit: Estimate) -> ObservationModel:
    own = {name: table.values[..., 0] for name, table in fit.details.items()}
    sources, indices = list_sources(data, settings), {}
    for fleet, index in enumerate(data.indices):
        if not (used := np.isfinite(own["residuals"][fleet])).any():
            continue
        years, ages = extent_of(used, index, fit)
        cells = positions(years, fit.years), positions(ages, fit.ages)
        drift = np.nan_to_num(own["log_q_drift"][fleet, :, None]) if "log_q_drift" in own else 0
        q = np.where(used, np.exp(own["log_q"][fleet] + drift), 0.0)
        sigma = own["sigma"][fleet] * _scales(data, [s for s in sources if s.fleet == fleet])
        power, omega = np.ones(len(ages)), float(own["omega"][fleet])
        indices[fleet] = IndexModel(years, ages, q[cells], power, sigma[cells], omega)
    # With discards apart, that of the landings serves for the whole catch, as it does in the fit.
    sd = own["cv_catch" if settings.discard_ages is None else "cv_landings"]
    of_catch = [s for s in sources if s.fleet == NONE and s.name != "discards"]
    return ObservationModel(indices, sd * _scales(data, of_catch))
