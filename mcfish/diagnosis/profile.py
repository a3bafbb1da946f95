"""Profile likelihoods of least-squares methods, from unconstrained refits.

The best fit with ln g held at some value solves J'Wr = k grad(ln g), for some k. So does the free
fit to data whose logarithms are tilted along W^-1 d(ln g)/d(ln observed). Each tilt therefore
gives a point of the profile, once its sum of squares is taken against the real data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcfish.core.records import Array, Data, Estimate
from mcfish.core.settings import SettingError
from mcfish.diagnosis.cases import Method
from mcfish.diagnosis.influence import differences
from mcfish.diagnosis.observations import residual_grid, shifted
from mcfish.numerics.arrays import exp, log

# In standard errors, were the model linear. Thirty-three would take a third pack of lanes.
_TILTS = np.linspace(-4.5, 4.5, 31)


@dataclass(frozen=True)
class Profile:
    """Points in order of value. Empty if the fit cannot be profiled."""

    values: Array
    roots: Array
    """The signed root of the rise in the sum of squares over the residual variance."""
    freedom: float

    def limits(self, level: float) -> Array:
        """NaN on a side where the profile does not rise far enough."""
        if not self.values.size:
            return np.full(2, np.nan)
        t = special.stdtrit(self.freedom, (1 + level) / 2)
        return exp(np.interp([-t, t], self.roots, log(self.values), left=np.nan, right=np.nan))

    def level_to_hold(self, value: float) -> float:
        """The lowest level whose `limits` hold `value`, where an open side holds any."""
        if not self.values.size:
            return np.nan
        root = np.interp(log(value), log(self.values), self.roots)
        return float(2 * special.stdtr(self.freedom, abs(root)) - 1)


def case_weights(method: Method, data: Data, key: str) -> Array:
    if method.estimator.weights is None:
        raise SettingError(key, f"{method.name} has no sum of squares to profile; use a bootstrap")
    try:
        return method.estimator.weights(data, method.settings)
    except SettingError as error:
        raise SettingError(key, str(error)) from None


def profiles(method: Method, data: Data, measure: Callable[[Estimate], Array]) -> list[Profile]:
    """One for each row of the measure, which is (quantity, case) and positive."""
    method = method.finely()
    fit = method.fit(data, True)
    residuals, weights = residual_grid(data, fit)[..., 0], case_weights(method, data, "method")
    cells, estimates = ~np.isnan(residuals) & (weights > 0), measure(fit)[:, 0]
    nothing = Profile(np.empty(0), np.empty(0), np.nan)
    if not cells.any():
        return [nothing] * estimates.size

    def respond(steps: Array) -> Array:
        moved = shifted(method, data, steps)
        refit = method.fit(moved, True)
        own = np.where(steps != 0, residual_grid(moved, refit), 0).sum(axis=(0, 1, 2))
        return np.vstack([log(measure(refit)), own])

    *gradients, kept = differences(data, cells, respond)
    # The share of a step that stays in its own residual is 1 - leverage.
    w, freedom = weights[cells], np.round(kept.sum())
    least = np.sum(w * residuals[cells] ** 2)
    if not (freedom >= 1 and least > 0):
        return [nothing] * estimates.size
    variance, found = least / freedom, []
    for row, (estimate, gradient) in enumerate(zip(estimates, gradients, strict=True)):
        size = np.sum(gradient**2 / w)
        if not size > 0:
            found.append(nothing)
            continue
        tilts = np.zeros((*cells.shape, _TILTS.size))
        tilts[cells] = np.outer(gradient / w * np.sqrt(variance / size), _TILTS)
        moved = shifted(method, data, tilts)
        refit = method.fit(moved, True)
        squares = w[:, None] * (residual_grid(moved, refit) - tilts)[cells] ** 2
        rises = np.maximum(squares.sum(axis=0) - least, 0) / variance
        found.append(_ordered(estimate, measure(refit)[row], rises, freedom))
    return found


def _ordered(estimate: float, values: Array, rises: Array, freedom: float) -> Profile:
    """Every point bounds the profile from above, so one goes if a point further out is lower."""
    usable = np.isfinite(values) & np.isfinite(rises) & (values > 0)
    points = [(estimate, 0.0)]
    for side in (-1, 1):
        lowest, own = np.inf, usable & (side * (values - estimate) > 0)
        for at in np.argsort(-side * values[own]):
            if 0 < rises[own][at] < lowest:
                lowest = rises[own][at]
                points.append((values[own][at], side * np.sqrt(lowest)))
    ordered, roots = np.array(sorted(points)).T
    return Profile(ordered, roots, freedom)
