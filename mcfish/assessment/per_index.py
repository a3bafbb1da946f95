"""Settings that may differ between indices, and the readers of their values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from pydantic import PlainSerializer, PlainValidator

from mcfish.core.records import Data
from mcfish.core.settings import Form, SettingError, parsed_by, shown, under_key
from mcfish.errors import suggest

Value = TypeVar("Value")
Missing = TypeVar("Missing")


@dataclass(frozen=True)
class PerIndex(Generic[Value]):
    """One value for every index, a list in their order, or a table by name."""

    values: tuple[Value, ...]
    names: tuple[str, ...] | None = None
    for_all: bool = False

    def written(self) -> object:
        values = [_written(value) for value in self.values]
        if self.for_all:
            return values[0]
        return values if self.names is None else dict(zip(self.names, values, strict=True))

    def among(self, names: Sequence[str], key: str, otherwise: Missing) -> list[Value | Missing]:
        """A value for each of these indices, and `otherwise` for one that a table leaves out."""
        if self.for_all:
            return [self.values[0]] * len(names)
        if self.names is None:
            if len(self.values) != len(names):
                wanted = f"the {len(names)} indices {', '.join(names)}"
                raise SettingError(key, f"has {len(self.values)} values for {wanted}")
            return list(self.values)
        for name in self.names:
            if name not in names:
                raise SettingError(key, f"no index '{name}' is in use; {suggest(name, names)}")
        table = dict(zip(self.names, self.values, strict=True))
        return [table.get(name, otherwise) for name in names]


def for_each_index(
    setting: PerIndex[Value] | None, key: str, data: Data, otherwise: Missing
) -> list[Value | Missing]:
    """The value of an optional setting for each of the data's indices."""
    names = [index.name for index in data.indices]
    return [otherwise for _ in names] if setting is None else setting.among(names, key, otherwise)


def per_index(
    read: Callable[[Any], object],
    form: Form = float,
    is_one_value: Callable[[Any], bool] = lambda _: False,
) -> PlainValidator:
    """Field annotation for a `PerIndex` whose values, each of this `form`, `read` checks.

    `is_one_value` tells a list or table that is itself one value, for all indices.
    """

    def read_named(name: object, value: object) -> object:
        with under_key(str(name)):
            return read(value)

    def read_all(given: object) -> PerIndex[object]:
        if not isinstance(given, list | dict) or is_one_value(given):
            return PerIndex((read(given),), for_all=True)
        if isinstance(given, list):
            return PerIndex(tuple(map(read, given)))
        values = tuple(read_named(name, value) for name, value in given.items())
        return PerIndex(values, tuple(map(str, given)))

    return parsed_by(read_all, form | list[form] | dict[str, form])


def number_in(low: float, high: float) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        if type(value) not in (int, float) or not low <= value <= high:
            raise SettingError(
                (), f"should be a number from {low:g} to {high:g}, not {shown(value)}"
            )
        return float(value)

    return read


def _written(value: Any) -> object:
    return value.written() if hasattr(value, "written") else value


AS_WRITTEN = PlainSerializer(_written)
IndexWeights = Annotated[PerIndex[float], per_index(number_in(0, 1e6)), AS_WRITTEN]
