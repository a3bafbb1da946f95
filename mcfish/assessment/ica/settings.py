"""The settings of ICA."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainSerializer, model_validator

from mcfish.assessment.ica.weights import (
    AS_WRITTEN,
    ByLabel,
    PerIndex,
    Weight,
    Weights,
    per_index,
    read_weight,
)
from mcfish.assessment.series import number_in
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessment.small_catches import SmallCatch
from mcfish.core.settings import SettingError, Settings, parse, parsed_by, shown, under_key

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


class IndexSettings(Settings):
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
    catchability: Annotated[str, parsed_by(_model)] | None = None
    weight: Weight | None = None
    weight_by_age: ByLabel | None = None
    age_correlation: Annotated[float, parsed_by(_share)] | None = None
    effective_weight_by_age: ByLabel | None = None


def _index_tables(value: Any) -> tuple[IndexSettings, ...]:
    if isinstance(value, dict) and all(isinstance(each, dict) for each in value.values()):
        value = [table | {"name": name} for name, table in value.items()]
    if not (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
        raise SettingError((), f"should be a table for each index, not {shown(value)}")
    tables = []
    for number, table in enumerate(value, start=1):
        with under_key(str(table.get("name", number))):
            tables.append(parse(IndexSettings, table))
    return tuple(tables)


IndexTables = Annotated[
    Any, parsed_by(_index_tables), PlainSerializer(lambda tables: [t.dump() for t in tables])
]


class StockRecruit(Settings):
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
    catch_weight_by_age: ByLabel = 1.0
    catch_weight_by_year: ByLabel = 1.0
    negligible_catch: SmallCatch = "auto"
    """No cohort, and no plus group, is raised from a catch this small. The original has 0.1."""
    interpolate_catch: bool = False
    """Whether missing catches get stand-ins from the years on either side."""
    stock_recruit: StockRecruit | None = None
    catchability: Annotated[Any, per_index(_model), AS_WRITTEN] = "linear"
    index_weight: Annotated[Any, per_index(read_weight), AS_WRITTEN] = 1.0
    weight_by_age: Annotated[Any, per_index(Weights.read, True), AS_WRITTEN] | None = None
    age_correlation: Annotated[Any, per_index(_share), AS_WRITTEN] = 0.0
    effective_weight_by_age: Annotated[Any, per_index(Weights.read, True), AS_WRITTEN] | None = None
    """The weights as they enter the fit, in place of the three settings above."""
    last_age_is_plus_group: Annotated[Any, per_index(_flag), AS_WRITTEN] | None = None
    """By default it is, in an index that reaches the plus group of the catch."""
    index_timing: Annotated[Any, per_index(_share), AS_WRITTEN] | None = None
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

    def of_indices(self, names: list[str]) -> list[IndexSettings]:
        """The settings of each index in use. Its own table overrides those for all."""
        tables: list[dict[str, Any]] = [{} for _ in names]
        for key, value in vars(self).items():
            if isinstance(value, PerIndex):
                for table, each in zip(tables, value.spread(names, key), strict=True):
                    table[key.removeprefix("index_")] = each
        if self.indices:
            given = tuple(each.name for each in self.indices)
            if set(given) != {None} and len(set(given) - {None}) < len(given):
                raise SettingError("indices", "every table needs a name of its own, or none does")
            own = PerIndex(self.indices, None if None in given else given).spread(names, "indices")
            for table, each in zip(tables, own, strict=True):
                table |= {k: v for k, v in (vars(each) if each else {}).items() if v is not None}
        return [IndexSettings.model_construct(**table) for table in tables]
