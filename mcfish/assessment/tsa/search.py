"""Maximum likelihood by Fisher scoring, with the lanes trying many parameters at once.

One pass of the filter differentiates every innovation and its variance by 15 parameters, which
gives the gradient and the information. If the usual step disappoints, a second pass tries 16.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mcfish.assessment.tsa.design import Parameter
from mcfish.assessment.tsa.scoring import (
    DIFFERENCE,
    FAVOURITE,
    TRIALS,
    Point,
    make_trials,
    new_scratch,
    standardise,
    sum_misfit,
)
from mcfish.assessment.tsa.settings import GREATEST_SD
from mcfish.core.records import Array, Status
from mcfish.numerics.lanes import WIDTH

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
    sum_misfit(out, values)
    return values


class Search:
    def __init__(self, innovations: Innovations, parameters: Sequence[Parameter]) -> None:
        self._innovations = innovations
        self._given = np.array([each.first for each in parameters]) ** 2
        self._free = np.flatnonzero([each.free for each in parameters])
        self._least = np.array([each.least for each in parameters])[self._free] ** 2
        self._low, self._high = np.log(self._least + _OFFSET), np.log(GREATEST_SD**2 + _OFFSET)
        self._identity, self._scratch = np.eye(self._free.size), new_scratch(self._free.size)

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
        slopes = np.concatenate(columns, axis=1)
        information = slopes.T @ slopes + _RIDGE * self._identity
        return Point(x, minus_log_likelihood(out)[0], errors.ravel() @ slopes, information)

    def _better(self, point: Point, trials: Array, promise: float) -> Point | None:
        usual = self._point(trials[:, FAVOURITE].copy())
        if point.value - usual.value >= _GOOD_ENOUGH * promise:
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
            promise = make_trials(point, secants, *bounds, TRIALS, self._scratch, trials)
            if promise <= tol:
                return self._maximum(point, Status.CONVERGED, iterations)
            if iterations == maxit or (better := self._better(point, trials, promise)) is None:
                return self._maximum(point, Status.ITERATION_LIMIT, iterations)
            secants[:-1] = secants[1:]
            secants[-1] = better.x - point.x, better.gradient - point.gradient
            point, iterations = better, iterations + 1
        return self._maximum(point, Status.FAILED, iterations)
