"""The search for the production model's parameters.

Searches differ a hundredfold in length, and one step can take many projections. So the lanes
share only the projection: after each, every lane does whatever its own search needs next.
"""

import math

import numpy as np

from mcfish.assessment.production.model import compare, excess_start, project
from mcfish.assessment.production.queue import hand_over
from mcfish.assessment.production.state import (
    B1,
    LEAST_MSY,
    MOST_MSY,
    MSY,
    PARAMETERS,
    Anchor,
    Ending,
    K,
    Misfit,
    Model,
    Path,
    Problems,
    Queue,
    Report,
)
from mcfish.assessment.production.uncertainty import store_report
from mcfish.assessment.production.valley import (
    anchor_slopes,
    anchored,
    drop_anchor,
    home_in,
    take_aim,
)
from mcfish.numerics.jit import inline, kernel, step
from mcfish.numerics.lane_math import finite, minimum
from mcfish.numerics.lanes import Lanes, Mask, Packs, any_lane, fma, full, where
from mcfish.numerics.least_squares import (
    RUNNING,
    Limits,
    Search,
    attend,
    judge,
    outcome,
    propose,
    reset_scale,
)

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
def _add(search: Search, slopes: Packs, residual: Lanes, weight: Lanes, anchor: Anchor) -> None:
    """Lanes without weight may hold anything."""
    counts, row = weight > 0.0, anchor.row
    if any_lane(counts):
        for j in range(PARAMETERS):
            row[j] = slopes[j]
        anchor_slopes(row, anchor)
        for j in range(PARAMETERS):
            row[j] = where(counts, row[j], 0.0)
            weighted = weight * row[j]
            search.descent[j] = fma(weighted, where(counts, residual, 0.0), search.descent[j])
            for k in range(j + 1):
                search.normal[j, k] = fma(weighted, row[k], search.normal[j, k])


@step
def _settle(search: Search, lanes: Mask, model: Model, state: tuple[Path, Misfit, Anchor]) -> None:
    """Make the point just projected the one that these lanes step from."""
    path, misfit, anchor = state
    drop_anchor(search.x, lanes, path, anchor)
    search.lower[MSY] = where(lanes & anchored(anchor), -math.inf, search.lower[MSY])
    search.upper[MSY] = where(lanes & anchored(anchor), math.inf, search.upper[MSY])
    search.lower[MSY] = where(lanes & ~anchored(anchor), anchor.marks[LEAST_MSY], search.lower[MSY])
    search.upper[MSY] = where(lanes & ~anchored(anchor), anchor.marks[MOST_MSY], search.upper[MSY])
    for j in range(PARAMETERS):
        search.descent[j] = where(lanes, 0.0, search.descent[j])
        for k in range(j + 1):
            search.normal[j, k] = where(lanes, 0.0, search.normal[j, k])
    for i in range(model.weight.size):
        for y in range(path.log_x.size):
            weight = where(lanes & finite(misfit.log_index[i, y]), model.weight[i], 0.0)
            _add(search, misfit.slopes[i, y], misfit.residual[i, y], weight, anchor)
    for y in range(path.strain.size):
        weight = where(lanes & (path.strain[y] > 0.0), 1.0, 0.0)
        _add(search, path.strain_slopes[y], path.strain[y], weight, anchor)
    excess = where(lanes, excess_start(search.x), 0.0)
    search.normal[B1, B1] += where(excess > 0.0, model.penalty_weight, 0.0)
    search.descent[B1] -= model.penalty_weight * excess


@kernel
def run_searches(
    limits: Limits,
    model: Model,
    problems: Problems,
    state: tuple[Path, Misfit, Anchor],
    queue: Queue,
    search: Search,
    ending: Ending,
    report: Report,
) -> None:
    """With no steps allowed, the lanes all end together, and `report` describes their points."""
    path, misfit, anchor = state
    x, ssq, enlargements, taken = search.x, full(0.0), full(0.0), np.int64(0)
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
        landing = home_in(x, landing, path, anchor)
        arrived = ended = busy & ~collapsed & ~landing
        if any_lane(arrived):
            tried = compare(x, growth, model, path, misfit)
            attend(search, arrived & ~fresh)
            judge(search, tried)
            kept = arrived & (fresh | (tried < ssq))
            ssq, fresh = where(kept, tried, ssq), fresh & ~arrived
            _settle(search, kept, model, state)
            reset_scale(search, _LEAST_SCALE)
            attend(search, arrived)
            propose(search, limits, ssq)
            ended &= outcome(search) > RUNNING
            aiming = arrived & ~ended & anchored(anchor)
            take_aim(x, aiming, anchor)
            landing |= aiming
            if not limits.maxit:
                store_report(search, ssq, model, state, queue.held[0], report)
