"""The shapes of a schedule (ICES WGMG 2001, section 5.2.1). Arrays are (year, age, replicate)."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mcfish.core.records import Array
from mcfish.core.schedules.drawn import NamedDraws
from mcfish.core.schedules.noise import Noise
from mcfish.core.schedules.schedule import (
    AS_WRITTEN,
    SHAPES,
    Axis,
    ByAge,
    ByYear,
    Numbers,
    Parameter,
    Schedule,
    Scope,
    schedule_of,
)
from mcfish.core.settings import (
    SettingError,
    Settings,
    Span,
    describe,
    dotted,
    parsed_by,
    positions,
    shown,
    within,
    written,
)
from mcfish.numerics.arrays import exp, power


class Shape(Settings):
    noise: Noise | None = None
    draws: NamedDraws | None = None
    """A table of the study's draws, which multiplies each replicate's values by its own."""

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        SHAPES[cls.model_fields["shape"].default] = cls

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        raise NotImplementedError

    def evaluate(self, scope: Scope, list_axis: Axis) -> Array:
        values = self.curve(scope, scope.along or list_axis)
        if self.draws is not None:
            values = values * self.draws.factors(scope.at("draws"))
        if self.noise is None:
            return values
        return self.noise.apply(values, replace(scope.at("noise"), along=None))


class Constant(Shape):
    shape: Literal["constant"] = "constant"
    value: float

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        return np.full((1, 1, 1), self.value)


def number_table(values: object) -> tuple[Any, ...]:
    """A list of numbers, or a list of rows of them, as tuples."""
    if not isinstance(values, list) or not values:
        raise SettingError((), f"should be a list of numbers, not {shown(values)}")
    is_table = isinstance(values[0], list)
    for number, row in enumerate(values if is_table else [values], start=1):
        if is_table and (not isinstance(row, list) or len(row) != len(values[0])):
            raise SettingError(
                (), f"row {number} should have {len(values[0])} values, as row 1 has"
            )
        for value in row:
            if type(value) not in (int, float) or not abs(value) < 1e308:
                raise SettingError((), f"should hold only finite numbers, not {shown(value)}")
    return tuple(map(tuple, values)) if is_table else tuple(values)


NumberTable = Annotated[tuple[Any, ...], parsed_by(number_table, Numbers)]


class Listed(Shape):
    """One value for each age or year, or a row of ages for each year."""

    shape: Literal["list"] = "list"
    values: NumberTable
    years: Span | None = None
    """The years that the values are for, if not all. Others take the nearest."""

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        if self.years is None:
            return self._table(scope, list_axis)
        table = self._table(replace(scope, years=self.years), "year")
        return table.take(np.array(scope.years) - self.years.start, axis=0, mode="clip")

    def _table(self, scope: Scope, list_axis: Axis) -> Array:
        values = np.array(self.values, float)
        axes: tuple[Axis, ...] = ("year", "age")
        if values.ndim == 1:
            axes = ("year",) if scope.ages is None else (list_axis,)
        for axis, count in zip(axes, values.shape, strict=True):
            span = scope.span(axis)
            if count != len(span):
                items = "rows" if values.ndim == 2 and axis == "year" else "values"
                hint = ""
                if axes == ("age",) and count == len(scope.years):
                    hint = "; for one value a year, write { by_year = [...] }"
                elif items == "rows" and count < len(span):
                    hint = "; to add years to a real stock, give init --from the option --future"
                raise scope.fail(
                    f"has {count} {items}, but {axis}s {describe(span)} need {len(span)}{hint}"
                )
        return values.reshape(len(values) if "year" in axes else 1, -1, 1)


def _axis_named(years: object, ages: object, scope: Scope) -> Axis:
    return "age" if ages is not None else "year" if years is not None else scope.along or "year"


class Ramp(Shape):
    """A straight line between two years or ages, level before and after."""

    shape: Literal["ramp"] = "ramp"
    start: float = Field(alias="from")
    to: float
    years: Span | None = None
    ages: Span | None = None

    @model_validator(mode="after")
    def _one_axis(self) -> Self:
        self.at_most_one("years", "ages")
        return self

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        axis = _axis_named(self.years, self.ages, scope)
        span = self.years or self.ages or scope.span(axis)
        if len(span) < 2:
            raise scope.fail(f"a ramp needs at least two {axis}s; use a step")
        done = np.clip((scope.labels(axis) - span.start) / (len(span) - 1), 0, 1)
        return self.start * (1 - done) + self.to * done


class Step(Shape):
    """`from` before a year or age, and `to` from it on."""

    shape: Literal["step"] = "step"
    start: float = Field(alias="from")
    to: float
    year: int | None = Field(None, ge=0, le=1_000_000)
    age: int | None = Field(None, ge=0, le=1_000_000)

    @model_validator(mode="after")
    def _one_axis(self) -> Self:
        self.exactly_one("year", "age")
        return self

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        labels = scope.labels(_axis_named(self.year, self.age, scope))
        return np.where(labels < (self.year or self.age or 0), self.start, self.to)


class TopHat(Shape):
    """One value inside a span of years or ages, and another outside it."""

    shape: Literal["top_hat"] = "top_hat"
    inside: float
    outside: float
    years: Span | None = None
    ages: Span | None = None

    @model_validator(mode="after")
    def _one_axis(self) -> Self:
        self.exactly_one("years", "ages")
        return self

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        labels = scope.labels(_axis_named(self.years, self.ages, scope))
        span = self.years or self.ages or range(0)
        return np.where((labels >= span.start) & (labels < span.stop), self.inside, self.outside)


class Drift(Shape):
    """Compound change at `rate` a year, after `year`."""

    shape: Literal["drift"] = "drift"
    rate: float = Field(gt=-1)
    start: float = Field(1.0, alias="from")
    year: int | None = Field(None, ge=0, le=1_000_000)

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        since = scope.labels("year") - (scope.years.start if self.year is None else self.year)
        return self.start * exp(np.maximum(since, 0) * math.log1p(self.rate))


class Logistic(Shape):
    """An ogive that is 0.5 at age `a50` and 0.95 at age `a95`."""

    shape: Literal["logistic"] = "logistic"
    a50: Parameter
    a95: Parameter

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        a50, a95 = self.a50.compact(scope), self.a95.compact(scope)
        if scope.draws is None and (a50 == a95).any():
            raise scope.at("a95").fail("should differ from a50; for a knife edge use a step")
        return 1 / (1 + exp(-math.log(19) * (scope.labels("age") - a50) / (a95 - a50)))


class Dome(Shape):
    """Two half normal curves that meet at 1 at age `peak`."""

    shape: Literal["dome"] = "dome"
    peak: Parameter
    sd_left: Annotated[Schedule, schedule_of("year", low=1e-6), AS_WRITTEN]
    sd_right: Annotated[Schedule, schedule_of("year", low=1e-6), AS_WRITTEN]

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        offset = scope.labels("age") - self.peak.compact(scope)
        sd = np.where(offset < 0, self.sd_left.compact(scope), self.sd_right.compact(scope))
        return exp(-np.square(offset / sd) / 2)


class VonBertalanffy(Shape):
    """w_inf (1 - exp(-k (age - t0)))^b"""

    shape: Literal["von_bertalanffy"] = "von_bertalanffy"
    w_inf: ByYear
    k: ByYear
    t0: Parameter = written(0)
    b: float = Field(3.0, gt=0)

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        age = np.maximum(scope.labels("age") - self.t0.compact(scope), 0)
        return self.w_inf.compact(scope) * power(1 - exp(-self.k.compact(scope) * age), self.b)


class WeightPower(Shape):
    """scale x (stock weight)^power, as in Lorenzen's natural mortality."""

    shape: Literal["weight_power"] = "weight_power"
    scale: ByYear
    power: float

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        if scope.weight is None:
            raise scope.fail(
                "weight_power is only for a population's m and maturity, "
                "and a fleet's selectivity and weight"
            )
        return self.scale.compact(scope) * power(scope.weight, self.power)


