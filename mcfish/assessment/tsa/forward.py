"""The extended Kalman filter: one pass through the years, for `WIDTH` sets of parameters."""

import math
from typing import Any

import numpy as np

from mcfish.assessment.tsa.equations import expected, recruits, slope, spawners, survivors
from mcfish.assessment.tsa.kalman import assign, keep, project, record_prediction, update
from mcfish.assessment.tsa.state import (
    NONE,
    RANDOM_WALK,
    Inputs,
    Layout,
    Series,
    Tape,
    Walks,
    Work,
)
from mcfish.core.records import Array
from mcfish.numerics.jit import inline, kernel, step
from mcfish.numerics.lanes import Lanes, fma, full, load, sqrt, store

# A literal 0 would have `assign` compiled a second time.
_YOUNGEST: Any = np.int64(0)


@inline
def _begin(inputs: Inputs, parameters: Array, work: Work) -> None:
    for k in range(work.parameters.size):
        work.parameters[k] = load(parameters[k], 0)
    for i in range(work.x.size):
        work.x[i], work.p[i, i] = full(inputs.mean[i]), full(inputs.variance[i])
        for j in range(i):
            work.p[i, j] = full(0.0)


@step
def _linearise(inputs: Inputs, y: int, work: Work) -> None:
    for i in range(work.x.size):
        work.point[i] = full(inputs.path[y, i]) if inputs.path.size else work.x[i]


@step
def _at_state(value: Lanes, terms: int, work: Work) -> Lanes:
    """The current equation's value, carried along its slopes from `work.point` to `work.x`.

    A year's observations share one point, so taking them one by one gives the same result as
    taking them together.
    """
    for k in range(terms):
        j = work.columns[k]
        value = fma(work.slopes[k], work.x[j] - work.point[j], value)
    return value


@inline
def _survive(layout: Layout, inputs: Inputs, y: int, work: Work, tape: Tape) -> None:
    """Oldest first, so that each age is read before it is replaced."""
    _linearise(inputs, y, work)
    for a in range(layout.ages - 1, 0, -1):
        value, terms = survivors(layout, inputs, y, a, work)
        assign(work, terms, a, _at_state(value, terms, work), full(0.0), tape)


@inline
def _walk(walks: Walks, y: int, work: Work, tape: Tape) -> None:
    for e in range(walks.target.size):
        value = full(0.0)
        for k in range(walks.terms[e]):
            slope(work, k, walks.columns[e, k], full(walks.slopes[e, k]))
            value = fma(work.slopes[k], work.x[work.columns[k]], value)
        noise = work.parameters[walks.parameter[e]] * walks.scale[y, e] ** 2
        assign(work, walks.terms[e], walks.target[e], value, noise, tape)


@inline
def _reproduce(layout: Layout, inputs: Inputs, y: int, work: Work, tape: Tape) -> None:
    """Fish that recruit at age 0 come after this year's spawning; older ones take part in it."""
    for turn in range(2):
        _linearise(inputs, y, work)
        if (turn == 0) == (layout.lag == 0):
            if layout.curve != RANDOM_WALK:
                value, terms = spawners(layout, inputs, y, work)
                assign(work, terms, layout.log_ssb, _at_state(value, terms, work), full(0.0), tape)
        elif y > 0:
            value, terms = recruits(layout, inputs, y, work)
            noise = work.parameters[layout.recruitment_cv]
            assign(work, terms, _YOUNGEST, _at_state(value, terms, work), noise, tape)


@inline
def _error_variance(series: Series, y: int, s: int, work: Work) -> Lanes:
    return work.parameters[series.parameter[s]] * series.scale[y, s] ** 2


@inline
def _record_errors(
    layout: Layout, series: Series, inputs: Inputs, y: int, work: Work, tape: Tape
) -> None:
    for s in range(series.kind.size):
        value, terms = expected(layout, series, inputs, y, s, work)
        variance = project(work, terms) + _error_variance(series, y, s, work)
        keep(
            tape.errors[y],
            s,
            (inputs.observed[y, s] - _at_state(value, terms, work)) / sqrt(variance),
        )


@kernel
def run_forward(
    layout: Layout,
    walks: Walks,
    series: Series,
    inputs: Inputs,
    parameters: Array,
    work: Work,
    tape: Tape,
    out: Array,
) -> None:
    """From `parameters` (parameter, lane) to `out` (innovation or variance, observation, lane)."""
    _begin(inputs, parameters, work)
    seen = 0
    for y in range(inputs.observed.shape[0]):
        if y > 0:
            _survive(layout, inputs, y - 1, work, tape)
        _walk(walks, y, work, tape)
        _reproduce(layout, inputs, y, work, tape)
        _linearise(inputs, y, work)
        if tape.used[0] != NONE:
            record_prediction(work, y, tape)
            _record_errors(layout, series, inputs, y, work, tape)
        for s in range(series.kind.size):
            if not math.isnan(inputs.observed[y, s]):
                value, terms = expected(layout, series, inputs, y, s, work)
                innovation = inputs.observed[y, s] - _at_state(value, terms, work)
                noise = _error_variance(series, y, s, work)
                store(out[0, seen], 0, innovation)
                store(out[1, seen], 0, update(work, terms, innovation, noise, tape))
                seen += 1
