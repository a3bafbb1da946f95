"""Settings with a schedule for each of some named areas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import PlainSerializer, ValidationInfo

from mcfish.core.records import Array
from mcfish.core.schedules import Schedule, Scope
from mcfish.core.schedules.schedule import SCHEDULE, read_schedule
from mcfish.core.settings import SettingError, defined, parsed_by, shown, under_key
from mcfish.errors import suggest
from mcfish.numerics.arrays import stack


@dataclass(frozen=True)
class AreaSchedules:
    name: str
    schedules: tuple[Schedule, ...]
    """Each is named after its area."""

    def on(self, areas: Sequence[str], scope: Scope, years: int | None = None) -> Array:
        """(area, year, age, replicate), and zero for an area that is not named.

        With `years`, only so many are kept, though all are checked.
        """
        scope, given = scope.at(self.name), {schedule.name: schedule for schedule in self.schedules}
        for name in (name for name in given if name not in areas):
            known = suggest(name, areas) if any(areas) else "the population has no areas"
            raise scope.at(name).fail(f"unknown area; {known}")
        absent = np.broadcast_to(0.0, (len(scope.wanted), len(scope.span("age")), 1))
        return stack(
            [(given[name].on(scope) if name in given else absent)[:years] for name in areas]
        )


def _read(value: object, info: ValidationInfo) -> AreaSchedules:
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        value = dict.fromkeys(names, 1)
    if not isinstance(value, dict):
        raise SettingError((), f"should be like {{ north = 1, south = 0.5 }}, not {shown(value)}")
    schedules = []
    for name, each in value.items():
        with under_key(name):
            schedules.append(read_schedule(name, each, "age"))
    return AreaSchedules(str(info.field_name), tuple(schedules))


ByArea = Annotated[
    AreaSchedules,
    parsed_by(_read, defined("by_area", str, list[str], dict[str, SCHEDULE])),
    PlainSerializer(
        lambda areas: {schedule.name: schedule.written for schedule in areas.schedules}
    ),
]
"""A table of areas and their schedules. A name, or a list of names, gives those areas 1."""
