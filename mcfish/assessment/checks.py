"""The refusals and warnings that several methods word alike."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.cells import list_cells, list_runs
from mcfish.core.records import Array, Data
from mcfish.core.settings import SettingError, describe
from mcfish.errors import warn

# A user who is to check what was left out needs nearly all of it.
_MOST_LISTED = 40


def source_of(data: Data, table: str) -> str:
    """The start of a message about a table: its file, if it came from one."""
    return f"{data.sources[table]}: " if table in data.sources else ""


def too_small(data: Data, method: str, least: str) -> SettingError:
    held = f"years {describe(data.years)} and ages {describe(data.ages)}"
    return SettingError((), f"{method} needs at least {least}, but has {held}")


def warn_of_cells(note: str, marked: NDArray[np.bool_], years: range, ages: range) -> None:
    if marked.any():
        warn(f"{note}, in {list_cells(marked, years, ages, _MOST_LISTED)}")


def warn_of_undetermined(data: Data, log_se: Mapping[str, Array]) -> None:
    """An infinite standard error marks a value that the data leave free."""
    for name, values in log_se.items():
        if (unknown := np.isinf(values[:, 0])).any():
            at, labels = ("at age", data.ages) if name == "survivors" else ("in", data.years)
            which = list_runs(np.array(labels)[unknown])
            warn(f"the data do not determine {name} {at} {which}; what is shown there is arbitrary")
