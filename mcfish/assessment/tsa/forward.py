"""The extended Kalman filter: one pass through the years, for `WIDTH` sets of parameters or,
with a tape, for one."""

import math
from typing import Any

import numpy as np

from mcfish.assessment.tsa import kalman, taped
from mcfish.assessment.tsa.equations import expected, recruits, slope, spawners, survivors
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
from mcfish.numerics.lanes import Lanes, fma, full, in_lane, load, sqrt, store

# A literal 0 would have `_assign` compiled a second time.
_YOUNGEST: Any = np.int64(0)


@inline
def _taping(tape: Tape) -> bool:
    return bool(tape.used[0] != NONE)


@inline
def _add_variance(work: Work, i: int, variance: Lanes, tape: Tape) -> None:
    work.p[i, i] += variance
    tape.now[i, i] += in_lane(variance, 0)


@inline
def _begin(inputs: Inputs, parameters: Array, work: Work, tape: Tape) -> None:
    for k in range(work.parameters.size):
        work.parameters[k] = load(parameters[k], 0)
    for i in range(work.x.size):
        work.x[i] = full(inputs.mean[i])
        for j in range(i + 1):
            work.p[i, j], tape.now[i, j] = full(0.0), 0.0
        _add_variance(work, i, full(inputs.variance[i]), tape)


@step
def _assign(work: Work, terms: int, i: int, value: Lanes, noise: Lanes, tape: Tape) -> None:
    """The state equation x[i] = value + an error of variance `noise`."""
    work.x[i] = value
    if _taping(tape):
        taped.assign(work, terms, i, noise, tape)
    else:
        kalman.assign(work, terms, i, noise)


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
        _assign(work, terms, a, _at_state(value, terms, work), full(0.0), tape)


@inline
def _walk(walks: Walks, y: int, work: Work, tape: Tape) -> None:
    for e in range(walks.target.size):
        target, terms, value = walks.target[e], walks.terms[e], full(0.0)
        noise = work.parameters[walks.parameter[e]] * walks.scale[y, e] ** 2
        if terms == 1 and walks.columns[e, 0] == target and walks.slopes[e, 0] == 1.0:
            # A plain random walk changes nothing else, and leaves the smoother nothing to undo.
            _add_variance(work, target, noise, tape)
            continue
        for k in range(terms):
            slope(work, k, walks.columns[e, k], full(walks.slopes[e, k]))
            value = fma(work.slopes[k], work.x[work.columns[k]], value)
        _assign(work, terms, target, value, noise, tape)


@inline
def _reproduce(layout: Layout, inputs: Inputs, y: int, work: Work, tape: Tape) -> None:
    """Fish that recruit at age 0 come after this year's spawning; older ones take part in it."""
    for turn in range(2):
        _linearise(inputs, y, work)
        if (turn == 0) == (layout.lag == 0):
            if layout.curve != RANDOM_WALK:
                value, terms = spawners(layout, inputs, y, work)
                _assign(work, terms, layout.log_ssb, _at_state(value, terms, work), full(0.0), tape)
        elif y > 0:
            value, terms = recruits(layout, inputs, y, work)
            noise = work.parameters[layout.cv_recruitment]
            _assign(work, terms, _YOUNGEST, _at_state(value, terms, work), noise, tape)


@inline
def _error_variance(series: Series, y: int, s: int, work: Work) -> Lanes:
    return work.parameters[series.parameter[s]] * series.scale[y, s] ** 2


@inline
def _record_errors(
    layout: Layout, series: Series, inputs: Inputs, y: int, work: Work, tape: Tape
) -> None:
    for s in range(series.kind.size):
        value, terms = expected(layout, series, inputs, y, s, work)
        variance = taped.project(work, terms, tape) + _error_variance(series, y, s, work)
        error = (inputs.observed[y, s] - _at_state(value, terms, work)) / sqrt(variance)
        tape.errors[y, s] = in_lane(error, 0)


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
    _begin(inputs, parameters, work, tape)
    seen = 0
    for y in range(inputs.observed.shape[0]):
        if y > 0:
            _survive(layout, inputs, y - 1, work, tape)
        _walk(walks, y, work, tape)
        _reproduce(layout, inputs, y, work, tape)
        _linearise(inputs, y, work)
        if _taping(tape):
            taped.record_prediction(work, y, tape)
            if tape.errors.size:
                _record_errors(layout, series, inputs, y, work, tape)
        for s in range(series.kind.size):
            if not math.isnan(inputs.observed[y, s]):
                value, terms = expected(layout, series, inputs, y, s, work)
                innovation = inputs.observed[y, s] - _at_state(value, terms, work)
                noise = _error_variance(series, y, s, work)
                if _taping(tape):
                    variance = taped.update(work, terms, innovation, noise, tape)
                else:
                    variance = kalman.update(work, terms, innovation, noise)
                store(out[0, seen], 0, innovation)
                store(out[1, seen], 0, variance)
                seen += 1
        if work.waiting[0]:
            kalman.catch_up(work)
