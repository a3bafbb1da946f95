"""The weight of each observation in the sum of squares."""

import numpy as np

from mcfish.assessment.ica.closures import lengthened
from mcfish.assessment.ica.settings import IcaSettings
from mcfish.assessment.ica.sources import form_of, list_sources, separable_years
from mcfish.assessment.ica.state import CATCH
from mcfish.core.records import Array, Data
from mcfish.core.settings import SettingError, positions


def case_weights(data: Data, settings: IcaSettings) -> Array:
    if settings.stock_recruit is not None and settings.stock_recruit.weight:
        raise SettingError("stock_recruit", "cannot be profiled, since it has no observations")
    settings = lengthened(data, settings)
    weights = np.zeros((len(data.indices) + 1, len(data.years) + 1, len(data.ages)))
    for source in list_sources(form_of(data), settings):
        if source.years.start < separable_years(data, settings).start:
            raise SettingError(
                "separable_years",
                f"'{data.indices[source.fleet].name}' starts before these, so the fit is not the "
                "minimum of its sum of squares and has no profile; lengthen them, cut that "
                "index's years, or use a bootstrap",
            )
        series, age = -1 if source.kind == CATCH else source.fleet, source.ages[0] - data.ages[0]
        weights[series, positions(source.years, data.years), age] = source.weight
    return weights
