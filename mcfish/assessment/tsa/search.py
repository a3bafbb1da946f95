"""The search for the variances that make the data most likely."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from mcfish.assessment.packs import allocate
from mcfish.assessment.tsa.data import Parameter
from mcfish.assessment.tsa.filtering import Filter
from mcfish.assessment.tsa.model import Inputs
from mcfish.assessment.tsa.settings import GREATEST_SD, TsaSettings
from mcfish.core.records import Array, Status
from mcfish.numerics.jit import inline, kernel, runtime_int
from mcfish.numerics.lane_math import finite, log, maximum, minimum
from mcfish.numerics.lanes import (
    WIDTH,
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
)
from mcfish.numerics.linear import cholesky, solve_lower, solve_upper

# The arithmetic of Fisher scoring: the likelihood, its derivatives, and the steps to try.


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
    curvature: Annotated[Packs, "parameter", "parameter"]
    factor: Annotated[Packs, "parameter", "parameter"]
    extra: Annotated[Packs, "parameter"]
    """Each lane's damping, which is infinite for a parameter that a bound holds."""
    step: Annotated[Packs, "parameter"]


@kernel
def sum_residuals(out: Array, values: Array) -> None:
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
        cholesky(curvature, extra, factor, runtime_int(0))
        for i in range(x.size):
            step[i] = full(-point.gradient[i])
        solve_lower(factor, step, runtime_int(0))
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
    predicted_reduction = 0.0
    for i in range(point.x.size):
        predicted_reduction -= 0.5 * point.gradient[i] * in_lane(scratch.step[i], 0)
        move = minimum(maximum(length * scratch.step[i], full(-_MAX_STEP)), full(_MAX_STEP))
        store(trials[i], 0, minimum(maximum(point.x[i] + move, full(low[i])), full(high)))
    return predicted_reduction


# Maximum likelihood by Fisher scoring, with the lanes trying many parameters at once.
#
# One pass of the filter differentiates every innovation and its variance by 15 parameters, which
# gives the gradient and the information. If the usual step disappoints, a second pass tries 16.


Innovations = Callable[[Array], Array]
"""Variances (parameter, lane) to (innovation or its variance, observation, lane)."""

# The search runs in log(variance + _OFFSET): a log scale, but one on which zero can be reached.
_OFFSET = 0.05**2
_MEMORY = 4
# A parameter that the data say nothing about stays where it is.
_RIDGE = 1e-3
# A step that makes this share of the gain promised is taken without trying the others.
_GOOD_ENOUGH = 0.3


class Maximum(NamedTuple):
    variances: Array
    sd_se: Array
    """Standard errors of their square roots; NaN where fixed or on a bound."""
    log_likelihood: float
    status: Status
    iterations: int


def minus_log_likelihood(out: Array) -> Array:
    """(lane,), infinite where the filter broke down."""
    values = np.empty(WIDTH)
    sum_residuals(out, values)
    return values


class ScoringSearch:
    def __init__(self, innovations: Innovations, parameters: Sequence[Parameter]) -> None:
        self._innovations = innovations
        self._given = np.array([parameter.first for parameter in parameters]) ** 2
        self._free = np.flatnonzero([parameter.free for parameter in parameters])
        self._least = np.array([parameter.least for parameter in parameters])[self._free] ** 2
        self._low, self._high = np.log(self._least + _OFFSET), np.log(GREATEST_SD**2 + _OFFSET)
        self._identity, self._scratch = (
            np.eye(self._free.size),
            allocate(Scratch, parameter=self._free.size),
        )

    def _variances(self, points: Array) -> Array:
        """(parameter, point), from (free parameter, point)."""
        variances = self._given[:, None].repeat(points.shape[1], axis=1)
        free = np.maximum(np.exp(points) - _OFFSET, 0)
        variances[self._free] = np.where(points <= self._low[:, None], self._least[:, None], free)
        return variances

    def _point(self, x: Array) -> Point:
        columns = []
        for first in range(0, max(x.size, 1), WIDTH - 1):
            steps = DIFFERENCE * self._identity[:, first : first + WIDTH - 1]
            out = self._innovations(self._variances(np.column_stack([x, x[:, None] + steps])))
            rows, errors = np.empty_like(out), np.empty(out.shape[:2])
            standardise(out, rows, errors)
            columns.append(rows.reshape(-1, WIDTH)[:, 1 : 1 + steps.shape[1]])
        derivatives = np.concatenate(columns, axis=1)
        information = derivatives.T @ derivatives + _RIDGE * self._identity
        return Point(x, minus_log_likelihood(out)[0], errors.ravel() @ derivatives, information)

    def _better(self, point: Point, trials: Array, predicted_reduction: float) -> Point | None:
        usual = self._point(trials[:, FAVOURITE].copy())
        if point.value - usual.value >= _GOOD_ENOUGH * predicted_reduction:
            return usual
        values = minus_log_likelihood(self._innovations(self._variances(trials)))
        if not values[best := values.argmin()] < point.value:
            return None
        return usual if best == FAVOURITE else self._point(trials[:, best].copy())

    def _maximum(self, point: Point, status: Status, iterations: int) -> Maximum:
        x = point.x
        variances, inside = self._variances(x[:, None])[:, 0], (x > self._low) & (x < self._high)
        se, which = np.full(variances.size, np.nan), self._free[inside]
        if status != Status.FAILED:
            spread = np.sqrt(np.diag(np.linalg.inv(point.information[inside][:, inside])))
            se[which] = spread * np.exp(x[inside]) / (2 * np.sqrt(variances[which]))
        if status == Status.CONVERGED and (x >= self._high).any():
            status = Status.ON_BOUND
        return Maximum(variances, se, -point.value, status, iterations)

    def run(self, start: Array, tol: float, maxit: int) -> Maximum:
        point = self._point(np.clip(np.log(start[self._free] + _OFFSET), self._low, self._high))
        secants, trials = np.zeros((_MEMORY, 2, point.x.size)), np.empty((point.x.size, WIDTH))
        iterations, bounds = 0, (self._low, self._high)
        while np.isfinite(point.value) and np.isfinite(point.information).all():
            predicted_reduction = make_trials(
                point, secants, *bounds, TRIALS, self._scratch, trials
            )
            if predicted_reduction <= tol:
                return self._maximum(point, Status.CONVERGED, iterations)
            if (
                iterations == maxit
                or (better := self._better(point, trials, predicted_reduction)) is None
            ):
                return self._maximum(point, Status.ITERATION_LIMIT, iterations)
            secants[:-1] = secants[1:]
            secants[-1] = better.x - point.x, better.gradient - point.gradient
            point, iterations = better, iterations + 1
        return self._maximum(point, Status.FAILED, iterations)


