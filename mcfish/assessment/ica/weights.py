"""Weights by age or year, and settings that may differ between indices, as they are written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer

from mcfish.core.records import Array
from mcfish.core.settings import SettingError, describe, parsed_by, shown, under_key
from mcfish.errors import suggest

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
class Weights:
    """One number, a list in order, or a table by age or year in which the others have 1."""

    values: float | tuple[float, ...]
    labels: tuple[int, ...] | None = None

    @classmethod
    def read(cls, value: Any) -> "Weights":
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


def _written(value: Any) -> Any:
    return value.written() if isinstance(value, Weights | PerIndex) else value


@dataclass(frozen=True)
class PerIndex:
    """One value for every index, a list in their order, or a table by name."""

    values: Any
    names: tuple[str, ...] | None = None

    def written(self) -> Any:
        if not isinstance(self.values, tuple):
            return _written(self.values)
        values = [_written(each) for each in self.values]
        return values if self.names is None else dict(zip(self.names, values, strict=True))

    def spread(self, names: Sequence[str], key: str) -> list[Any]:
        """A value for each index, or None for one that a table leaves out."""
        if not isinstance(self.values, tuple):
            return [self.values] * len(names)
        if self.names is None:
            if len(self.values) != len(names):
                wanted = f"one value, or one for each of the {len(names)} indices in use"
                raise SettingError(key, f"should be {wanted}, not {len(self.values)} values")
            return list(self.values)
        for name in self.names:
            if name not in names:
                raise SettingError(key, f"no index '{name}' is in use; {suggest(name, names)}")
        table = dict(zip(self.names, self.values, strict=True))
        return [table.get(name) for name in names]


def _is_by_age(value: Any) -> bool:
    """A list of numbers, or a table whose keys are numbers, runs over ages and not indices."""
    if isinstance(value, dict):
        return all(map(_is_label, value))
    return not any(isinstance(each, list | dict) for each in value)


def per_index(read: Callable[[Any], Any], by_age: bool = False) -> Any:
    """Field annotation for a `PerIndex` whose values `read` checks."""

    def read_all(value: Any) -> PerIndex:
        if not isinstance(value, list | dict) or (by_age and _is_by_age(value)):
            return PerIndex(read(value))
        if isinstance(value, list):
            return PerIndex(tuple(read(each) for each in value))
        values = tuple(_read_under(name, read, each) for name, each in value.items())
        return PerIndex(values, tuple(map(str, value)))

    return parsed_by(read_all)


AS_WRITTEN = PlainSerializer(_written)
Weight = Annotated[float, parsed_by(read_weight)]
# `Any`, so that a model can give a plain number as the default.
ByLabel = Annotated[Any, parsed_by(Weights.read), AS_WRITTEN]
