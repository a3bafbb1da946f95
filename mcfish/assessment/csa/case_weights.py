"""The weight of each observation in the sum of squares."""

import numpy as np

from mcfish.assessment.csa.inputs import list_sources
from mcfish.assessment.csa.settings import CsaSettings
from mcfish.core.records import STAGES, Array, Data
from mcfish.core.settings import SettingError


def case_weights(data: Data, settings: CsaSettings) -> Array:
    if settings.process_error:
        problem = 'process errors cannot be profiled; use "observation_only" or a bootstrap'
        raise SettingError("error_model", problem)
    weights = np.zeros((len(data.indices) + 1, len(data.years) + 1, len(STAGES)))
    for source in list_sources(data, settings):
        weights[source.fleet] = source.weight * settings.recruit_weight, source.weight
    return weights