class RandomWalk(Shape):
    """Starts at `from`, and takes one step in each later year."""

    shape: Literal["random_walk"] = "random_walk"
    start: float = Field(alias="from")
    sigma: float = Field(ge=0)
    distribution: Literal["lognormal", "normal"] = "lognormal"
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _starts_inside(self) -> Self:
        if self._bounded(np.array(self.start)) != self.start:
            raise SettingError("from", f"should be between min and max, not {self.start:g}")
        return self

    def _bounded(self, values: Array) -> Array:
        low = -math.inf if self.min is None else self.min
        return np.clip(values, low, math.inf if self.max is None else self.max)

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        walk = self.sigma * scope.normal("year")
        lognormal = self.distribution == "lognormal"
        steps = exp(walk) if lognormal else walk.copy()
        walk[0] = self.start
        for y in range(1, len(walk)):
            walk[y] = self._bounded(walk[y - 1] * steps[y] if lognormal else walk[y - 1] + steps[y])
        return walk


class Resample(Shape):
    """Each year one of these values or rows of ages, at random. Without noise, their mean."""

    shape: Literal["resample"] = "resample"
    values: NumberTable
    source: str | None = None
    """Schedules with the same source, and as many rows, take the same one each year."""

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        rows = np.array(self.values, float).reshape(len(self.values), -1)
        if rows.shape[1] not in (1, len(scope.ages or [0])):
            raise scope.fail(f"has rows of {rows.shape[1]} values, which is not one for each age")
        if scope.draws is None:
            return rows.mean(axis=0)[None, :, None]
        return rows[_chosen_rows(len(rows), self.source, scope)[:, 0]].swapaxes(1, 2)


