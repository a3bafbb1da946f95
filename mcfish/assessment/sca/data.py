"""The series, parameters and starting values of a catch-at-age fit."""

import functools
import math
from dataclasses import replace

import numpy as np

from mcfish.assessment.estimator import true_ages
from mcfish.assessment.observations import (
    CATCH_FLEET,
    Source,
    indices_at_age,
    single_ages,
    weight_grid,
)
from mcfish.assessment.sca.model import CATCH, DOUBLE_GAUSSIAN, FREE, LOGISTIC, ModelLayout, Series
from mcfish.assessment.sca.settings import ScaSettings
from mcfish.core.records import Array, Data
from mcfish.core.settings import positions
from mcfish.numerics.arrays import ratio, total

_FORMS = {"double_gaussian": DOUBLE_GAUSSIAN, "logistic": LOGISTIC, "free": FREE}

# A start, a lower bound and an upper bound.
_LOG_F = math.log(0.4), math.log(1e-4), math.log(10)
_FIRST_DROP, _MOST_DROP = 2.0, 30.0
_FIRST_Z = 0.5


def fitted_indices(data: Data, settings: ScaSettings) -> list[Source]:
    ages = data.ages if settings.index_plus_group else true_ages(data)
    weights, indices = settings.index_weights(data), indices_at_age(data, data.years, ages)
    return [replace(source, weight=weights[source.fleet]) for source in indices]


def list_sources(data: Data, settings: ScaSettings) -> list[Source]:
    sources = [
        Source(CATCH_FLEET, data.years, range(age, age + 1), settings.catch_weight, (0.0, 1.0))
        for age in data.ages
    ]
    sources += single_ages(data, fitted_indices(data, settings))
    return sorted(sources, key=lambda source: source.age)


def make_series(data: Data, settings: ScaSettings, sources: list[Source]) -> Series:
    groups: dict[tuple[int, int], int] = {}
    whole, real = [], []
    for source in sources:
        years, group = positions(source.years, data.years), CATCH
        if source.fleet != CATCH_FLEET:
            q_age = source.age if settings.qage is None else min(source.age, settings.qage)
            group = groups.setdefault((source.fleet, q_age), len(groups))
        whole.append((years.start, years.stop, group))
        real.append((*source.season, source.weight))
    firsts = [s for s, source in enumerate(sources) if source.fleet == CATCH_FLEET] + [len(sources)]
    columns = *np.array(whole, np.int64).T.copy(), *np.array(real, float).T.copy()
    return Series(np.array(firsts, np.int64), *columns)


def shape_guess(ages: range, settings: ScaSettings) -> list[tuple[float, float, float]]:
    """The start and bounds of each parameter of selectivity: a curve that rises, then is flat."""
    last = len(ages) - 1
    peak = 0.4 * last
    if settings.selectivity == "double_gaussian":
        return [(peak, 0, last), (_FIRST_DROP, 0, _MOST_DROP), (0, 0, _MOST_DROP)]
    if settings.selectivity == "logistic":
        return [(-_FIRST_DROP, -_MOST_DROP, _MOST_DROP), (2 * _FIRST_DROP / peak, 0, _MOST_DROP)]
    flat = last - 1 if settings.flat_age is None else settings.flat_age - ages.start
    ways = [max(1 - a / peak, 0) for a in range(flat)]
    return [(-_FIRST_DROP * way * way, -_MOST_DROP, 5) for way in ways]


def make_guess(data: Data, settings: ScaSettings) -> Array:
    """(3, parameter). The cohorts are those of a steady stock, which the kernel then scales."""
    years, ages = len(data.years), len(data.ages)
    cohorts = [(_FIRST_Z * min(c - ages + 1, 0), 0, 0) for c in range(years + ages - 1)]
    return np.array(cohorts + [_LOG_F] * years + shape_guess(data.ages, settings), float).T.copy()


def make_layout(data: Data, settings: ScaSettings) -> ModelLayout:
    shapes = len(shape_guess(data.ages, settings))
    form = _FORMS[settings.selectivity]
    return _layout(len(data.years), len(data.ages), bool(data.plus_group), form, shapes)


@functools.lru_cache(maxsize=16)
def _layout(years: int, ages: int, plus_group: bool, form: int, shapes: int) -> ModelLayout:
    first_f = years + ages - 1
    first_shape = first_f + years
    bears = np.zeros((years, ages, first_shape + shapes), bool)
    bears[..., first_shape:] = True
    for y in range(years):
        bears[y, :, first_f + y] = True
        bears[y, 0, y + ages - 1] = True
        if y == 0:
            bears[0, :, :ages] = np.eye(ages, dtype=bool)[::-1]
        else:
            bears[y, 1:] |= bears[y - 1, :-1]
            bears[y, -1] |= bears[y - 1, -1] & plus_group
    columns = np.argsort(~bears, kind="stable").astype(np.int64)
    return ModelLayout(form, plus_group, first_f, first_shape, columns, bears.sum(-1, np.int64))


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


def case_weights(data: Data, settings: ScaSettings) -> Array:
    return weight_grid(data, list_sources(data, settings), data.ages)
