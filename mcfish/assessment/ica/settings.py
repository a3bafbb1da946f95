"""The settings of ICA."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainSerializer, model_validator

from mcfish.assessment.per_index import (
    AS_WRITTEN,
    PerIndex,
    number_in,
    per_index,
)
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessment.small_catches import SmallCatch
from mcfish.core.records import Array
from mcfish.core.settings import (
    SettingError,
    Settings,
    describe,
    one_of,
    parse,
    parsed_by,
    shown,
    under_key,
    written,
)

# Further apart than this, the lighter data would drown in the rounding errors of the heavier.
_LIGHTEST, _HEAVIEST = 1e-4, 1e4


def read_weight(value: Any) -> float:
    if type(value) not in (int, float) or not (value == 0 or _LIGHTEST <= value <= _HEAVIEST):
        limits = f"{_LIGHTEST:g} to {_HEAVIEST:g}"
        raise SettingError((), f"should be 0 or a number from {limits}, not {shown(value)}")
    return float(value)


def _read_under(key: object, read: Callable[[Any], Any], value: object) -> Any:
    with under_key(str(key)):
        return read(value)


def _is_label(key: object) -> bool:
    return str(key).isascii() and str(key).isdigit()


@dataclass(frozen=True)
class WeightTable:
    """One number, a list in order, or a table by age or year in which the others have 1."""

    values: float | tuple[float, ...]
    labels: tuple[int, ...] | None = None

    @classmethod
    def read(cls, value: Any) -> "WeightTable":
        if isinstance(value, list):
            return cls(tuple(read_weight(each) for each in value))
        if not isinstance(value, dict):
            return cls(read_weight(value))
        for key in value:
            if not _is_label(key):
                raise SettingError(str(key), "should be an age or a year, as in { 1 = 0.1 }")
        weights = tuple(_read_under(key, read_weight, each) for key, each in value.items())
        return cls(weights, tuple(int(key) for key in value))

    def written(self) -> Any:
        if not isinstance(self.values, tuple):
            return self.values
        if self.labels is None:
            return list(self.values)
        return dict(zip(map(str, self.labels), self.values, strict=True))

    def over(self, labels: range, key: tuple[str, ...], what: str) -> Array:
        """A table may name labels that are not among these: the data can grow or shrink."""
        if not isinstance(self.values, tuple):
            return np.full(len(labels), self.values)
        if self.labels is not None:
            table = dict(zip(self.labels, self.values, strict=True))
            return np.array([table.get(label, 1.0) for label in labels])
        if len(self.values) != len(labels):
            wanted = f"{len(labels)} values, for {what} {describe(labels)}"
            raise SettingError(key, f"should have {wanted}, not {len(self.values)}")
        return np.array(self.values)


def _is_by_age(value: Any) -> bool:
    """A list of numbers, or a table whose keys are numbers, runs over ages and not indices."""
    if isinstance(value, dict):
        return all(map(_is_label, value))
    return not any(isinstance(each, list | dict) for each in value)


_BY_LABEL = float | list[float] | dict[str, float]
Weight = Annotated[float, parsed_by(read_weight)]
ByLabel = Annotated[WeightTable, parsed_by(WeightTable.read, _BY_LABEL), AS_WRITTEN]
ByIndexAndAge = Annotated[
    PerIndex[WeightTable], per_index(WeightTable.read, _BY_LABEL, _is_by_age), AS_WRITTEN
]


_MODELS = ("absolute", "linear", "power")
Label = Annotated[int, Field(ge=0, le=1_000_000)]


_share = number_in(0, 1)


def _model(value: Any) -> str:
    if value not in _MODELS:
        raise SettingError((), f"should be one of {', '.join(_MODELS)}, not {shown(value)}")
    return str(value)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise SettingError((), f"should be true or false, not {shown(value)}")
    return value


class IcaIndexSettings(Settings):
    """All that is said of one index. What it leaves out comes from the settings for all."""

    name: str | None = None
    kind: Literal["numbers_at_age", "ssb"] | None = None
    """Checked against the data."""
    file: str | None = None
    """A note of where the index comes from. It is not read."""
    first_age: Label | None = None
    last_age: Label | None = None
    last_age_is_plus_group: bool | None = None
    timing: Annotated[float, parsed_by(_share)] | None = None
    catchability: Annotated[str, parsed_by(_model, one_of(*_MODELS))] | None = None
    weight: Weight | None = None
    weight_by_age: ByLabel | None = None
    age_correlation: Annotated[float, parsed_by(_share)] | None = None
    effective_weight_by_age: ByLabel | None = None


def _index_tables(value: Any) -> tuple[IcaIndexSettings, ...]:
    if isinstance(value, dict) and all(isinstance(each, dict) for each in value.values()):
        value = [table | {"name": name} for name, table in value.items()]
    if not (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
        raise SettingError((), f"should be a table for each index, not {shown(value)}")
    tables = []
    for number, table in enumerate(value, start=1):
        with under_key(str(table.get("name", number))):
            tables.append(parse(IcaIndexSettings, table))
    return tuple(tables)


IndexTables = Annotated[
    tuple[IcaIndexSettings, ...],
    parsed_by(_index_tables, list[IcaIndexSettings] | dict[str, IcaIndexSettings]),
    PlainSerializer(lambda tables: [t.dump() for t in tables]),
]


class StockRecruitTerm(Settings):
    weight: Weight = 0.1
    lag_years: Label | None = None
    """From spawning to the first age. By default it is that age."""


class IcaSettings(AssessmentSettings):
    method: Literal["ica"] = "ica"
    first_age: Label | None = Field(None, exclude=True)
    """With `plus_group`, ICA's way of writing `ages`."""
    separable_years: int | None = Field(None, ge=2, le=1_000_000)
    """By default 6, or all the years if there are fewer."""
    reference_age: Label | None = None
    """Where selection is 1. By default it is the middle true age."""
    selection_last_true_age: float = Field(1.0, ge=0.01, le=20)
    catch_weight_by_age: ByLabel = written(1.0)
    catch_weight_by_year: ByLabel = written(1.0)
    negligible_catch: SmallCatch = "auto"
    """No cohort, and no plus group, is raised from a catch this small. The original has 0.1."""
    interpolate_catch: bool = False
    """Whether missing catches get stand-ins from the years on either side."""
    stock_recruit: StockRecruitTerm | None = None
    catchability: Annotated[PerIndex[str], per_index(_model, one_of(*_MODELS)), AS_WRITTEN] = (
        written("linear")
    )
    index_weight: Annotated[PerIndex[float], per_index(read_weight), AS_WRITTEN] = written(1.0)
    weight_by_age: ByIndexAndAge | None = None
    age_correlation: Annotated[PerIndex[float], per_index(_share), AS_WRITTEN] = written(0.0)
    effective_weight_by_age: ByIndexAndAge | None = None
    """The weights as they enter the fit, in place of the three settings above."""
    last_age_is_plus_group: Annotated[PerIndex[bool], per_index(_flag, bool), AS_WRITTEN] | None = (
        None
    )
    """By default it is, in an index that reaches the plus group of the catch."""
    index_timing: Annotated[PerIndex[float], per_index(_share), AS_WRITTEN] | None = None
    """By default the middle of the index's season."""
    indices: IndexTables | None = None
    tol: float = Field(1e-12, ge=0)
    """Limit on the share by which one more step would lower the sum of squares."""
    maxit: int = Field(300, ge=1, le=1_000_000)

    @model_validator(mode="before")
    @classmethod
    def _ages_from_ends(cls, table: Any) -> Any:
        if not isinstance(table, dict) or (first := table.get("first_age")) is None:
            return table
        if table.get("ages") is not None:
            raise SettingError("first_age", "give ages or first_age, not both")
        last = table.get("plus_group")
        if type(first) is not int or type(last) is not int or not 0 <= first <= last:
            problem = "give first_age and plus_group as whole numbers in order, or ages"
            raise SettingError("first_age", problem)
        return table | {"ages": [first, last]}

    def of_indices(self, names: list[str]) -> list[IcaIndexSettings]:
        """The settings of each index in use. Its own table overrides those for all."""
        tables: list[dict[str, Any]] = [{} for _ in names]
        for key, value in vars(self).items():
            if isinstance(value, PerIndex):
                for table, each in zip(tables, value.among(names, key, None), strict=True):
                    table[key.removeprefix("index_")] = each
        if self.indices:
            given = tuple(index.name for index in self.indices)
            if set(given) != {None} and len(set(given) - {None}) < len(given):
                raise SettingError("indices", "every table needs a name of its own, or none does")
            named = None if None in given else tuple(map(str, given))
            own = PerIndex(self.indices, named).among(names, "indices", None)
            for table, each in zip(tables, own, strict=True):
                table |= {k: v for k, v in (vars(each) if each else {}).items() if v is not None}
        return [IcaIndexSettings.model_construct(**table) for table in tables]
