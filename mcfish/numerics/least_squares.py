"""Bounded Levenberg-Marquardt on lanes, with the covariance of the result.

The caller owns the loop:

    begin(search)                            # after filling search.x, .lower and .upper
    ssq = predict(search.x)
    while True:
        accumulate(search)                   # clear_normal, then add_residual or its like
        if not propose(search, limits, ssq):
            break
        ssq = predict(search.x)
        if not judge(search, ssq):           # some lane went back to its last point
            ssq = predict(search.x)

Weights or anything else that defines the objective may change before `accumulate`, provided
that `ssq` is then found afresh. A sum of squares that is not finite rejects a step, which is how
a model refuses an infeasible point. Each lane has its own damping, and keeps its `x` once it has
finished. Parameters should be of like scale, as logarithms are. Those most likely to reach a
bound are cheapest last.

Lanes need not keep in step: `restart` begins a new search in some, and `attend` makes some wait.
"""

import math
from typing import NamedTuple

from mcfish.numerics.jit import inline, runtime_int, step
from mcfish.numerics.lane_math import finite, maximum, minimum
from mcfish.numerics.lanes import Lanes, Mask, Packs, any_lane, full, where, workspace
from mcfish.numerics.linear import (
    Columns,
    add_multiple,
    add_outer,
    cholesky,
    clear,
    dot,
    quadratic_form,
    solve_lower,
    solve_upper,
)

RUNNING, CONVERGED, AT_LIMIT, FAILED = 0.0, 1.0, 2.0, 3.0
_WAITING = -1.0

# Positions in `Search.progress`.
_OUTCOME, _ITERATIONS, _DAMPING, _GROWTH, _SSQ, _PREDICTED_REDUCTION = range(6)

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-5, 1e-14, 1e14
_FIRST_GROWTH = 4.0
# Above this a step promises little because it is short, not because the minimum is near.
_TRUSTED_DAMPING = 1e3
# As a share of the largest diagonal element: above rounding error, and below any information.
_RIDGE = 1e-13
_PINNING_ROUNDS = 4


class Limits(NamedTuple):
    tol: float
    """A lane has converged when a step promises to lower S by at most tol (S + tol)."""
    maxit: int
    """The most steps to try, rejected ones included."""
    max_step: float
    """The most that a parameter may move in one step."""


class Search(NamedTuple):
    """Arrays are (parameter,) unless noted. A model uses the first five."""

    x: Packs
    lower: Packs
    upper: Packs
    normal: Packs
    """(parameter, parameter): the lower triangle of J'WJ, with J the derivatives of the
    predictions.
    """
    gradient: Packs
    """J'Wr, with r observed minus predicted."""
    factor: Packs
    """(parameter, parameter)"""
    scale: Packs
    """The largest that each diagonal element of `normal` has been."""
    extra: Packs
    """What is added to that diagonal: infinite for a parameter that is pinned."""
    pinned_step: Packs
    step: Packs
    previous: Packs
    progress: Packs


def new_search(parameters: int) -> Search:
    vectors, squares = iter(workspace(len(Search._fields), parameters)), ("normal", "factor")
    own = {name: workspace(parameters, parameters) for name in squares}
    own["progress"] = workspace(_PREDICTED_REDUCTION + 1)
    return Search(*(own[name] if name in own else next(vectors) for name in Search._fields))


@inline
def outcome(search: Search) -> Lanes:
    """RUNNING, CONVERGED, AT_LIMIT or FAILED."""
    return search.progress[_OUTCOME]


@inline
def iterations(search: Search) -> Lanes:
    return search.progress[_ITERATIONS]


@inline
def on_bound(search: Search, i: int) -> Mask:
    return (search.x[i] <= search.lower[i]) | (search.x[i] >= search.upper[i])


@step
def restart(search: Search, lanes: Mask) -> None:
    """In these lanes, start from `search.x`, moved inside the bounds."""
    x, progress = search.x, search.progress
    for i in range(x.size):
        x[i] = where(lanes, minimum(maximum(x[i], search.lower[i]), search.upper[i]), x[i])
        search.scale[i] = where(lanes, 0.0, search.scale[i])
    for k, first in ((_OUTCOME, RUNNING), (_ITERATIONS, 0.0), (_DAMPING, _FIRST_DAMPING)):
        progress[k] = where(lanes, first, progress[k])
    progress[_GROWTH] = where(lanes, _FIRST_GROWTH, progress[_GROWTH])


