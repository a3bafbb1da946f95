"""Tables that give each replicate its own values, and are too large to write in a study file."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer

from mcfish.core.records import Array
from mcfish.core.schedules.schedule import Scope
from mcfish.core.settings import SettingError, describe, parsed_by, shown
from mcfish.errors import suggest

DrawTables = Mapping[str, NDArray[np.floating[Any]]]
"""By name, each as (draw, year, age). An axis has length one where its values are alike."""

_AT_HAND: ContextVar[Callable[[], DrawTables]] = ContextVar("draws", default=dict)


@contextmanager
def naming(tables: Callable[[], DrawTables]) -> Iterator[None]:
    """The schedules that are read in this block can name those tables."""
    token = _AT_HAND.set(tables)
    try:
        yield
    finally:
        _AT_HAND.reset(token)


@dataclass(frozen=True, eq=False)
class DrawTable:
    name: str
    values: NDArray[np.floating[Any]]

    def factors(self, scope: Scope) -> Array:
        """(year, age, replicate). Replicates beyond the last draw start again from the first."""
        count, years, ages = self.values.shape
        for axis, length, span in (("year", years, scope.years), ("age", ages, scope.ages)):
            if length not in (1, len(span or [0])):
                wanted = f"{axis}s {describe(span)} need {len(span)}" if span else "it takes one"
                raise scope.fail(f"the table '{self.name}' has {length} {axis}s, but {wanted}")
        if scope.draws is None:
            return np.ones((1, 1, 1))
        chosen = self.values[np.array(scope.draws.replicates) % count]
        return np.array(np.moveaxis(chosen, 0, -1), float, order="C")


def _named(name: object) -> DrawTable:
    if not isinstance(name, str):
        raise SettingError((), f"should name a table of the study's draws, not {shown(name)}")
    if not (tables := _AT_HAND.get()()):
        raise SettingError((), f"names the table '{name}', but the study has no [draws]")
    if name not in tables:
        raise SettingError((), f"the draws have no table '{name}'; {suggest(name, tables)}")
    return DrawTable(name, tables[name])


NamedDraws = Annotated[DrawTable, parsed_by(_named, str), PlainSerializer(lambda table: table.name)]
