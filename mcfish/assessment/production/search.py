"""The searches for the production model's parameters, and the choice among them."""

import math
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.packs import allocate
from mcfish.assessment.production.model import (
    B1,
    EXPONENT,
    LEAST_MSY,
    MARKS,
    MOST_MSY,
    MSY,
    PARAMETERS,
    Ending,
    K,
    Model,
    Origin,
    Path,
    Problems,
    Queue,
    Report,
    ResidualState,
    compare,
    excess_start,
    new_queue,
    project,
)
from mcfish.assessment.production.reparameterisation import (
    is_reparameterised,
    reparameterise,
    set_origin,
    start_root_search,
    step_root_search,
)
from mcfish.assessment.production.settings import ProductionSettings
from mcfish.assessment.production.uncertainty import store_report
from mcfish.core.records import Array
from mcfish.numerics.arrays import dense, log, mean
from mcfish.numerics.jit import inline, kernel, runtime_int, step
from mcfish.numerics.lane_math import finite, minimum
from mcfish.numerics.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Packs,
    any_lane,
    fma,
    full,
    in_lane,
    load,
    where,
)
from mcfish.numerics.least_squares import (
    CONVERGED,
    RUNNING,
    Limits,
    Search,
    attend,
    iterations,
    judge,
    new_search,
    outcome,
    propose,
    reset_scale,
    restart,
)

# Handing searches to lanes one at a time, so that no lane waits for a slower neighbour.


@inline
def _store_ending(search: Search, ssq: Lanes, k: int, queue: Queue, ending: Ending) -> None:
    s = queue.held[k]
    for j in range(PARAMETERS):
        ending.x[j, s] = in_lane(search.x[j], k)
    ending.ssq[s] = in_lane(ssq, k)
    ending.outcome[s] = in_lane(outcome(search), k)
    ending.iterations[s] = in_lane(iterations(search), k)


@inline
def _load(
    problems: Problems,
    s: int,
    lane: Mask,
    state: tuple[Path, ResidualState, Origin],
    search: Search,
) -> None:
    path, residuals, origin = state
    r = s // (problems.x.shape[1] // problems.yields.shape[1])
    for y in range(path.yields.size):
        path.yields[y] = where(lane, problems.yields[y, r], path.yields[y])
    for i in range(residuals.ssq.size):
        for y in range(path.log_x.size):
            seen = problems.log_index[i, y, r]
            residuals.log_index[i, y] = where(lane, seen, residuals.log_index[i, y])
    for j in range(PARAMETERS):
        search.x[j] = where(lane, problems.x[j, s], search.x[j])
        search.lower[j] = where(lane, problems.lower[j, r], search.lower[j])
        search.upper[j] = where(lane, problems.upper[j, r], search.upper[j])
    origin.marks[LEAST_MSY] = where(lane, problems.lower[MSY, r], origin.marks[LEAST_MSY])
    origin.marks[MOST_MSY] = where(lane, problems.upper[MSY, r], origin.marks[MOST_MSY])


@step
def hand_over(
    ended: Mask,
    ssq: Lanes,
    taken: int,
    queue: Queue,
    problems: Problems,
    state: tuple[Path, ResidualState, Origin],
    search: Search,
    ending: Ending,
) -> tuple[Mask, int]:
    """Store the searches that have ended, and start the next ones in their lanes.

    Gives the lanes that got one, and the new count of searches `taken`.
    """
    fresh, searches = ended, ending.ssq.size
    for k in range(WIDTH):
        lane = load(queue.lanes, 0) == k
        if any_lane(ended & lane):
            if queue.held[k] < searches:
                _store_ending(search, ssq, k, queue, ending)
            queue.held[k] = taken
            if taken < searches:
                _load(problems, taken, lane, state, search)
                taken += 1
            else:
                # An unknown stock is the quickest to project.
                fresh &= ~lane
                for j in range(PARAMETERS):
                    search.x[j] = where(lane, math.nan, search.x[j])
    restart(search, fresh)
    return fresh, taken


# The search for the production model's parameters.
#
# Searches differ a hundredfold in length, and one step can take many projections. So the lanes
# share only the projection: after each, every lane does whatever its own search needs next.


_ENLARGEMENT, _MOST_ENLARGEMENTS = math.log(1.25), 40
# Anchoring changes what the parameters are, so their past curvature is no guide to damping.
_LEAST_SCALE = 1.0


