"""Maximum likelihood by Fisher scoring, with the lanes trying many parameters at once.

One pass of the filter differentiates every innovation and its variance by 15 parameters, which
gives the gradient and the information. A second pass tries 16 steps.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.tsa.design import Parameter
from mcfish.assessment.tsa.settings import GREATEST_SD
from mcfish.core.records import Array, Status
from mcfish.numerics.lanes import WIDTH

Innovations = Callable[[Array], Array]
"""Variances (parameter, lane) to (innovation or its variance, observation, lane)."""

# The search runs in log(variance + _OFFSET): a log scale, but one on which zero can be reached.
_OFFSET = 0.05**2
_DIFFERENCE, _MAX_STEP, _MEMORY = 1e-6, 2.0, 4
# A parameter that the data say nothing about stays where it is.
_RIDGE = 1e-3
_SCORING_LENGTHS = np.array([2, 1.4, 1, 0.7, 0.4, 0.2, 0.05, 0.005])
_SECANT_LENGTHS = np.array([3, 1.6, 1, 0.6, 0.25])
_DAMPING = (1.0, 10.0, 100.0)


class Maximum(NamedTuple):
    variances: Array
    sd_se: Array
    """Standard errors of their square roots; NaN where fixed or on a bound."""
    log_likelihood: float
    status: Status
    iterations: int


def minus_log_likelihood(out: Array) -> Array:
    """(lane,), infinite where the filter broke down."""
    value = 0.5 * (np.log(2 * np.pi * out[1]) + out[0] ** 2 / out[1]).sum(axis=0)
    return np.where(np.isfinite(value), value, np.inf)


def _with_secants(information: Array, secants: Sequence[tuple[Array, Array]]) -> Array:
    """BFGS updates. Where the model is wrong, the information is not the curvature."""
    for moved, change in secants:
        pushed = information @ moved
        if moved @ change > 1e-8:
            information = information + np.outer(change, change) / (moved @ change)
            information -= np.outer(pushed, pushed) / (moved @ pushed)
    return information


class Search:
    def __init__(self, innovations: Innovations, parameters: Sequence[Parameter]) -> None:
        self._innovations = innovations
        self._given = np.array([each.first for each in parameters]) ** 2
        self._free = np.flatnonzero([each.free for each in parameters])
        self._least = np.array([each.least for each in parameters])[self._free] ** 2
        self._low, self._high = np.log(self._least + _OFFSET), np.log(GREATEST_SD**2 + _OFFSET)

    def _variances(self, points: Array) -> Array:
        """(parameter, point), from (point, free parameter)."""
        variances = self._given[:, None].repeat(len(points), axis=1)
        free = np.where(points <= self._low, self._least, np.exp(points) - _OFFSET)
        variances[self._free] = np.maximum(free, 0).T
        return variances

    def _derivatives(self, x: Array) -> tuple[float, Array, Array]:
        """Minus the log likelihood, its gradient, and the information."""
        points = np.vstack([x, x + _DIFFERENCE * np.eye(x.size)])
        packs = (points[k : k + WIDTH] for k in range(0, len(points), WIDTH))
        passes = [self._innovations(self._variances(pack)) for pack in packs]
        out = np.concatenate(passes, axis=-1)[..., : len(points)]
        (innovation, variance), slopes = out[..., :1], (out[..., 1:] - out[..., :1]) / _DIFFERENCE
        sd = np.sqrt(variance)
        error, shift, spread = (innovation / sd)[:, 0], slopes[0] / sd, slopes[1] / variance
        gradient = error @ shift + 0.5 * (1 - error**2) @ spread
        information = shift.T @ shift + 0.5 * spread.T @ spread + _RIDGE * np.eye(x.size)
        return float(minus_log_likelihood(out[..., :1])[0]), gradient, information

    def _blocked(self, x: Array, direction: Array) -> NDArray[np.bool_]:
        return (x <= self._low) & (direction < 0) | (x >= self._high) & (direction > 0)

    def _step(self, x: Array, gradient: Array, curvature: Array) -> Array:
        """Newton's, in the parameters that it does not push through a bound."""
        moving = ~self._blocked(x, -gradient)
        while True:
            step = np.zeros(x.size)
            step[moving] = np.linalg.solve(curvature[moving][:, moving], -gradient[moving])
            if not (blocked := self._blocked(x, step)).any():
                return step
            moving &= ~blocked

    def _trials(self, x: Array, gradient: Array, information: Array, curvature: Array) -> Array:
        steps = np.vstack(
            [
                np.outer(_SCORING_LENGTHS, self._step(x, gradient, information)),
                np.outer(_SECANT_LENGTHS, self._step(x, gradient, curvature)),
                *(self._step(x, gradient, information + d * np.eye(x.size)) for d in _DAMPING),
            ]
        )
        return np.clip(x + steps.clip(-_MAX_STEP, _MAX_STEP), self._low, self._high)

    def _maximum(
        self, x: Array, value: float, information: Array, status: Status, iterations: int
    ) -> Maximum:
        variances, inside = self._variances(x[None])[:, 0], (x > self._low) & (x < self._high)
        se, which = np.full(variances.size, np.nan), self._free[inside]
        if status != Status.FAILED:
            spread = np.sqrt(np.diag(np.linalg.inv(information[inside][:, inside])))
            se[which] = spread * np.exp(x[inside]) / (2 * np.sqrt(variances[which]))
        if status == Status.CONVERGED and (x >= self._high).any():
            status = Status.ON_BOUND
        return Maximum(variances, se, -value, status, iterations)

    def run(self, start: Array, tol: float, maxit: int) -> Maximum:
        x = np.clip(np.log(start[self._free] + _OFFSET), self._low, self._high)
        value, gradient, information = self._derivatives(x)
        secants: list[tuple[Array, Array]] = []
        status, iteration = Status.ITERATION_LIMIT, 0
        while True:
            if not (np.isfinite(value) and np.isfinite(information).all()):
                status = Status.FAILED
                break
            if -0.5 * gradient @ self._step(x, gradient, information) <= tol:
                status = Status.CONVERGED
                break
            if iteration == maxit:
                break
            curvature = _with_secants(information, secants[-_MEMORY:])
            trials = self._trials(x, gradient, information, curvature)
            values = minus_log_likelihood(self._innovations(self._variances(trials)))
            if not values.min() < value:
                break
            best, before, iteration = trials[values.argmin()], gradient, iteration + 1
            value, gradient, information = self._derivatives(best)
            secants.append((best - x, gradient - before))
            x = best
        return self._maximum(x, value, information, status, iteration)