def _chosen_rows(count: int, source: str | None, scope: Scope) -> NDArray[np.int64]:
    """(year, 1, replicate)"""
    assert scope.draws is not None
    name = dotted(scope.key if source is None else ("resample", source))
    return (scope.draws.uniform(name, scope.years, range(1)) * count).astype(np.int64)


Signed = Annotated[Schedule, schedule_of("age", low=-math.inf), AS_WRITTEN]


class History(Shape):
    """A schedule of past years, and what follows it. By default its last values stay."""

    shape: Literal["history"] = "history"
    years: Span
    values: Signed
    """A schedule over those years."""
    until: int | None = Field(None, ge=0, le=1_000_000)
    """The last year to take from it; by default the last that it has."""
    resample: Span | None = None
    """Each later year is one of these, at random. Without noise, their mean."""
    source: str | None = None
    """As in the shape `resample`."""
    repeat: Span | None = None
    """Later years go through these in turn."""
    then: Signed | None = None
    """A schedule for the later years."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.at_most_one("resample", "repeat", "then")
        last = None if self.until is None else range(self.until, self.until + 1)
        for key, span in (("until", last), ("resample", self.resample), ("repeat", self.repeat)):
            within(span, self.years, key, "its years")
        return self

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        if scope.years.start < self.years.start:
            raise scope.at("years").fail(
                f"start in {self.years.start}, and leave out {scope.years.start}"
            )
        past = self.values.compact(replace(scope, years=self.years, weight=None))
        past = np.broadcast_to(past, (len(self.years), *past.shape[1:]))
        last = self.years[-1] if self.until is None else self.until
        years = np.array(scope.years)
        rows = np.minimum(years, last) - self.years.start
        if self.repeat is not None:
            turns = (years - self.repeat.start) % len(self.repeat) + self.repeat.start
            rows = np.where(years > last, turns - self.years.start, rows)
        if self.then is not None:
            later = self.then.compact(scope)
        elif self.resample is not None:
            later = self._resampled(past[positions(self.resample, self.years)], scope)
        else:
            return past[rows]
        return np.where(scope.labels("year") > last, later, past[rows])

    def _resampled(self, rows: Array, scope: Scope) -> Array:
        if scope.draws is None:
            return rows.mean(axis=0, keepdims=True)
        return np.take_along_axis(rows, _chosen_rows(len(rows), self.source, scope), axis=0)


class Uncertain(Shape):
    """`value` times exp(sum of z x mode), with one standard normal z for each mode and replicate.

    Schedules with the same `source` share those draws, and so can carry a joint covariance.
    """

    shape: Literal["uncertain"] = "uncertain"
    value: ByAge
    modes: list[Signed] = Field(max_length=500)
    source: str

    def __hash__(self) -> int:
        return hash((self.value, *self.modes, self.source))  # a list has none

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        value, modes = self.value.compact(scope), [mode.compact(scope) for mode in self.modes]
        if scope.draws is None or not modes:
            return value
        z = scope.draws.normal(dotted(("uncertain", self.source)), range(1), range(len(modes)))[0]
        return value * exp(
            sum((each * mode for each, mode in zip(z, modes, strict=True)), np.zeros(1))
        )


class Product(Shape):
    """An age vector times a year vector."""

    shape: Literal["product"] = "product"
    by_age: Annotated[Schedule, schedule_of("age"), AS_WRITTEN] = written(1)
    by_year: ByYear = written(1)

    def curve(self, scope: Scope, list_axis: Axis) -> Array:
        by_age = self.by_age.compact(replace(scope, along="age"))
        return by_age * self.by_year.compact(replace(scope, along="year"))
