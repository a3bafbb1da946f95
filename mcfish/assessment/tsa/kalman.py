"""A Kalman filter that takes one scalar equation at a time, and its smoother.

No matrix is inverted, so states may be known exactly or be functions of each other.
"""

from mcfish.assessment.tsa.state import NONE, Tape, Work
from mcfish.core.records import Array
from mcfish.numerics.jit import inline, kernel, step
from mcfish.numerics.lanes import Lanes, fma, full, store


@inline
def keep(row: Array, j: int, value: Lanes) -> None:
    """row[j] = the first lane of value"""
    store(row[j : j + 1], 0, value)


@step
def project(work: Work, terms: int) -> Lanes:
    """h' P h for the current equation, leaving P h in `work.cross`."""
    p, cross = work.p, work.cross
    for i in range(cross.size):
        cross[i] = full(0.0)
    for k in range(terms):
        j, slope = work.columns[k], work.slopes[k]
        for i in range(j):
            cross[i] = fma(slope, p[j, i], cross[i])
        for i in range(j, cross.size):
            cross[i] = fma(slope, p[i, j], cross[i])
    total = full(0.0)
    for k in range(terms):
        total = fma(work.slopes[k], cross[work.columns[k]], total)
    return total


@step
def _record(work: Work, terms: int, tape: Tape) -> int:
    """Start a step of the tape with the current equation's slopes."""
    t = tape.used[0]
    tape.used[0] = t + 1
    for i in range(work.x.size):
        tape.h[t, i] = tape.gain[t, i] = 0.0
    tape.innovation[t] = tape.precision[t] = 0.0
    for k in range(terms):
        keep(tape.h[t], work.columns[k], work.slopes[k])
    return int(t)


@step
def assign(work: Work, terms: int, i: int, value: Lanes, noise: Lanes, tape: Tape) -> None:
    """The state equation x[i] = value + an error of variance `noise`."""
    variance = project(work, terms) + noise
    for j in range(i):
        work.p[i, j] = work.cross[j]
    for j in range(i + 1, work.x.size):
        work.p[j, i] = work.cross[j]
    work.x[i], work.p[i, i] = value, variance
    if tape.used[0] != NONE:
        t = _record(work, terms, tape)
        tape.h[t, i] -= 1.0
        tape.gain[t, i] = -1.0


@step
def update(work: Work, terms: int, innovation: Lanes, noise: Lanes, tape: Tape) -> Lanes:
    """Take in one observation, and return the variance of its innovation.

    P becomes (I - K h') P (I - K h')' + K noise K', Joseph's form, multiplied out. It is
    symmetric by construction, and rounding in K has no first-order effect on it.
    """
    variance = project(work, terms) + noise
    precision, cross, gain = 1.0 / variance, work.cross, work.gain
    for i in range(gain.size):
        gain[i] = k = cross[i] * precision
        work.x[i] = fma(k, innovation, work.x[i])
        row, rounding, minus_k = work.p[i], fma(variance, k, -cross[i]), -k
        for j in range(i + 1):
            row[j] = fma(rounding, gain[j], fma(minus_k, cross[j], row[j]))
    if tape.used[0] != NONE:
        t = _record(work, terms, tape)
        keep(tape.innovation, t, innovation)
        keep(tape.precision, t, precision)
        for i in range(gain.size):
            keep(tape.gain[t], i, gain[i])
    return variance


@step
def record_prediction(work: Work, y: int, tape: Tape) -> None:
    tape.first[y] = tape.used[0]
    for i in range(work.x.size):
        keep(tape.x[y], i, work.x[i])
        for j in range(i + 1):
            keep(tape.p[y, i], j, work.p[i, j])
            tape.p[y, j, i] = tape.p[y, i, j]


@step
def _undo_score(tape: Tape, t: int, r: Array) -> None:
    """r = h v/S + L' r, with L = I - K h'"""
    weight = tape.innovation[t] * tape.precision[t]
    for i in range(r.size):
        weight -= tape.gain[t, i] * r[i]
    for i in range(r.size):
        r[i] += weight * tape.h[t, i]


@step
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
