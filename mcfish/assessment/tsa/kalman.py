"""The steps of a Kalman filter, one scalar equation at a time."""

from mcfish.assessment.tsa.model import BATCH, Tape, Work
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import WIDTH, Lanes, Packs, fma, full, in_lane
from mcfish.numerics.linear import clear

# A Kalman filter in each lane, which takes one scalar equation at a time.
#
# No matrix is inverted, so states may be known exactly or be functions of each other.


@inline
def _along_equation(vector: Packs, work: Work, terms: int) -> Lanes:
    """h' vector"""
    total = full(0.0)
    for k in range(terms):
        total = fma(work.derivatives[k], vector[work.columns[k]], total)
    return total


@step
def _project(work: Work, terms: int) -> Lanes:
    """h' P h for the current equation, leaving P h in the next row of `work.cross`."""
    p, cross = work.p, work.cross[work.waiting[0]]
    clear(cross)
    for k in range(terms):
        j, slope = work.columns[k], work.derivatives[k]
        for i in range(j):
            cross[i] = fma(slope, p[j, i], cross[i])
        for i in range(j, cross.size):
            cross[i] = fma(slope, p[i, j], cross[i])
    for m in range(work.waiting[0]):
        earlier, known = work.cross[m], -_along_equation(work.gain[m], work, terms)
        for i in range(cross.size):
            cross[i] = fma(known, earlier[i], cross[i])
    return _along_equation(cross, work, terms)


@inline
def assign(work: Work, terms: int, i: int, noise: Lanes) -> None:
    """The covariance after x[i] = h' x + an error of variance `noise`. Nothing may be waiting."""
    variance, cross = _project(work, terms) + noise, work.cross[0]
    for j in range(i):
        work.p[i, j] = cross[j]
    for j in range(i + 1, cross.size):
        work.p[j, i] = cross[j]
    work.p[i, i] = variance


@step
def catch_up(work: Work) -> None:
    """Take the waiting observations into P, together because memory is the limit.

    P becomes (I - K h') P (I - K h')' + K noise K', Joseph's form. Multiplied out, that is
    P - (K + rounding) h' P, on which rounding in K has no first-order effect.
    """
    gain, rounding = work.gain, work.rounding
    for m in range(work.waiting[0], BATCH):
        clear(work.cross[m])
        clear(gain[m])
        clear(rounding[m])
    a, b, c, d = work.cross[0], work.cross[1], work.cross[2], work.cross[3]
    for i in range(a.size):
        ka, kb, kc, kd = -gain[0, i], -gain[1, i], -gain[2, i], -gain[3, i]
        ra, rb, rc, rd = -rounding[0, i], -rounding[1, i], -rounding[2, i], -rounding[3, i]
        row = work.p[i]
        for j in range(i + 1):
            value = fma(rb, b[j], fma(kb, b[j], fma(ra, a[j], fma(ka, a[j], row[j]))))
            row[j] = fma(rd, d[j], fma(kd, d[j], fma(rc, c[j], fma(kc, c[j], value))))
    work.waiting[0] = 0


@inline
def update(work: Work, terms: int, innovation: Lanes, noise: Lanes) -> Lanes:
    """Take in one observation, and return the variance of its innovation."""
    variance, m = _project(work, terms) + noise, work.waiting[0]
    precision, cross = 1.0 / variance, work.cross[m]
    for i in range(cross.size):
        work.gain[m, i] = k = cross[i] * precision
        work.rounding[m, i] = fma(-variance, k, cross[i]) * precision
        work.x[i] = fma(k, innovation, work.x[i])
    work.waiting[0] = m + 1
    if m + 1 == BATCH:
        catch_up(work)
    return variance


# The steps of `kalman` for a single filter, recorded for the smoother.
#
# With one set of parameters, the lanes are better spent on the covariance's neighbouring states.


@step
def project_on_tape(work: Work, terms: int, tape: Tape) -> float:
    """h' P h for the current equation, leaving P h in the last row of `tape.now`."""
    p, cross, total = tape.now, tape.now[-1], 0.0
    for i in range(cross.size):
        cross[i] = 0.0
    for k in range(terms):
        j, slope = work.columns[k], in_lane(work.derivatives[k], 0)
        for i in range(work.x.size):
            cross[i] += slope * p[max(i, j), min(i, j)]
    for k in range(terms):
        total += in_lane(work.derivatives[k], 0) * cross[work.columns[k]]
    return total


@inline
def _record(work: Work, terms: int, tape: Tape) -> int:
    """Start a step of the tape with the current equation's derivatives."""
    t = tape.used[0]
    tape.used[0] = t + 1
    for i in range(work.x.size):
        tape.h[t, i] = tape.gain[t, i] = 0.0
    tape.innovation[t] = tape.precision[t] = 0.0
    for k in range(terms):
        tape.h[t, work.columns[k]] = in_lane(work.derivatives[k], 0)
    return int(t)


@inline
def assign_on_tape(work: Work, terms: int, i: int, noise: Lanes, tape: Tape) -> None:
    variance, t = project_on_tape(work, terms, tape) + in_lane(noise, 0), _record(work, terms, tape)
    for j in range(work.x.size):
        tape.now[max(i, j), min(i, j)] = tape.now[-1, j]
    tape.now[i, i] = variance
    tape.h[t, i] -= 1.0
    tape.gain[t, i] = -1.0


@inline
def update_on_tape(work: Work, terms: int, innovation: Lanes, noise: Lanes, tape: Tape) -> Lanes:
    variance, t = project_on_tape(work, terms, tape) + noise, _record(work, terms, tape)
    precision, cross = 1.0 / variance, tape.packed[-1]
    tape.innovation[t], tape.precision[t] = in_lane(innovation, 0), in_lane(precision, 0)
    for i in range(work.x.size):
        own, row = full(tape.now[-1, i]), tape.packed[i]
        k = own * precision
        rounding = fma(-variance, k, own) * precision
        work.x[i], tape.gain[t, i] = fma(k, innovation, work.x[i]), in_lane(k, 0)
        for j in range(i // WIDTH + 1):
            row[j] = fma(-rounding, cross[j], fma(-k, cross[j], row[j]))
    return variance


@inline
def record_prediction(work: Work, y: int, tape: Tape) -> None:
    tape.first[y] = tape.used[0]
    for i in range(work.x.size):
        tape.x[y, i] = in_lane(work.x[i], 0)
        for j in range(i + 1):
            tape.p[y, i, j] = tape.p[y, j, i] = tape.now[i, j]
