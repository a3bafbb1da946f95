"""The steps of `kalman` for a single filter, recorded for the smoother.

With one set of parameters, the lanes are better spent on the covariance's neighbouring states.
"""

from mcfish.assessment.tsa.state import Tape, Work
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import WIDTH, Lanes, fma, full, in_lane


@step
def project(work: Work, terms: int, tape: Tape) -> float:
    """h' P h for the current equation, leaving P h in the last row of `tape.now`."""
    p, cross, total = tape.now, tape.now[-1], 0.0
    for i in range(cross.size):
        cross[i] = 0.0
    for k in range(terms):
        j, slope = work.columns[k], in_lane(work.slopes[k], 0)
        for i in range(work.x.size):
            cross[i] += slope * p[max(i, j), min(i, j)]
    for k in range(terms):
        total += in_lane(work.slopes[k], 0) * cross[work.columns[k]]
    return total


@inline
def _record(work: Work, terms: int, tape: Tape) -> int:
    """Start a step of the tape with the current equation's slopes."""
    t = tape.used[0]
    tape.used[0] = t + 1
    for i in range(work.x.size):
        tape.h[t, i] = tape.gain[t, i] = 0.0
    tape.innovation[t] = tape.precision[t] = 0.0
    for k in range(terms):
        tape.h[t, work.columns[k]] = in_lane(work.slopes[k], 0)
    return int(t)


@inline
def assign(work: Work, terms: int, i: int, noise: Lanes, tape: Tape) -> None:
    variance, t = project(work, terms, tape) + in_lane(noise, 0), _record(work, terms, tape)
    for j in range(work.x.size):
        tape.now[max(i, j), min(i, j)] = tape.now[-1, j]
    tape.now[i, i] = variance
    tape.h[t, i] -= 1.0
    tape.gain[t, i] = -1.0


@inline
def update(work: Work, terms: int, innovation: Lanes, noise: Lanes, tape: Tape) -> Lanes:
    variance, t = project(work, terms, tape) + noise, _record(work, terms, tape)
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
