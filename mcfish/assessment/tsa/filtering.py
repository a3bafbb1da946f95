"""The extended Kalman filter through the years, and its smoother."""

import math
from typing import NamedTuple

import numpy as np

from mcfish.assessment.packs import allocate
from mcfish.assessment.tsa import kalman
from mcfish.assessment.tsa.data import Design
from mcfish.assessment.tsa.model import (
    BATCH,
    NONE,
    RANDOM_WALK,
    Inputs,
    ModelLayout,
    Series,
    Tape,
    Walks,
    Work,
    expected,
    new_tape,
    recruits,
    slope,
    spawners,
    survivors,
)
from mcfish.core.records import Array
from mcfish.numerics.arrays import dense
from mcfish.numerics.jit import inline, kernel, runtime_int, step
from mcfish.numerics.lanes import WIDTH, Lanes, fma, full, in_lane, load, sqrt, store

# The extended Kalman filter: one pass through the years, for `WIDTH` sets of parameters or,
# with a tape, for one.


# A literal 0 would have `_assign` compiled a second time.
_YOUNGEST = runtime_int(0)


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
        kalman.assign_on_tape(work, terms, i, noise, tape)
    else:
        kalman.assign(work, terms, i, noise)


@step
def _linearise(inputs: Inputs, y: int, work: Work) -> None:
    for i in range(work.x.size):
        work.point[i] = full(inputs.path[y, i]) if inputs.path.size else work.x[i]


@step
def _at_state(value: Lanes, terms: int, work: Work) -> Lanes:
    """The current equation's value, carried along its derivatives from `work.point` to `work.x`.

    A year's observations share one point, so taking them one by one gives the same result as
    taking them together.
    """
    for k in range(terms):
        j = work.columns[k]
        value = fma(work.derivatives[k], work.x[j] - work.point[j], value)
    return value


@inline
def _survive(layout: ModelLayout, inputs: Inputs, y: int, work: Work, tape: Tape) -> None:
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
        if terms == 1 and walks.columns[e, 0] == target and walks.derivatives[e, 0] == 1.0:
            # A plain random walk changes nothing else, and leaves the smoother nothing to undo.
            _add_variance(work, target, noise, tape)
            continue
        for k in range(terms):
            slope(work, k, walks.columns[e, k], full(walks.derivatives[e, k]))
            value = fma(work.derivatives[k], work.x[work.columns[k]], value)
        _assign(work, terms, target, value, noise, tape)


@inline
def _reproduce(layout: ModelLayout, inputs: Inputs, y: int, work: Work, tape: Tape) -> None:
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
    layout: ModelLayout, series: Series, inputs: Inputs, y: int, work: Work, tape: Tape
) -> None:
    for s in range(series.kind.size):
        value, terms = expected(layout, series, inputs, y, s, work)
        variance = kalman.project_on_tape(work, terms, tape) + _error_variance(series, y, s, work)
        error = (inputs.observed[y, s] - _at_state(value, terms, work)) / sqrt(variance)
        tape.errors[y, s] = in_lane(error, 0)