@inline
def _enlarge(search: Search, lanes: Mask) -> None:
    """For a start that cannot bear its yields: a larger stock with the same r."""
    for j in (MSY, K):
        larger = minimum(search.x[j] + _ENLARGEMENT, search.upper[j])
        search.x[j] = where(lanes, larger, search.x[j])


@inline
def _add(
    search: Search, derivatives: Packs, residual: Lanes, weight: Lanes, origin: Origin
) -> None:
    """Lanes without weight may hold anything."""
    counts, row = weight > 0.0, origin.row
    if any_lane(counts):
        for j in range(PARAMETERS):
            row[j] = derivatives[j]
        reparameterise(row, origin)
        for j in range(PARAMETERS):
            row[j] = where(counts, row[j], 0.0)
            weighted = weight * row[j]
            search.gradient[j] = fma(weighted, where(counts, residual, 0.0), search.gradient[j])
            for k in range(j + 1):
                search.normal[j, k] = fma(weighted, row[k], search.normal[j, k])


@step
def _settle(
    search: Search, lanes: Mask, model: Model, state: tuple[Path, ResidualState, Origin]
) -> None:
    """Make the point just projected the one that these lanes step from."""
    path, residuals, origin = state
    set_origin(search.x, lanes, path, origin)
    search.lower[MSY] = where(lanes & is_reparameterised(origin), -math.inf, search.lower[MSY])
    search.upper[MSY] = where(lanes & is_reparameterised(origin), math.inf, search.upper[MSY])
    search.lower[MSY] = where(
        lanes & ~is_reparameterised(origin), origin.marks[LEAST_MSY], search.lower[MSY]
    )
    search.upper[MSY] = where(
        lanes & ~is_reparameterised(origin), origin.marks[MOST_MSY], search.upper[MSY]
    )
    for j in range(PARAMETERS):
        search.gradient[j] = where(lanes, 0.0, search.gradient[j])
        for k in range(j + 1):
            search.normal[j, k] = where(lanes, 0.0, search.normal[j, k])
    for i in range(model.weight.size):
        for y in range(path.log_x.size):
            weight = where(lanes & finite(residuals.log_index[i, y]), model.weight[i], 0.0)
            _add(search, residuals.derivatives[i, y], residuals.residual[i, y], weight, origin)
    for y in range(path.barrier.size):
        weight = where(lanes & (path.barrier[y] > 0.0), 1.0, 0.0)
        _add(search, path.barrier_derivatives[y], path.barrier[y], weight, origin)
    excess = where(lanes, excess_start(search.x), 0.0)
    search.normal[B1, B1] += where(excess > 0.0, model.penalty_weight, 0.0)
    search.gradient[B1] -= model.penalty_weight * excess


@kernel
def run_searches(
    limits: Limits,
    model: Model,
    problems: Problems,
    state: tuple[Path, ResidualState, Origin],
    queue: Queue,
    search: Search,
    ending: Ending,
    report: Report,
) -> None:
    """With no steps allowed, the lanes all end together, and `report` describes their points."""
    path, residuals, origin = state
    x, ssq, enlargements, taken = search.x, full(0.0), full(0.0), runtime_int(0)
    ended = ssq == 0.0
    busy = fresh = landing = ~ended
    while True:
        if any_lane(ended):
            started, taken = hand_over(ended, ssq, taken, queue, problems, state, search, ending)
            busy, fresh = (busy & ~ended) | started, fresh | started
            enlargements = where(started, 0.0, enlargements)
            if not any_lane(busy):
                break
        growth = project(x, model, path)
        collapsed = fresh & ~finite(path.log_x[-1])
        collapsed &= enlargements < (_MOST_ENLARGEMENTS if limits.maxit else 0)
        enlargements += 1.0
        _enlarge(search, collapsed)
        landing = step_root_search(x, landing, path, origin)
        arrived = ended = busy & ~collapsed & ~landing
        if any_lane(arrived):
            tried = compare(x, growth, model, path, residuals)
            attend(search, arrived & ~fresh)
            judge(search, tried)
            kept = arrived & (fresh | (tried < ssq))
            ssq, fresh = where(kept, tried, ssq), fresh & ~arrived
            _settle(search, kept, model, state)
            reset_scale(search, _LEAST_SCALE)
            attend(search, arrived)
            propose(search, limits, ssq)
            ended &= outcome(search) > RUNNING
            aiming = arrived & ~ended & is_reparameterised(origin)
            start_root_search(x, aiming, origin)
            landing |= aiming
            if not limits.maxit:
                store_report(search, ssq, model, state, queue.held[0], report)