@inline
def begin(search: Search) -> None:
    restart(search, full(0.0) == 0.0)


@inline
def attend(search: Search, lanes: Mask) -> None:
    """Have `propose` and `judge` pass over all other lanes, until they are attended again."""
    state = search.progress[_OUTCOME]
    search.progress[_OUTCOME] = where(state > RUNNING, state, where(lanes, RUNNING, _WAITING))


@inline
def reset_scale(search: Search, least: float) -> None:
    """Damp the next step by the present curvature, or `least`, and not by the largest so far."""
    for i in range(search.x.size):
        search.scale[i] = full(least)


@step
def clear_normal(search: Search) -> None:
    clear(search.gradient)
    for i in range(search.x.size):
        clear(search.normal[i, : i + 1])


@inline
def add_residual(
    search: Search, derivatives: Packs, columns: Columns, weight: Lanes, residual: Lanes
) -> None:
    """Add one observation, whose prediction has `derivatives` (parameter,) in `columns` alone."""
    add_outer(search.normal, derivatives, columns, weight)
    add_multiple(search.gradient, derivatives, columns, weight * residual)


@inline
def _ridge(search: Search) -> Lanes:
    largest = full(1e-100)
    for i in range(search.x.size):
        largest = maximum(largest, search.normal[i, i])
    return _RIDGE * largest


@step
def _damp(search: Search) -> None:
    """Marquardt's damping; a parameter that is pressed against its bound is pinned there."""
    ridge, damping = _ridge(search), search.progress[_DAMPING]
    for i in range(search.x.size):
        x, gradient = search.x[i], search.gradient[i]
        pressed = (x <= search.lower[i]) & (gradient <= 0.0)
        pressed |= (x >= search.upper[i]) & (gradient >= 0.0)
        search.scale[i] = maximum(search.scale[i], search.normal[i, i])
        search.extra[i] = where(pressed, math.inf, damping * search.scale[i] + ridge)
        search.pinned_step[i] = full(0.0)


@step
def _free_gradient(search: Search) -> None:
    """Put in `step` what remains of `gradient` once the pinned parameters have moved."""
    size = search.x.size
    for i in range(size):
        search.step[i] = search.gradient[i]
    for j in range(size):
        if any_lane(abs(search.pinned_step[j]) > 0.0):
            for i in range(size):
                search.step[i] -= search.normal[max(i, j), min(i, j)] * search.pinned_step[j]


@step
def _pin(search: Search, running: Mask) -> int:
    """Cut the step at the bounds and pin what was cut. Gives the first such parameter."""
    first = search.x.size
    for i in range(search.x.size - 1, -1, -1):
        wanted = search.step[i] + search.pinned_step[i]
        least, most = search.lower[i] - search.x[i], search.upper[i] - search.x[i]
        search.step[i] = minimum(maximum(wanted, least), most)
        cut = running & ((wanted < least) | (wanted > most))
        if any_lane(cut):
            search.pinned_step[i] = where(cut, search.step[i], search.pinned_step[i])
            search.extra[i] = where(cut, math.inf, search.extra[i])
            first = i
    return first


@step
def _shorten(search: Search, max_step: float) -> None:
    longest = full(max_step)
    for i in range(search.x.size):
        longest = maximum(longest, abs(search.step[i]))
    share = max_step / longest
    for i in range(search.x.size):
        search.step[i] *= share


@step
def _move(search: Search, running: Mask) -> None:
    for i in range(search.x.size):
        x, change, lower, upper = search.x[i], search.step[i], search.lower[i], search.upper[i]
        # x + (lower - x) can miss the bound by a rounding error.
        moved = where(change <= lower - x, lower, where(change >= upper - x, upper, x + change))
        search.previous[i] = where(running, x, search.previous[i])
        search.x[i] = where(running, moved, x)