# Where the filter is linearised while the variances are estimated.
#
# Without a survey, the forward filter alone can take a rising F for a growing stock. It then
# linearises at a state far from the true one, and later data cannot bring it back. Linearising
# about a cohort analysis at first, and the smoothed states from then on, keeps it on course.


_RECENTRINGS, _ROUNDS = 3, 100
_SETTLED = 0.002
"""The most that a log N or log F may move in the last round."""
_LOST = np.log(5)
"""How far a year's mean log N may lie from the cohort analysis before the filter is doubted."""


def _alternate(
    kalman: Filter, inputs: Inputs, variances: Array, settings: TsaSettings
) -> tuple[Inputs, Maximum]:
    iterations, stock = 0, slice(2 * kalman.design.layout.ages)
    share, before = 1.0, np.zeros_like(inputs.path[:, stock])
    for _ in range(_ROUNDS):
        search = ScoringSearch(partial(kalman.innovations, inputs), kalman.design.parameters)
        maximum = search.run(variances, settings.tol, settings.maxit - iterations)
        variances, iterations = maximum.variances, iterations + maximum.iterations
        maximum = maximum._replace(iterations=iterations)
        if not inputs.path.size or maximum.status == Status.FAILED:
            return inputs, maximum
        move = kalman.path(inputs, variances) - inputs.path
        if abs(move[:, stock]).max() <= _SETTLED:
            return inputs, maximum
        if iterations == settings.maxit:
            break
        # A path that swings to and fro settles if it takes shorter steps.
        swings = (move[:, stock] * before).sum() < -0.5 * (before**2).sum()
        share, before = share / 2 if swings else min(1.0, 1.2 * share), move[:, stock]
        inputs = inputs._replace(path=inputs.path + share * move)
    return inputs, maximum._replace(status=Status.ITERATION_LIMIT)


def _from_start(
    kalman: Filter, inputs: Inputs, start: Array, settings: TsaSettings
) -> tuple[Inputs, Maximum]:
    first = np.array([parameter.first for parameter in kalman.design.parameters]) ** 2
    # Always at the same variances, so that a refit maximises the same likelihood as a fit.
    for _ in range(_RECENTRINGS):
        inputs = kalman.recentred(inputs, first)
    found = _alternate(kalman, inputs, np.where(np.isnan(start), first, start), settings)
    if found[1].status != Status.CONVERGED and not np.isnan(start).all():
        return _alternate(kalman, inputs, first, settings)
    return found


def _is_lost(kalman: Filter, inputs: Inputs, maximum: Maximum, cohorts: Array) -> bool:
    if maximum.status in (Status.FAILED, Status.ON_BOUND):
        return True
    ages = kalman.design.layout.ages
    gap = (kalman.path(inputs, maximum.variances) - cohorts)[:, :ages].mean(axis=1)
    # Cohort analysis only guesses at the cohorts that are still alive in the last year.
    complete = max(kalman.design.catch_years - ages, 1)
    return not (abs(gap[:complete]) < _LOST).all()


def maximise(
    kalman: Filter, inputs: Inputs, start: Array, settings: TsaSettings
) -> tuple[Inputs, Maximum]:
    """The inputs as last linearised, and the maximum there.

    `inputs.path` is the cohort analysis, and `start` holds variances, NaN where unknown.
    """
    if settings.linearise != "smoother":
        plain = _from_start(kalman, inputs._replace(path=inputs.path[:0]), start, settings)
        if settings.linearise == "filter" or not _is_lost(kalman, *plain, inputs.path):
            return plain
    return _from_start(kalman, inputs, start, settings)