# Bounds and starting points, and the choice among the searches that begin from them.


# MSY as a multiple of the mean yield, r, and B1/K. The first six are the default.
_GRID = [
    (msy, r, b1)
    for msy in (1.2, 2.0, 0.8)
    for rates in ((0.6, 0.2, 1.5), (0.35, 1.0, 0.1))
    for b1, r in product((0.8, 0.4), rates)
]
_MAX_STEP = 1.0
# Searches whose sums of squares are this close have found the same minimum.
_SAME_MINIMUM = 1e-6


def bounds(yields: Array, settings: ProductionSettings) -> Array:
    """(2, parameter, replicate), as logarithms. A fixed parameter has equal bounds."""
    most, b1, n = yields.max(axis=0), settings.b1_over_k_fixed, settings.fixed_exponent
    pairs = {
        B1: (b1, b1) if b1 else settings.b1_over_k_bounds,
        K: settings.k_bounds or (0.5 * most, 100 * most),
        EXPONENT: (n, n) if n else settings.exponent_bounds,
        MSY: settings.msy_bounds or (0.1 * mean(yields), 10 * most),
    }
    out = np.empty((2, PARAMETERS, yields.shape[-1]))
    for j, pair in pairs.items():
        out[0, j], out[1, j] = pair
    return log(out)


def starting_points(yields: Array, settings: ProductionSettings) -> Array:
    """(parameter, replicate, start), as logarithms."""
    level = mean(yields)
    grid = dict.fromkeys((msy, r, settings.b1_over_k_fixed or b1) for msy, r, b1 in _GRID)
    points: list[Any] = [(b1, 4 * msy * level / r, msy * level) for msy, r, b1 in grid]
    del points[settings.starts :]
    guesses = settings.b1_over_k_guess, settings.k_guess, settings.msy_guess
    if any(guesses):
        points.append(tuple(own or usual for own, usual in zip(guesses, points[0], strict=True)))
    out = np.full((PARAMETERS, level.size, len(points)), 2.0)
    for s, point in enumerate(points):
        out[B1, :, s], out[K, :, s], out[MSY, :, s] = point
    return log(out)


def run(model: Model, problems: Problems, tol: float, steps: int) -> tuple[Ending, Report]:
    """With no steps, there is a report on the points given."""
    count = problems.x.shape[1]
    sizes = {"year": len(problems.yields), "fleet": model.time.size, "parameter": PARAMETERS}
    ending = allocate(Ending, replicate=count, **sizes)
    report = allocate(Report, replicate=0 if steps else count, **sizes)
    state: Any = tuple(
        allocate(part, mark=MARKS, **sizes) for part in (Path, ResidualState, Origin)
    )
    scratch = state, new_queue(count), new_search(PARAMETERS)
    run_searches(Limits(float(tol), steps, _MAX_STEP), model, problems, *scratch, ending, report)
    return ending, report


def search_all(model: Model, problems: Problems, x: Array, settings: ProductionSettings) -> Ending:
    """Search from every start in `x`. Results end in (replicate, start)."""
    problems = problems._replace(x=x.reshape(PARAMETERS, -1))
    ending, _ = run(model, problems, settings.tol, settings.maxit)
    return Ending(*(each.reshape(*each.shape[:-1], *x.shape[1:]) for each in ending))


def at_lowest(ending: Ending) -> NDArray[np.bool_]:
    """(replicate, start): the searches that found the lowest minimum."""
    lowest = np.fmin.reduce(ending.ssq, axis=-1, keepdims=True)
    return ending.ssq <= lowest + _SAME_MINIMUM * (lowest + _SAME_MINIMUM)


def best_of(ending: Ending) -> Ending:
    """The lowest of each replicate's searches; among those at one minimum, one that converged."""
    tied = at_lowest(ending)
    settled = tied & (ending.outcome == CONVERGED)
    eligible = np.where(settled.any(axis=-1, keepdims=True), settled, tied)
    best = np.where(eligible, ending.ssq, np.inf).argmin(axis=-1)
    return Ending(*(dense(each[..., np.arange(best.size), best]) for each in ending))
