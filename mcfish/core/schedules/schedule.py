"""How a schedule is read from a study file and evaluated over years and ages."""

import functools
import math
from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from mcfish.core.records import Array
from mcfish.core.settings import (
    Choice,
    Key,
    SettingError,
    Settings,
    defined,
    dotted,
    overlap,
    parse,
    parse_choice,
    parsed_by,
    positions,
    shown,
)
from mcfish.numerics.random import Draws

Axis = Literal["year", "age"]

Result = TypeVar("Result")

SHAPES: dict[str, Any] = {}
"""The model of each shape by name, filled by the module `shapes`."""


@dataclass(frozen=True)
class Scope:
    """Where a schedule is evaluated."""

    years: range
    ages: range | None
    """None for a setting that cannot vary by age."""
    draws: Draws | None = None
    """None leaves all noise out."""
    key: Key = ()
    """Names the setting in errors, and names its source of random numbers."""
    along: Axis | None = None
    """The axis of a list or ramp, where `by_year` or `by_age` has fixed it."""
    weight: Array | None = None
    """Stock weights over these years and ages, for shapes that depend on them."""
    part: range | None = None
    """The years that are wanted now, if not all. Shapes and noise still span all `years`."""
    memo: dict[Any, Any] = field(default_factory=dict, compare=False)
    """What has been worked out over all the years, for the other parts."""

    def within(self, part: range) -> "Scope":
        return replace(self, part=part)

    @property
    def wanted(self) -> range:
        return self.years if self.part is None else overlap(self.years, self.part)

    def once(self, what: object, work: "Callable[[Scope], Result]") -> "Result":
        """`work` over all the years. For a part it is remembered, under `what` and the key."""
        if self.part is None:
            return work(self)
        if (name := (what, self.key, self.years, self.ages)) not in self.memo:
            self.memo[name] = work(replace(self, part=None))
        return self.memo[name]

    def cut(self, values: Array) -> Array:
        """The wanted years of values over all, which may be alike and so have one row."""
        return values if len(values) == 1 else values[positions(self.wanted, self.years)]

    def at(self, *names: str) -> "Scope":
        return replace(self, key=(*self.key, *names))

    def of(self, key: Key) -> "Scope":
        return replace(self, key=key)

    def fail(self, problem: str) -> SettingError:
        return SettingError(self.key, problem)

    def span(self, axis: Axis) -> range:
        if axis == "year":
            return self.years
        if self.ages is None:
            raise self.fail("can vary by year but not by age")
        return self.ages

    def labels(self, axis: Axis) -> Array:
        """The years or ages, shaped to broadcast over (year, age, replicate)."""
        return np.array(self.span(axis), float).reshape(
            (-1, 1, 1) if axis == "year" else (1, -1, 1)
        )

    def normal(self, *axes: Axis) -> Array:
        """This key's standard normal draws, independent along `axes`; zero without noise."""
        years = self.years if "year" in axes else range(1)
        ages = self.span("age") if "age" in axes else range(1)
        if self.draws is None:
            return np.zeros((len(years), len(ages), 1))
        return self.draws.normal(dotted(self.key), years, ages)


@dataclass(frozen=True)
class Schedule:
    """A parsed schedule, which knows its own key and the values it may take."""

    name: str
    shape: Any
    written: Any
    axis: Axis
    """The axis of a plain list. A schedule by year cannot vary by age."""
    low: float
    high: float

    def __hash__(self) -> int:
        return hash((self.name, self.shape))

    def compact(self, scope: Scope) -> Array:
        """Values as (year, age, replicate), each axis of length one unless they vary along it."""
        return scope.cut(scope.once(self.name, self._in_all_years))

    def _in_all_years(self, scope: Scope) -> Array:
        scope = scope.at(self.name)
        if self.axis == "year":
            scope = replace(scope, ages=None, weight=None)
        with np.errstate(all="ignore"):
            values = self.shape.evaluate(scope, self.axis)
        if scope.draws is not None:
            return np.clip(values, self.low, self.high)  # only noise can leave the range
        wrong = values[~(np.isfinite(values) & (values >= self.low) & (values <= self.high))]
        if wrong.size:
            raise scope.fail(f"should be {self._allowed()}, not {wrong[0]:g}")
        return values

    def on(self, scope: Scope) -> Array:
        """Values for every year, and for every age unless the schedule is by year."""
        values = self.compact(scope)
        ages = 1 if self.axis == "year" or scope.ages is None else len(scope.ages)
        return np.broadcast_to(values, (len(scope.wanted), ages, values.shape[2]))

    def _allowed(self) -> str:
        if self.high < math.inf:
            return f"between {self.low:g} and {self.high:g}"
        return "a finite number" if self.low < 0 else f"at least {self.low:g}"


def _parse_shape(value: object) -> Any:
    if isinstance(value, dict):
        product = "by_age" in value or "by_year" in value
        return parse_choice(SHAPES, "shape", value, default="product" if product else None)
    try:
        if isinstance(value, list):
            return parse(SHAPES["list"], {"values": value})
        if type(value) in (int, float):
            return parse(SHAPES["constant"], {"value": value})
    except SettingError as error:
        raise SettingError((), error.problem) from None
    raise SettingError((), f"should be a number, a list or a shape, not {shown(value)}")


def read_schedule(
    name: str, value: object, axis: Axis, low: float = 0.0, high: float = math.inf
) -> Schedule:
    shape = _parse_shape(value)
    return Schedule(
        name, shape, shape.dump() if isinstance(value, dict) else value, axis, low, high
    )


Numbers = list[float] | list[list[float]]
SCHEDULE = defined("schedule", float, Numbers, defined("shape", Choice("shape", SHAPES)))


def schedule_of(axis: Axis, low: float = 0.0, high: float = math.inf) -> PlainValidator:
    """Field annotation: read a schedule with this list axis and range."""

    def read(value: object, info: ValidationInfo) -> Schedule:
        return read_schedule(str(info.field_name), value, axis, low, high)

    return parsed_by(read, SCHEDULE)


AS_WRITTEN = PlainSerializer(lambda schedule: schedule.written)

ByAge = Annotated[Schedule, schedule_of("age"), AS_WRITTEN]
ByYear = Annotated[Schedule, schedule_of("year"), AS_WRITTEN]
ShareByAge = Annotated[Schedule, schedule_of("age", high=1.0), AS_WRITTEN]
ShareByYear = Annotated[Schedule, schedule_of("year", high=1.0), AS_WRITTEN]
SampleSize = Annotated[Schedule, schedule_of("year", high=1e9), AS_WRITTEN]
Parameter = Annotated[Schedule, schedule_of("year", low=-math.inf), AS_WRITTEN]


def check_schedules(settings: Settings, scope: Scope, only: Container[str] | None = None) -> None:
    """Evaluate each schedule of one table without noise, so that its mistakes show."""
    for name, value in vars(settings).items():
        if isinstance(value, Schedule) and (only is None or name in only):
            _check(value, scope.years, scope.ages, scope.key)


@functools.lru_cache(maxsize=4096)
def _check(schedule: Schedule, years: range, ages: range | None, key: Key) -> None:
    # The scenarios of a grid share most of their schedules, so each is checked once.
    schedule.compact(Scope(years, ages, key=key))