@kernel
def run_forward(
    layout: ModelLayout,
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
            kalman.record_prediction(work, y, tape)
            if tape.errors.size:
                _record_errors(layout, series, inputs, y, work, tape)
        for s in range(series.kind.size):
            if not math.isnan(inputs.observed[y, s]):
                value, terms = expected(layout, series, inputs, y, s, work)
                innovation = inputs.observed[y, s] - _at_state(value, terms, work)
                noise = _error_variance(series, y, s, work)
                if _taping(tape):
                    variance = kalman.update_on_tape(work, terms, innovation, noise, tape)
                else:
                    variance = kalman.update(work, terms, innovation, noise)
                store(out[0, seen], 0, innovation)
                store(out[1, seen], 0, variance)
                seen += 1
        if work.waiting[0]:
            kalman.catch_up(work)


# The smoother, which goes back over the steps on a tape.


@inline
def _undo_score(tape: Tape, t: int, r: Array) -> None:
    """r = h v/S + L' r, with L = I - K h'"""
    weight = tape.innovation[t] * tape.precision[t]
    for i in range(r.size):
        weight -= tape.gain[t, i] * r[i]
    for i in range(r.size):
        r[i] += weight * tape.h[t, i]


@inline
def _undo_information(tape: Tape, t: int, n: Array, w: Array) -> None:
    """N = h h'/S + L' N L, using `w` as scratch."""
    h, gain, weight = tape.h[t], tape.gain[t], tape.precision[t]
    for j in range(w.size):
        w[j] = 0.0
    for i in range(w.size):
        if gain[i] != 0:
            for j in range(w.size):
                w[j] += gain[i] * n[i, j]
    for i in range(w.size):
        weight += gain[i] * w[i]
    for i in range(w.size):
        w[i] -= 0.5 * weight * h[i]
    for i in range(w.size):
        if h[i] != 0:
            for j in range(w.size):
                n[i, j] -= h[i] * w[j]
                n[j, i] -= h[i] * w[j]


@kernel
def run_backward(tape: Tape, r: Array, n: Array, w: Array) -> None:
    """The score r and information N that later data hold on each predicted state.

    The smoothed state is x + P r, with covariance P - P N P. `r` is (year + 1, state) and `n`
    (year + 1, state, state), or empty if it is not wanted; both come zeroed. Their last rows
    are for the state before the first year.
    """
    y = tape.first.size - 1
    for t in range(tape.used[0] - 1, -1, -1):
        if y >= 0 and tape.first[y] == t + 1:
            for i in range(w.size):
                r[y, i] = r[-1, i]
                for j in range(w.size if n.size else 0):
                    n[y, i, j] = n[-1, i, j]
            y -= 1
        _undo_score(tape, t, r[-1])
        if n.size:
            _undo_information(tape, t, n[-1], w)


# The filter and the smoother for one replicate.


class Smoothed(NamedTuple):
    x: Array
    """(year, state), given all the data."""
    p: Array
    """(year, state, state)"""
    errors: Array
    """(year, series): standardised one-year-ahead prediction errors, if the filter keeps them."""


class Filter:
    """Holds the memory that the replicates of a block use in turn."""

    def __init__(self, design: Design, errors: bool = True) -> None:
        self.design, states = design, len(design.states)
        equations = design.walks.target.size + len(design.ages) + 1
        self._work = allocate(
            Work, state=states, parameter=len(design.parameters), batch=BATCH, one=1
        )
        self._tape = new_tape(len(design.years), states, len(design.sources), equations, errors)

    def innovations(self, inputs: Inputs, variances: Array, record: bool = False) -> Array:
        """(innovation or its variance, observation, lane), from `variances` (parameter, lane)."""
        design, out = (
            self.design,
            np.empty((2, np.count_nonzero(~np.isnan(inputs.observed)), WIDTH)),
        )
        self._tape.used[0] = 0 if record else NONE
        tables = design.layout, design.walks, design.series
        run_forward(*tables, inputs, dense(variances), self._work, self._tape, out)
        return out

    def _backward(self, inputs: Inputs, variances: Array, covariance: bool) -> tuple[Array, Array]:
        self.innovations(inputs, variances[:, None], record=True)
        years, states = self._tape.x.shape
        r, n = np.zeros((years + 1, states)), np.zeros(((years + 1) * covariance, states, states))
        run_backward(self._tape, r, n, np.zeros(states))
        return r, n

    def _means(self, r: Array) -> Array:
        means: Array = self._tape.x + (self._tape.p @ r[:-1, :, None])[..., 0]
        return means

    def path(self, inputs: Inputs, variances: Array) -> Array:
        """(year, state): the smoothed states alone."""
        return self._means(self._backward(inputs, variances, covariance=False)[0])

    def recentred(self, inputs: Inputs, variances: Array) -> Inputs:
        """The inputs, with their first state and any path moved to the smoothed ones."""
        r, _ = self._backward(inputs, variances, covariance=False)
        path = self._means(r) if inputs.path.size else inputs.path
        return inputs._replace(mean=inputs.mean + inputs.variance * r[-1], path=path)

    def smooth(self, inputs: Inputs, variances: Array) -> Smoothed:
        r, n = self._backward(inputs, variances, covariance=True)
        p = self._tape.p
        return Smoothed(self._means(r), p - p @ n[:-1] @ p, self._tape.errors.copy())
