"""The weight of each observation in the sum of squares."""

import numpy as np

from mcfish.assessment.sca.settings import ScaSettings
from mcfish.core.records import Array, Data


def case_weights(data: Data, settings: ScaSettings) -> Array:
    by_series = [*settings.index_weights(data), settings.catch_weight]
    return np.array(by_series)[:, None, None] * np.ones((len(data.years) + 1, len(data.ages)))
