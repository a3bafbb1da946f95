"""The parameters of the catch-survey model: their places, starting values and bounds."""

import numpy as np

from mcfish.assessment.csa.inputs import Source
from mcfish.assessment.csa.settings import CsaSettings
from mcfish.assessment.csa.state import NO_PARAMETER, RECRUITED, RECRUITS, Model
from mcfish.core.records import Array
from mcfish.numerics.arrays import dense, exp, log, ratio, total

# As q goes to zero the stock becomes infinite, and the catch ceases to matter.
_LEAST_EXPLOITATION = 1e-4
# How far below its start ln R may go: an unobserved recruitment can tend to zero.
_DEEPEST_FALL = 20.0
_MOST_DOUBLINGS = 60


def make_model(years: int, sources: list[Source], settings: CsaSettings) -> Model:
    is_parameter = np.zeros((years + 1, 2), bool)
    is_parameter[:years, RECRUITS] = True
    is_parameter[: years if settings.process_error else 1, RECRUITED] = True
    place = np.where(is_parameter, is_parameter.cumsum().reshape(-1, 2) - 1, NO_PARAMETER)
    first_q = int(is_parameter.sum())
    bears = np.zeros((years, first_q + len(sources)), bool)
    bears[:, first_q:] = True
    for y in range(years):
        first = place[y, RECRUITS] if settings.process_error else 0
        bears[y, first : place[y : y + 2].max() + 1] = True
    return Model(
        log([settings.s_r, 1.0]),
        dense([[each.weight * settings.recruit_weight, each.weight] for each in sources]),
        dense([each.time for each in sources]),
        float(settings.process_weight),
        place,
        first_q,
        np.argsort(~bears, axis=1, kind="stable"),
        bears.sum(axis=1),
    )


def _mean_of_known(values: Array) -> Array:
    """Over the first axis."""
    known = ~np.isnan(values)
    return ratio(total(np.where(known, values, 0.0)), total(dense(known)))


def _common_pattern(log_index: Array) -> tuple[Array, Array]:
    """Each index's mean level, and their mean deviation by (year, stage) with its gaps filled."""
    by_cell = log_index.reshape(len(log_index), -1, log_index.shape[-1])
    level = _mean_of_known(by_cell.swapaxes(0, 1))
    pattern = _mean_of_known(log_index - level[:, None, None])
    return level, np.where(np.isnan(pattern), _mean_of_known(pattern), pattern)


def _bears_catch(n: Array, removed: Array, survival: Array) -> Array:
    """Whether the first N and the recruits can supply the catches without process error."""
    left, feasible = n[0, RECRUITED], True
    for y in range(len(n) - 1):
        left = (left + n[y, RECRUITS] - removed[y]) * survival[y]
        feasible &= ~(left <= 0)
    return np.asarray(feasible)


def start_and_bounds(
    model: Model, log_index: Array, removed: Array, m: Array
) -> tuple[Array, Array, Array]:
    """Each is (parameter, replicate). The start follows the indices, and no catch is over half."""
    level, pattern = _common_pattern(log_index - model.log_s[:, None])
    relative, survival = exp(pattern), exp(-m)
    stock, catch = total(relative, axis=1), np.nan_to_num(removed)
    scale = 2 * (catch / stock).max(axis=0)
    if model.place[1, RECRUITED] == NO_PARAMETER:
        for _ in range(_MOST_DOUBLINGS):
            if (feasible := _bears_catch(scale * relative, removed, survival) | (scale == 0)).all():
                break
            scale = np.where(feasible, scale, 2 * scale)
    is_parameter = model.place[:-1] != NO_PARAMETER
    log_n = (pattern + log(scale))[is_parameter]
    least_q = level - log(total(catch) / total(stock) / _LEAST_EXPLOITATION)
    # An index without values has no say, but its parameter must still be a number.
    log_q = np.where(np.isnan(level), 0.0, level - log(scale))
    lower = np.concatenate([log_n - _DEEPEST_FALL, np.where(np.isnan(level), -np.inf, least_q)])
    return np.concatenate([log_n, log_q]), lower, np.full(lower.shape, np.inf)
