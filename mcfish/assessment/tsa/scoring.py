"""The arithmetic of Fisher scoring: the likelihood, its derivatives, and the steps to try."""

import math
from typing import NamedTuple

import numpy as np

from mcfish.core.records import Array
from mcfish.numerics.jit import inline, kernel
from mcfish.numerics.lane_math import finite, log, maximum, minimum
from mcfish.numerics.lanes import (
    Lanes,
    Mask,
    Packs,
    any_lane,
    fma,
    full,
    in_lane,
    load,
    store,
    where,
    workspace,
)
from mcfish.numerics.linear import cholesky, solve_lower, solve_upper

DIFFERENCE = 1e-6
_MAX_STEP = 2.0

TRIALS = np.array(
    [(length, 0, 0) for length in (2, 1.4, 1, 0.7, 0.4, 0.2, 0.05, 0.005)]
    + [(length, 1, 0) for length in (3, 1.6, 1, 0.6, 0.25)]
    + [(1, 0, damping) for damping in (1, 10, 100)]
).T.copy()
"""For each lane's step: its length, whether secants correct its curvature, and its damping."""
FAVOURITE = 10
"""The lane with a whole step by the corrected curvature."""


class Point(NamedTuple):
    """Arrays are by free parameter."""

    x: Array
    value: float
    """Minus the log likelihood."""
    gradient: Array
    information: Array


class Scratch(NamedTuple):
    curvature: Packs
    factor: Packs
    extra: Packs
    """Each lane's damping, which is infinite for a parameter that a bound holds."""
    step: Packs


def new_scratch(parameters: int) -> Scratch:
    return Scratch(*workspace(2, parameters, parameters), *workspace(2, parameters))


@kernel
def sum_misfit(out: Array, values: Array) -> None:
    """Minus the log likelihood, from (innovation or its variance, observation, lane)."""
    total = full(0.0)
    for t in range(out.shape[1]):
        innovation, variance = load(out[0, t], 0), load(out[1, t], 0)
        total += log(2 * math.pi * variance) + innovation * innovation / variance
    store(values, 0, where(finite(total), 0.5 * total, math.inf))


@kernel
def standardise(out: Array, rows: Array, errors: Array) -> None:
    """Rows J and errors e for which J'e is the gradient and J'J the information.

    `out` has the point itself in its first lane, and a step of `DIFFERENCE` in each other one.
    `rows` is (shift or spread, observation, lane), and `errors` lacks the last axis.
    """
    for t in range(out.shape[1]):
        innovation, variance = out[0, t, 0], out[1, t, 0]
        by_sd, by_variance = 1 / math.sqrt(variance), math.sqrt(0.5) / variance
        store(rows[0, t], 0, (load(out[0, t], 0) - innovation) * (by_sd / DIFFERENCE))
        store(rows[1, t], 0, (load(out[1, t], 0) - variance) * (by_variance / DIFFERENCE))
        errors[0, t] = error = innovation * by_sd
        errors[1, t] = math.sqrt(0.5) * (1 - error * error)


@inline
def _add_secant(curvature: Packs, moved: Array, change: Array, lanes: Mask, pushed: Packs) -> None:
    """A BFGS update. Where the model is wrong, the information is not the curvature."""
    found, expected = 0.0, full(0.0)
    for i in range(moved.size):
        pushed[i] = full(0.0)
        for j in range(moved.size):
            pushed[i] = fma(curvature[max(i, j), min(i, j)], moved[j], pushed[i])
        found, expected = found + moved[i] * change[i], fma(pushed[i], moved[i], expected)
    for i in range(moved.size if found > 1e-8 else 0):
        for j in range(i + 1):
            correction = change[i] * change[j] / found - pushed[i] * pushed[j] / expected
            curvature[i, j] += where(lanes, correction, 0.0)


@inline
def _blocked(x: float, low: float, high: float, direction: Lanes) -> Mask:
    outward = -direction if x <= low else direction if x >= high else full(0.0)
    return outward > 0.0


@inline
def _solve(point: Point, low: Array, high: float, damping: Lanes, scratch: Scratch) -> None:
    """Newton's step, in the parameters that it does not push through a bound."""
    x, (curvature, factor, extra, step) = point.x, scratch
    for i in range(x.size):
        extra[i] = where(_blocked(x[i], low[i], high, full(-point.gradient[i])), math.inf, damping)
    again = True
    while again:
        cholesky(curvature, extra, factor, np.int64(0))
        for i in range(x.size):
            step[i] = full(-point.gradient[i])
        solve_lower(factor, step, np.int64(0))
        solve_upper(factor, step)
        again = False
        for i in range(x.size):
            blocked = _blocked(x[i], low[i], high, step[i]) & finite(extra[i])
            extra[i] = where(blocked, math.inf, extra[i])
            again |= any_lane(blocked)


@kernel
def make_trials(
    point: Point,
    secants: Array,
    low: Array,
    high: float,
    kinds: Array,
    scratch: Scratch,
    trials: Array,
) -> float:
    """Fill `trials`, (parameter, lane), and give the gain that a plain scoring step promises.

    `secants` is (step, its move or its change of gradient, parameter), and `kinds` is `TRIALS`.
    """
    length, corrected, damping = load(kinds[0], 0), load(kinds[1], 0) > 0.0, load(kinds[2], 0)
    for i in range(point.x.size):
        for j in range(i + 1):
            scratch.curvature[i, j] = full(point.information[i, j])
    for s in range(len(secants)):
        _add_secant(scratch.curvature, secants[s, 0], secants[s, 1], corrected, scratch.step)
    _solve(point, low, high, damping, scratch)
    promise = 0.0
    for i in range(point.x.size):
        promise -= 0.5 * point.gradient[i] * in_lane(scratch.step[i], 0)
        move = minimum(maximum(length * scratch.step[i], full(-_MAX_STEP)), full(_MAX_STEP))
        store(trials[i], 0, minimum(maximum(point.x[i] + move, full(low[i])), full(high)))
    return promise
