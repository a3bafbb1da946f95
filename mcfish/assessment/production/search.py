"""The search for the production model's parameters, for one pack of starts after another."""

import math

import numpy as np

from mcfish.assessment.production.model import compare, excess_start, project
from mcfish.assessment.production.state import (
    B1,
    MSY,
    PARAMETERS,
    Anchor,
    Ending,
    K,
    Misfit,
    Model,
    Path,
    Problems,
    Report,
)
from mcfish.assessment.production.uncertainty import store_report
from mcfish.assessment.production.valley import anchor_slopes, drop_anchor, land
from mcfish.numerics import least_squares
from mcfish.numerics.jit import inline, kernel, step
from mcfish.numerics.lane_math import finite, minimum
from mcfish.numerics.lanes import WIDTH, Lanes, Packs, any_lane, load, store, where
from mcfish.numerics.least_squares import (
    RUNNING,
    Limits,
    Search,
    add_residual,
    begin,
    clear_normal,
    judge,
    propose,
)

_ENLARGEMENT, _MOST_ENLARGEMENTS = math.log(1.25), 40
# Anchoring changes what the parameters are, so their past curvature is no guide to damping.
_LEAST_SCALE = 1.0


@inline
def _load(problems: Problems, start: int, search: Search, path: Path, misfit: Misfit) -> None:
    for y in range(path.yields.size):
        path.yields[y] = load(problems.yields[y], start)
    for i, y in np.ndindex(misfit.log_index.shape):
        misfit.log_index[i, y] = load(problems.log_index[i, y], start)
    for j in range(PARAMETERS):
        search.x[j] = load(problems.x[j], start)
        search.lower[j] = load(problems.lower[j], start)
        search.upper[j] = load(problems.upper[j], start)


@inline
def _make_feasible(search: Search, model: Model, path: Path) -> None:
    """Enlarge a stock that cannot bear its yields, at the same r."""
    for _ in range(_MOST_ENLARGEMENTS):
        project(search.x, model, path)
        collapsed = ~finite(path.log_x[-1])
        if not any_lane(collapsed):
            break
        for j in (MSY, K):
            larger = minimum(search.x[j] + _ENLARGEMENT, search.upper[j])
            search.x[j] = where(collapsed, larger, search.x[j])


@step
def _add(
    search: Search, slopes: Packs, residual: Lanes, weight: Lanes, model: Model, anchor: Anchor
) -> None:
    """Lanes without weight may hold anything."""
    counts, row = weight > 0.0, anchor.row
    if any_lane(counts):
        for j in range(PARAMETERS):
            row[j] = slopes[j]
        anchor_slopes(row, anchor)
        for j in range(PARAMETERS):
            row[j] = where(counts, row[j], 0.0)
        add_residual(search, row, model.columns, weight, where(counts, residual, 0.0))


@step
def _accumulate(search: Search, model: Model, path: Path, misfit: Misfit, anchor: Anchor) -> None:
    clear_normal(search)
    for i, y in np.ndindex(misfit.residual.shape):
        weight = where(finite(misfit.log_index[i, y]), model.weight[i], 0.0)
        _add(search, misfit.slopes[i, y], misfit.residual[i, y], weight, model, anchor)
    for y in range(path.strain.size):
        weight = where(path.strain[y] > 0.0, 1.0, 0.0)
        _add(search, path.strain_slopes[y], path.strain[y], weight, model, anchor)
    excess = excess_start(search.x)
    search.normal[B1, B1] += where(excess > 0.0, model.penalty_weight, 0.0)
    search.descent[B1] -= model.penalty_weight * excess


@kernel
def search_packs(
    limits: Limits,
    model: Model,
    problems: Problems,
    state: tuple[Path, Misfit, Anchor],
    search: Search,
    ending: Ending,
    report: Report,
) -> None:
    """Run every search. With no steps allowed, this describes the points that it is given."""
    path, misfit, anchor = state
    x = search.x
    for start in range(0, ending.ssq.size, WIDTH):
        _load(problems, start, search, path, misfit)
        lower, upper = search.lower[MSY], search.upper[MSY]
        begin(search)
        _make_feasible(search, model, path)
        ssq = compare(x, project(x, model, path), model, path, misfit)
        while True:
            anchored = drop_anchor(x, lower, upper, path, anchor)
            search.lower[MSY] = where(anchored, -math.inf, lower)
            search.upper[MSY] = where(anchored, math.inf, upper)
            _accumulate(search, model, path, misfit, anchor)
            least_squares.reset_scale(search, _LEAST_SCALE)
            if not propose(search, limits, ssq):
                break
            going = anchored & (least_squares.outcome(search) == RUNNING)
            ssq = compare(x, land(x, going, lower, upper, anchor, model, path), model, path, misfit)
            if not judge(search, ssq):
                ssq = compare(x, project(x, model, path), model, path, misfit)
        for j in range(PARAMETERS):
            store(ending.x[j], start, x[j])
        store(ending.ssq, start, ssq)
        store(ending.outcome, start, least_squares.outcome(search))
        store(ending.iterations, start, least_squares.iterations(search))
        if report.freedom.size:
            store_report(search, ssq, model, state, start, report)