@step
def propose(search: Search, limits: Limits, ssq: Lanes) -> bool:
    """Move `x` to a trial point in the lanes that go on. False once all have finished.

    `ssq` and the normal equations must be those at `x`.
    """
    progress, size = search.progress, search.x.size
    running = progress[_OUTCOME] == RUNNING
    _damp(search)
    # Cutting one parameter's step spoils those of its correlates, so they are solved for again.
    first = runtime_int(0)
    for _ in range(_PINNING_ROUNDS):
        cholesky(search.normal, search.extra, search.factor, first)
        _free_gradient(search)
        solve_lower(search.factor, search.step, runtime_int(0))
        solve_upper(search.factor, search.step)
        first = _pin(search, running)
        if first == size:
            break
    _shorten(search, limits.max_step)
    predicted_reduction = 2.0 * dot(search.gradient, search.step, 0, size)
    predicted_reduction -= quadratic_form(search.normal, search.step)
    settled = abs(predicted_reduction) <= limits.tol * (ssq + limits.tol)
    ending = where(progress[_ITERATIONS] >= limits.maxit, AT_LIMIT, RUNNING)
    ending = where(settled & (progress[_DAMPING] <= _TRUSTED_DAMPING), CONVERGED, ending)
    progress[_OUTCOME] = where(running, where(finite(ssq), ending, FAILED), progress[_OUTCOME])
    running = progress[_OUTCOME] == RUNNING
    progress[_ITERATIONS] += where(running, 1.0, 0.0)
    progress[_SSQ] = where(running, ssq, progress[_SSQ])
    progress[_PREDICTED_REDUCTION] = where(
        running, predicted_reduction, progress[_PREDICTED_REDUCTION]
    )
    _move(search, running)
    return any_lane(running)


@step
def judge(search: Search, ssq: Lanes) -> bool:
    """Keep the trial point where it lowered `ssq`. False if any lane had to go back.

    The damping follows the share of the promised gain that was made (Nielsen's rule).
    """
    progress = search.progress
    running, gain = progress[_OUTCOME] == RUNNING, progress[_SSQ] - ssq
    rejected = running & ~(gain > 0.0)
    excess = 2.0 * gain / abs(progress[_PREDICTED_REDUCTION]) - 1.0
    change = where(rejected, progress[_GROWTH], maximum(full(0.1), 1.0 - excess * excess * excess))
    damping = maximum(progress[_DAMPING] * change, _LEAST_DAMPING)
    growth = where(rejected, minimum(2.0 * progress[_GROWTH], _MOST_DAMPING), _FIRST_GROWTH)
    progress[_DAMPING] = where(running, minimum(damping, _MOST_DAMPING), progress[_DAMPING])
    progress[_GROWTH] = where(running, growth, progress[_GROWTH])
    for i in range(search.x.size):
        search.x[i] = where(rejected, search.previous[i], search.x[i])
    return not any_lane(rejected)


@step
def prepare_covariance(search: Search) -> Lanes:
    """Factorise J'WJ for `variance` and `covariance`, and give its rank.

    Parameters on a bound count as known. Multiply what those two give by S/(n - rank).
    """
    ridge, rank, size = _ridge(search), full(0.0), search.x.size
    for i in range(size):
        search.extra[i] = where(on_bound(search, i), math.inf, ridge)
    cholesky(search.normal, search.extra, search.factor, runtime_int(0))
    for i in range(size):
        ridge_share = search.extra[i] * search.factor[i, i] * search.factor[i, i]
        rank += where(ridge_share < 1e-4, 1.0, 0.0)
    return rank


@step
def variance(search: Search, derivatives: Packs, first: int) -> Lanes:
    """g'(J'WJ)^-1 g for the derivatives g of some quantity, which are zero before `first`.

    It is infinite if the data do not determine that quantity. `derivatives` is overwritten.
    """
    length = dot(derivatives, derivatives, first, derivatives.size)
    solve_lower(search.factor, derivatives, first)
    result = dot(derivatives, derivatives, first, derivatives.size)
    # Along a direction without information, only the ridge limits the variance.
    return where(result * _ridge(search) > 1e-5 * length, math.inf, result)


@step
def covariance(search: Search, out: Packs) -> None:
    """Fill `out`, (parameter, parameter), with all of (J'WJ)^-1."""
    for i in range(search.x.size):
        clear(out[i])
        out[i, i] = full(1.0)
        solve_lower(search.factor, out[i], i)
        solve_upper(search.factor, out[i])
