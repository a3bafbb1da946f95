"""The refusals and warnings that several methods word alike."""

from collections.abc import Container, Mapping

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array, Data
from mcfish.core.settings import SettingError, describe
from mcfish.errors import InputError, warn


def list_runs(labels: NDArray[np.int64]) -> str:
    runs = np.split(labels, np.flatnonzero(np.diff(labels) > 1) + 1)
    return ", ".join(describe(range(run[0], run[-1] + 1)) for run in runs)


def list_cells(marked: NDArray[np.bool_], years: range, ages: range, most: int = 6) -> str:
    """Marked (year, age) cells in words, with neighbouring years that are alike joined."""
    groups: list[tuple[range, str]] = []
    for year, row in zip(years, marked, strict=True):
        if row.any():
            which = (
                "all ages"
                if row.all() and row.size > 1
                else f"age {list_runs(np.array(ages)[row])}"
            )
            joins = groups and groups[-1][0].stop == year and groups[-1][1] == which
            groups.append((range(groups.pop()[0].start if joins else year, year + 1), which))
    text = ", ".join(f"{describe(span)} ({which})" for span, which in groups[:most])
    return text + (f" and more, {marked.sum()} cells in all" if len(groups) > most else "")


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


def warn_of_unusable(data: Data, used: Container[int], method: str, years: str) -> None:
    """The indices that a method by true age leaves out. `used` are the positions of the others."""
    for at, index in enumerate(data.indices):
        if index.ages is None:
            warn(f"'{index.name}' is left out: {method} cannot use a biomass index")
        elif at not in used:
            warn(f"'{index.name}' is left out: it has no true age in {years}")


def warn_of_undetermined(data: Data, log_se: Mapping[str, Array]) -> None:
    """An infinite standard error marks a value that the data leave free."""
    for name, values in log_se.items():
        if (unknown := np.isinf(values[:, 0])).any():
            at, labels = ("at age", data.ages) if name == "survivors" else ("in", data.years)
            which = list_runs(np.array(labels)[unknown])
            warn(f"the data do not determine {name} {at} {which}; what is shown there is arbitrary")


_TABLE_NAMES = {
    "stock_wt": "stock weight",
    "maturity": "maturity",
    "f_before_spawning": "the share of F before spawning",
    "m_before_spawning": "the share of M before spawning",
}


def require_complete_tables(data: Data, method: str, catch_too: bool) -> None:
    """Refuse gaps that the method cannot bear, and warn of those that only leave SSB unknown."""
    missing_m = np.isnan(data.biology.m[..., 0])
    if missing_m.any():
        where = "" if missing_m.all() else f" in {list_cells(missing_m, data.years, data.ages)}"
        raise InputError(
            f"{source_of(data, 'm')}natural mortality is missing{where}; "
            "give it with the setting m, such as m=0.2 (for init and stress, assessment.m=0.2)"
        )
    missing = np.isnan(data.catch_n[..., 0])
    if missing.any() and catch_too:
        raise InputError(
            f"{source_of(data, 'catch_n')}catch is missing in "
            f"{list_cells(missing, data.years, data.ages)}, and {method} needs a full table; "
            "the settings years and ages can leave those cells out"
        )
    for table, name in _TABLE_NAMES.items():
        missing = np.isnan(getattr(data.biology, table)[..., 0])
        if missing.any():
            cells = list_cells(missing, data.years, data.ages)
            warn(f"{source_of(data, table)}{name} is missing in {cells}, so SSB is unknown there")
