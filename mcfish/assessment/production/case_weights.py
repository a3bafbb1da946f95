"""The weight of each observation in the sum of squares."""

import numpy as np

from mcfish.assessment.production.inputs import list_sources
from mcfish.assessment.production.settings import ProductionSettings
from mcfish.core.records import Array, Data
from mcfish.core.settings import SettingError


def case_weights(data: Data, settings: ProductionSettings) -> Array:
    if settings.b1_penalty_weight:
        raise SettingError("b1_penalty_weight", "cannot be profiled, since it has no observations")
    weights = np.zeros((len(data.indices) + 1, len(data.years) + 1, 1))
    for source in list_sources(data, settings):
        weights[source.fleet] = source.weight
    return weights
