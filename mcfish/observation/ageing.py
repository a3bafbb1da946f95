"""Ageing error, applied through the age-length key (Reeves 2003, equation 1).

The key comes from all the fish, so it cancels: numbers at read age are numbers at true age times
the matrix, and whatever is measured on a fish goes with it to the age that is read.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, model_validator
from scipy.special import ndtr

from mcfish.core.records import Array
from mcfish.core.schedules import ByAge, Scope
from mcfish.core.schedules.schedule import AS_WRITTEN, Schedule, schedule_of
from mcfish.core.schedules.shapes import number_table
from mcfish.core.settings import SettingError, Settings, describe, parse, parsed_by
from mcfish.errors import suggest
from mcfish.numerics.arrays import dense
from mcfish.numerics.jit import inline, kernel
from mcfish.numerics.lanes import Lanes, full, where
from mcfish.numerics.tables import Place, Table, fill_table, get, packs, put

# Wide enough for a matrix typed to three decimals.
_ROW_TOLERANCE = 0.005


def _matrix(value: object) -> tuple[tuple[float, ...], ...]:
    rows = number_table(value)
    if not isinstance(rows[0], tuple):
        raise SettingError((), "should be a list of rows, one for each true age")
    for number, row in enumerate(rows, start=1):
        if min(row) < 0:
            raise SettingError((), f"row {number} holds a negative share, {min(row):g}")
        if abs(sum(row) - 1) > _ROW_TOLERANCE:
            raise SettingError((), f"row {number} sums to {sum(row):g}, and should sum to 1")
    return rows


class Ageing(Settings):
    """How ages are read: a full matrix, or a normal error that is rounded to the nearest age."""

    matrix: Annotated[tuple[tuple[float, ...], ...], parsed_by(_matrix)] | None = None
    """Each row is a true age, and each column a read age."""
    bias: Annotated[Schedule, schedule_of("age", low=-np.inf), AS_WRITTEN] | None = None
    """In years. Negative is under-ageing."""
    cv: ByAge | None = None
    """The standard deviation over the true age."""
    sd: ByAge | None = None
    year: int | None = Field(None, ge=0, le=1_000_000)
    """The first year of this error."""
    before: "Ageing | None" = None
    """The error up to then; by default none."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        self.at_most_one("matrix", "bias")
        self.at_most_one("matrix", "cv", "sd")
        if self.before is not None and self.year is None:
            raise SettingError("before", "needs year, the first year of the later error")
        return self

    def matrices(self, scope: Scope, years: int | None = None) -> Array:
        """(year, true age, read age). Schedules are taken without their noise.

        With `years`, only so many are worked out, though all are checked.
        """
        scope = Scope(scope.years, scope.ages, key=scope.key)
        ages = scope.span("age")
        own = self._normal(scope, years) if self.matrix is None else np.array(self.matrix, float)
        if own.shape[-2:] != (len(ages), len(ages)):
            raise scope.at("matrix").fail(
                f"is {own.shape[0]} by {own.shape[1]}, "
                f"but ages {describe(ages)} need {len(ages)} by {len(ages)}"
            )
        own = np.broadcast_to(
            own / own.sum(-1, keepdims=True), (years or len(scope.years), *own.shape[-2:])
        )
        if self.year is None:
            return own
        earlier = (self.before or Ageing()).matrices(scope.at("before"), years)
        return np.where(scope.labels("year")[:years] < self.year, earlier, own)

    def _normal(self, scope: Scope, years: int | None) -> Array:
        """Readings beyond the first or last age join it."""
        true = scope.labels("age")
        mean = true + (self.bias.compact(scope) if self.bias else 0.0)
        sd = self.sd.compact(scope) if self.sd else self.cv.compact(scope) * true if self.cv else 0
        mean, sd = (
            np.reshape(each, (-1, *np.shape(each)[-2:]))[:years] for each in (mean, sd + 0 * true)
        )
        edges = np.array([-np.inf, *(true.ravel()[1:] - 0.5), np.inf])
        return np.diff(ndtr((edges - mean) / np.maximum(sd, 1e-12)), axis=-1)


AgeingChoice = Annotated[
    str | Ageing,
    parsed_by(lambda value: value if isinstance(value, str) else parse(Ageing, value)),
    PlainSerializer(lambda choice: choice if isinstance(choice, str) else choice.dump()),
]
"""A table of its own, or the name of one under `[ageing]`."""


def matrices_for(
    choice: Any, named: Mapping[str, Ageing], scope: Scope, years: int | None = None
) -> Array | None:
    """`scope` is that of a fleet or survey, over the whole population. None is exact reading."""
    if not isinstance(choice, str):
        return None if choice is None else choice.matrices(scope.at("ageing"), years)
    if choice not in named:
        raise scope.at("ageing").fail(
            f"there is no table [ageing.{choice}]; {suggest(choice, named)}"
        )
    return named[choice].matrices(Scope(scope.years, scope.ages, key=("ageing", choice)), years)


@inline
def _read_as(numbers: Table, values: Table, matrices: Table, at: Place) -> tuple[Lanes, Lanes]:
    """The fish that are read as the age of `at`, and the sum of `values` over them.

    The last axes are (year, part, age, replicate), and for `matrices` (year, 1, true, read).
    """
    spare, y, part, read, pack = at
    fish, summed = full(0.0), full(0.0)
    for true in range(matrices.shape[3]):
        share, source = matrices[0, y, 0, true, read], (spare, y, part, true, pack)
        if share > 0:
            fish += get(numbers, source) * share
            summed += get(numbers, source) * get(values, source) * share
    return fish, summed


@kernel
def _misread(numbers: Table, matrices: Table, out: Table) -> None:
    for at in np.ndindex(packs(out)):
        put(out, at, _read_as(numbers, numbers, matrices, at)[0])


@kernel
def _mean_at_read_age(numbers: Table, values: Table, matrices: Table, out: Table) -> None:
    for at in np.ndindex(packs(out)):
        fish, summed = _read_as(numbers, values, matrices, at)
        put(out, at, where(fish == 0.0, get(values, at), summed / fish))


def _through_key(kernel: Any, matrices: Array, *tables: Array) -> Array:
    out = np.empty(np.broadcast(*tables).shape)
    parts = [each[:, None] if out.ndim == 3 else each for each in (out, *tables)]
    fill_table(kernel, *parts, dense(matrices)[:, None])
    return out


def misread(numbers: Array, matrices: Array | None) -> Array:
    """Numbers (year, age, replicate) or (year, season, ...) by true age, as they are read."""
    return numbers if matrices is None else _through_key(_misread, matrices, numbers)


def mean_at_read_age(values: Array, numbers: Array, matrices: Array | None) -> Array:
    """The mean of `values` among the fish read as each age. With no such fish it is unchanged."""
    if matrices is None:
        return values
    return _through_key(_mean_at_read_age, matrices, numbers, values)
