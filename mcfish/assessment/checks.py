"""The refusals and warnings that several methods word alike."""

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.cells import list_cells
from mcfish.core.records import Data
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
