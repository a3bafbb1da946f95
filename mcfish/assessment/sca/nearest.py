"""The double Gaussian that is nearest to a given selectivity, as a starting value."""

import numpy as np

from mcfish.core.records import Array
from mcfish.numerics.arrays import ratio, total

_PEAKS_PER_AGE = 2


def _limbs(ages: int) -> tuple[Array, Array, Array]:
    """Candidate peaks, and for each limb -ln s per unit of its drop, as (age, peak, 1)."""
    # None is a whole age, so every limb has some length.
    peaks = (np.arange((ages - 1) * _PEAKS_PER_AGE) + 0.5) / _PEAKS_PER_AGE
    distance = np.arange(ages)[:, None] - peaks
    left, right = np.minimum(distance, 0) / peaks, np.maximum(distance, 0) / (ages - 1 - peaks)
    return peaks, (left * left)[..., None], (right * right)[..., None]


def nearest_double_gaussian(log_s: Array, catches: Array) -> tuple[Array, Array]:
    """The height of the peak, and (peak, left drop, right drop). Arguments are (age, replicate).

    Ages with no `catches` to inform them are left out. For a given peak the rest is a linear
    regression, in which the limbs share no age.
    """
    peaks, *limbs = _limbs(len(log_s))
    w, y = np.minimum(catches, 1)[:, None], log_s[:, None]
    count, y_sum = total(w), total(w * y)
    sums = [(total(w * x), total(w * x * x), total(w * x * y)) for x in limbs]
    level = ratio(
        y_sum - sum(ratio(x * xy, xx, 0.0) for x, xx, xy in sums),
        count - sum(ratio(x * x, xx, 0.0) for x, xx, _ in sums),
        0.0,
    )
    left, right = (np.maximum(ratio(level * x - xy, xx, 0.0), 0) for x, xx, xy in sums)
    levels = y + left * limbs[0] + right * limbs[1]
    level = ratio(total(w * levels), count, 0.0)
    best = total(w * np.square(levels - level)).argmin(axis=0)
    level, left, right = (each[best, np.arange(best.size)] for each in (level, left, right))
    return level, np.array([peaks[best], left, right])
