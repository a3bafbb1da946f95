"""Years, ages and cells in words, for messages."""

import numpy as np
from numpy.typing import NDArray

from mcfish.core.settings import describe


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
