"""Gaps in real tables, which simulated ones never have."""

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Data
from mcfish.core.settings import describe
from mcfish.errors import InputError, warn

_TABLE_NAMES = {
    "stock_wt": "stock weight",
    "maturity": "maturity",
    "f_before_spawning": "the share of F before spawning",
    "m_before_spawning": "the share of M before spawning",
}


def _runs(labels: NDArray[np.int64]) -> str:
    runs = np.split(labels, np.flatnonzero(np.diff(labels) > 1) + 1)
    return ", ".join(describe(range(run[0], run[-1] + 1)) for run in runs)


def list_cells(marked: NDArray[np.bool_], years: range, ages: range, most: int = 6) -> str:
    """Marked (year, age) cells in words, with neighbouring years that are alike joined."""
    groups: list[tuple[range, str]] = []
    for year, row in zip(years, marked, strict=True):
        if row.any():
            which = (
                "all ages" if row.all() and row.size > 1 else f"age {_runs(np.array(ages)[row])}"
            )
            joins = groups and groups[-1][0].stop == year and groups[-1][1] == which
            groups.append((range(groups.pop()[0].start if joins else year, year + 1), which))
    text = ", ".join(f"{describe(span)} ({which})" for span, which in groups[:most])
    return text + (f" and more, {marked.sum()} cells in all" if len(groups) > most else "")


def _source(data: Data, table: str) -> str:
    return f"{data.sources[table]}: " if table in data.sources else ""


def require_complete_tables(data: Data, method: str) -> None:
    """Refuse gaps in catch or M, and warn of those that only leave SSB unknown."""
    missing_m = np.isnan(data.biology.m[..., 0])
    if missing_m.any():
        where = "" if missing_m.all() else f" in {list_cells(missing_m, data.years, data.ages)}"
        raise InputError(
            f"{_source(data, 'm')}natural mortality is missing{where}; "
            "give it with the setting m, such as m=0.2"
        )
    missing = np.isnan(data.catch_n[..., 0])
    if missing.any():
        raise InputError(
            f"{_source(data, 'catch_n')}catch is missing in "
            f"{list_cells(missing, data.years, data.ages)}, and {method} needs a full table; "
            "the settings years and ages can leave those cells out"
        )
    for table, name in _TABLE_NAMES.items():
        missing = np.isnan(getattr(data.biology, table)[..., 0])
        if missing.any():
            cells = list_cells(missing, data.years, data.ages)
            warn(f"{_source(data, table)}{name} is missing in {cells}, so SSB is unknown there")
