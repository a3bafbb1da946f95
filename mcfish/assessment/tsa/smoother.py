"""The smoother, which goes back over the steps on a tape."""

from mcfish.assessment.tsa.state import Tape
from mcfish.core.records import Array
from mcfish.numerics.jit import inline, kernel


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
