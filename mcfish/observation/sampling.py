"""Sampling error and rounding, for any table of numbers at age."""

import math
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from mcfish.core.equations import AGE
from mcfish.core.records import Array
from mcfish.core.schedules import LognormalError, Scope, check_schedules
from mcfish.core.schedules.noise import Noise
from mcfish.core.schedules.schedule import Axis, SampleSize
from mcfish.core.schedules.shapes import Signed, number_table
from mcfish.core.settings import (
    SettingError,
    describe,
    dotted,
    overlap,
    parsed_by,
    positions,
    shown,
)
from mcfish.numerics.arrays import ratio, total


def _correlation(value: Any) -> float | tuple[Any, ...]:
    if type(value) in (int, float) and -1 < value < 1:
        return float(value)
    if not (isinstance(value, list) and value and isinstance(value[0], list)):
        problem = "should be a number between -1 and 1, or a matrix"
        raise SettingError((), f"{problem}, not {shown(value)}")
    matrix = np.array(rows := number_table(value), float)
    if not (np.array_equal(matrix, matrix.T) and (np.diag(matrix) == 1).all()):
        raise SettingError((), "should be symmetric, with 1 on its diagonal")
    if np.linalg.eigvalsh(matrix)[0] < -1e-6:
        raise SettingError((), "is not positive definite, so no errors can have it")
    return rows


def _cholesky(matrix: Array) -> Array:
    """Written out, so that it is the same on every machine and bears a singular matrix."""
    lower = np.zeros_like(matrix)
    for i, j in zip(*np.tril_indices(len(matrix)), strict=True):
        rest = matrix[i, j] - math.fsum(lower[i, :j] * lower[j, :j])
        if i == j:
            lower[i, j] = math.sqrt(rest) if rest > 1e-7 else 0.0
        elif lower[j, j]:
            lower[i, j] = rest / lower[j, j]
    return lower


Correlation = Annotated[float | tuple[Any, ...], parsed_by(_correlation, float | list[list[float]])]


class Sampling(LognormalError):
    sample_size: SampleSize | None = None
    """Fish aged each year. The total is spread over the ages as in one multinomial sample."""
    total_noise: Noise | None = None
    """On each year's total, whose spread over the ages stays as it is."""
    round_to: float | None = Field(None, gt=0)
    age_correlation: Correlation | None = None
    """Of one year's lognormal errors: a matrix, or that of neighbouring ages in an AR(1)."""
    observed: Signed | None = None
    """Real values up to `observed_until`, in place of simulated ones. Below zero is missing."""
    observed_until: int | None = Field(None, ge=0, le=1_000_000)

    @model_validator(mode="after")
    def _observed_has_its_end(self) -> Self:
        if (self.observed is None) != (self.observed_until is None):
            raise SettingError((), "needs both observed and observed_until, or neither")
        return self

    def _correlations(self, scope: Scope) -> Array:
        ages, given = scope.span("age"), self.age_correlation
        if isinstance(given, float):
            return np.array([[math.prod([given] * abs(a - b)) for b in ages] for a in ages], float)
        if len(matrix := np.array(given, float)) != len(ages):
            problem = f"has {len(matrix)} rows, but ages {describe(ages)} need {len(ages)}"
            raise scope.at("age_correlation").fail(problem)
        return matrix

    def normals(self, scope: Scope, *axes: Axis) -> Array:
        z = super().normals(scope, *axes)
        if self.age_correlation is None:
            return z
        lower, mixed = _cholesky(self._correlations(scope)), np.zeros_like(z)
        for age, column in enumerate(lower.T):
            mixed[:, age:] += column[age:, None] * z[:, age, None]
        return mixed

    def _observed_years(self, scope: Scope) -> range:
        return overlap(scope.years, range((self.observed_until or -1) + 1))

    def with_observed(self, values: Array, scope: Scope) -> Array:
        years = self._observed_years(scope)
        if self.observed is None or not (wanted := overlap(years, scope.wanted)):
            return values
        real = self.observed.on(replace(scope, years=years))
        values = np.array(
            np.broadcast_to(values, np.broadcast_shapes(values.shape, real.shape[1:]))
        )
        values[positions(wanted, scope.wanted)] = np.where(real < 0, np.nan, real)
        return values

    def check_sampling(self, scope: Scope) -> None:
        check_schedules(self, scope, Sampling.model_fields.keys() - {"observed"})
        if years := self._observed_years(scope):
            check_schedules(self, replace(scope, years=years), ("observed",))
        if self.age_correlation is not None:
            self._correlations(scope)
        if self.total_noise is not None:
            self.total_noise.apply(np.ones(1), replace(scope.at("total_noise"), ages=None))

    def sample(self, expected: Array, scope: Scope) -> Array:
        """`expected` (year, age, replicate) as it is recorded."""
        values = expected
        if self.sample_size is not None and scope.draws is not None:
            size = np.floor(self.sample_size.on(scope) + 0.5)
            source = dotted((*scope.key, "sample"))
            counts = scope.draws.multinomial(source, scope.wanted, scope.span("age"), size, values)
            values = counts * ratio(total(values, AGE)[:, None], size)
        if self.total_noise is not None:
            whole = total(values, AGE)[:, None]
            noisy = self.total_noise.apply(whole, replace(scope.at("total_noise"), ages=None))
            values = values * ratio(np.maximum(noisy, 0), whole, otherwise=1.0)
        values = self.with_error(values, scope, "year", "age")
        return values if self.round_to is None else np.rint(values / self.round_to) * self.round_to
