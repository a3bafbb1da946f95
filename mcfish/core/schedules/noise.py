"""Normal and lognormal noise with autocorrelation."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from mcfish.core.records import Array
from mcfish.core.schedules.schedule import Axis, ByAge, Scope
from mcfish.core.settings import SettingError, Settings
from mcfish.numerics.arrays import log, ratio
from mcfish.numerics.jit import kernel
from mcfish.numerics.lane_math import exp
from mcfish.numerics.tables import Table, get, map_tables, packs, put


def autocorrelate(z: Array, ar1: float) -> Array:
    """Make independent standard normals a stationary AR(1) series over years, in place."""
    if ar1:
        for year in range(1, len(z)):
            z[year] = ar1 * z[year - 1] + math.sqrt(1 - ar1 * ar1) * z[year]
    return z


@kernel
def _lognormal(values: Table, sigma: Table, z: Table, shift: Table, out: Table) -> None:
    for at in np.ndindex(packs(out)):
        log_error = get(sigma, at) * get(z, at) - get(shift, at)
        put(out, at, get(values, at) * exp(log_error))


def _truncated(z: Array, reach: Array) -> Array:
    """The same quantile of a normal that stops at -`reach`, which keeps scenarios paired."""
    kept = ndtr(reach)
    return z if (kept == 1).all() else np.where(kept == 1, z, -ndtri(ndtr(-z) * kept))


class LognormalError(Settings):
    """The keys of any table whose values carry lognormal error."""

    cv: ByAge | None = None
    """Coefficient of variation, so that sigma^2 = ln(1 + cv^2)."""
    sigma: ByAge | None = None
    """Standard deviation on the log scale; of the series itself, not of its innovations."""
    ar1: float = Field(0.0, gt=-1, lt=1)
    """Correlation between successive years."""
    bias_correction: bool = False
    """True gives the multiplier a mean of one; false gives it a median of one."""
    clip: float | None = Field(None, gt=0)
    """Draws beyond this many standard deviations are set to it."""

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        self.at_most_one("cv", "sigma")
        return self

    def normals(self, scope: Scope, *axes: Axis) -> Array:
        """Standard normals in all the years."""
        return autocorrelate(scope.normal(*axes), self.ar1)

    def deviates(self, scope: Scope, *axes: Axis) -> Array:
        z = scope.cut(scope.once(axes, lambda whole: self.normals(whole, *axes)))
        return z if self.clip is None else np.clip(z, -self.clip, self.clip)

    def with_error(self, values: Array, scope: Scope, *axes: Axis) -> Array:
        """`values` times a multiplier drawn afresh along `axes`."""
        if self.cv is None and self.sigma is None:
            return values
        if self.sigma is not None:
            sigma = self.sigma.compact(scope)
        else:
            assert self.cv is not None
            sigma = np.sqrt(log(1 + np.square(self.cv.compact(scope))))
        if scope.draws is None or not sigma.any():
            return values
        shift = sigma * sigma / 2 if self.bias_correction else 0.0
        return map_tables(_lognormal, values, sigma, self.deviates(scope, *axes), shift)


class Noise(LognormalError):
    """The `noise` table of a shape."""

    distribution: Literal["lognormal", "normal"] = "lognormal"
    """With normal noise `sigma` is in the setting's own units, and `cv` is relative."""
    positive: bool = False
    """With normal noise, true leaves out the draws that would give a negative value."""
    over: Literal["year", "age", "both"] = "both"
    """What gets a draw of its own: each year, each age, or each year and age."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.exactly_one("cv", "sigma")
        if self.ar1 and self.over == "age":
            raise SettingError("ar1", 'acts between years, so cannot go with over = "age"')
        return self

    def apply(self, values: Array, scope: Scope) -> Array:
        every: tuple[Axis, ...] = ("year",) if scope.ages is None else ("year", "age")
        axes = every if self.over == "both" else (self.over,)
        for axis in axes:
            scope.span(axis)
        if self.distribution == "lognormal":
            return self.with_error(values, scope, *axes)
        if self.sigma is not None:
            sd = self.sigma.compact(scope)
        else:
            assert self.cv is not None
            sd = values * self.cv.compact(scope)
        z = self.deviates(scope, *axes)
        if self.positive and scope.draws is not None:
            z = _truncated(z, ratio(values, sd, otherwise=np.inf))
        return values + sd * z
