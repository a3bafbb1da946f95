"""The base of every settings model, and errors that name the key at fault."""

import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)
from pydantic_core import CoreSchema

from mcfish.errors import InputError, suggest

Key = tuple[str, ...]
Model = TypeVar("Model", bound="Settings")


class SettingError(InputError):
    """A wrong setting. Each enclosing table adds its name to `key` as the error passes up."""

    def __init__(self, key: Key | str, problem: str) -> None:
        self.key = (key,) if isinstance(key, str) else key
        self.problem = problem
        super().__init__(self.key, problem)

    def __str__(self) -> str:
        return f"{dotted(self.key)}: {self.problem}" if self.key else self.problem

    def under(self, *parents: str) -> "SettingError":
        return SettingError((*parents, *self.key), self.problem)


@contextmanager
def under_key(*parents: str) -> Iterator[None]:
    """A `SettingError` from this block is of a key inside that table."""
    try:
        yield
    except SettingError as error:
        raise error.under(*parents) from None


@contextmanager
def from_origin(origin: str, *parents: str) -> Iterator[None]:
    """A `SettingError` from this block leaves as an `InputError` that names the input at fault."""
    try:
        yield
    except SettingError as error:
        raise InputError(f"{origin}: {error.under(*parents)}") from None


def refuse_unknown(keys: Iterable[Any], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            raise SettingError(str(key), f"unknown key; {suggest(str(key), known)}")


def dotted(key: Key) -> str:
    """A key as TOML writes it."""
    return ".".join(
        part if re.fullmatch(r"[\w-]+", part, re.ASCII) else json.dumps(part, ensure_ascii=False)
        for part in key
    )


def shown(value: object) -> str:
    """A value as the user wrote it, cut short if long."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."


def plain(value: object) -> Any:
    """Tuples and NumPy values from Python callers, as the types that TOML gives."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


class Settings(BaseModel):
    """One table of a study file."""

    model_config = ConfigDict(
        frozen=True, strict=True, allow_inf_nan=False, validate_default=True, extra="forbid"
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> Any:
        if isinstance(table, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            refuse_unknown(table, known)
        return table

    def dump(self) -> dict[str, Any]:
        """The table with every default filled in."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def at_most_one(self, *names: str) -> None:
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            raise SettingError(given[1], f"give {given[0]} or {given[1]}, not both")

    def exactly_one(self, *names: str) -> None:
        self.at_most_one(*names)
        if all(getattr(self, name) is None for name in names):
            raise SettingError((), f"needs {' or '.join(names)}")


def parse(model: type[Model], table: object) -> Model:
    """Validate a table, or raise a `SettingError` for its first mistake."""
    try:
        return model.model_validate(table)
    except ValidationError as failure:
        error = failure.errors(include_url=False)[0]
    key = tuple(part for part in error["loc"] if isinstance(part, str))
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        raise cause.under(*key)
    if error["type"] == "missing":
        raise SettingError(key, "missing")
    is_table = error["type"] in ("model_type", "dict_type")
    message = "should be a table" if is_table else re.sub(r"^\w+ should", "should", error["msg"])
    raise SettingError(key, f"{message}, not {shown(error['input'])}")


def parse_choice(
    models: Mapping[str, type[Model]], tag: str, table: object, default: str | None = None
) -> Model:
    """Validate a table with the model that its key `tag` names."""
    if not isinstance(table, dict):
        raise SettingError((), f"should be a table, not {shown(table)}")
    if tag not in table:
        _refuse_misspelt(models, tag, table, default is None)
    name = table.get(tag, default)
    if name is None:
        raise SettingError(tag, f"missing; choose from {', '.join(models)}")
    if not isinstance(name, str) or name not in models:
        raise SettingError(tag, f"unknown {tag} {shown(name)}; {suggest(str(name), models)}")
    return parse(models[name], table)


def _refuse_misspelt(
    models: Mapping[str, type[Settings]], tag: str, table: dict[Any, Any], any_key: bool
) -> None:
    """A misspelt tag would be reported as missing, or its model's keys as unknown."""
    fields = (each for model in models.values() for each in model.model_fields.items())
    known = dict.fromkeys(field.alias or name for name, field in fields)
    for key in (str(key) for key in table if key not in known):
        hint = suggest(key, known)
        if hint == suggest(tag, known) or (any_key and hint.startswith("did")):
            raise SettingError(key, f"unknown key; {hint}")


Form = Any
"""A type that says how a value is written in a study file. A tuple is a list of that length."""


@dataclass(frozen=True, eq=False)
class Choice:
    """A table whose key `tag` names its model."""

    tag: str
    models: Mapping[str, type[Settings]]
    shared: type[Settings] | None = None
    """Where users can add their own: the model whose keys those have too."""


@dataclass(frozen=True, eq=False)
class Definition:
    """Forms that the schema writes out once, under this name."""

    name: str
    forms: tuple[Form | Choice, ...]


def defined(name: str, *forms: Form | Choice) -> Form:
    """Any of these forms. A form that many keys share, or that holds itself, needs a name."""
    return Annotated[Any, Definition(name, forms)]


def one_of(*names: str) -> Form:
    return Literal[names]


class _Reader(PlainValidator):
    """The field's type is for type checkers: pydantic neither checks nor dumps by it."""

    def __get_pydantic_core_schema__(self, _: object, handler: GetCoreSchemaHandler) -> CoreSchema:
        return super().__get_pydantic_core_schema__(Any, handler)


def parsed_by(read: Callable[..., object], form: Form = Any) -> PlainValidator:
    """Field annotation: validate with `read`, which raises `SettingError`.

    `form` is how the value is written, where that is not the field's own type.
    """
    return _Reader(read, json_schema_input_type=form)


def written(value: object) -> Any:
    """A default as a study file would give it. The field's reader makes it the field's type."""
    return Field(value)


AS_TABLE = PlainSerializer(lambda settings: settings.dump())
"""Field annotation: dump all keys of a value that is a subclass of the declared model."""

# Wide enough for any calendar, and for ages in months; narrow enough that nothing overflows.
_LABEL_LIMIT = 1_000_000


def _span(value: object) -> range:
    pair = isinstance(value, list) and len(value) == 2 and all(type(x) is int for x in value)
    if not (pair and isinstance(value, list)):
        raise SettingError((), f"should be two whole numbers, [first, last], not {shown(value)}")
    if not 0 <= value[0] <= value[1] <= _LABEL_LIMIT:
        raise SettingError((), f"should be [first, last] with 0 <= first <= last, not {value}")
    return range(value[0], value[1] + 1)


Span = Annotated[
    range,
    parsed_by(_span, defined("span", tuple[int, int])),
    PlainSerializer(lambda span: [span[0], span[-1]]),
]
"""Years or ages, written `[first, last]`."""


def describe(span: range) -> str:
    return f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span.start)


def within(span: range | None, whole: range, key: Key | str, what: str) -> range:
    """`span`, checked to lie inside `whole`; `whole` if there is no span."""
    if span is None:
        return whole
    if span.start < whole.start or span.stop > whole.stop:
        raise SettingError(key, f"{describe(span)} is outside {what}, {describe(whole)}")
    return span


def overlap(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))


def positions(part: range, whole: range) -> slice:
    """Where the labels `part` lie on an axis labelled `whole`."""
    return slice(part.start - whole.start, part.start - whole.start + len(part))


def shares_by_name(
    given: Mapping[str, Mapping[str, float]], rows: Sequence[str], columns: Sequence[str]
) -> dict[str, dict[str, float]]:
    """A full matrix whose rows sum to one. A row's own column takes the rest, if not given."""
    for row, shares in given.items():
        if row not in rows:
            raise SettingError(row, f"is not a unit here; {suggest(row, rows)}")
        for column in (column for column in shares if column not in columns):
            raise SettingError((row, column), f"is not a stock; {suggest(column, columns)}")
    matrix = {}
    for row in rows:
        shares = given.get(row, {})
        full = {row: max(1 - sum(shares.values()), 0.0), **shares}
        if abs(sum(full.values()) - 1) > 1e-6:
            raise SettingError(
                row, f"the shares sum to {sum(full.values()):g}, and should sum to 1"
            )
        matrix[row] = {column: float(full.get(column, 0)) for column in columns}
    return matrix
