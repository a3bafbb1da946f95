"""Tables by scenario and by factor that stay readable however large the grid."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.reporting.comparing import Measure
from mcfish.reporting.page import Block, Details, Table
from mcfish.reporting.wording import levels_of
from mcfish.stats.formatting import percent

Columns = Mapping[str, Sequence[str]]
"""By heading, a cell for each scenario."""

_MOST_OPEN = 24
_FIRST, _LAST = 10, 3
_MOST_ROWS = 2000


def cells(
    values: Iterable[float], errors: Iterable[float], text: Callable[[float], str] = percent
) -> list[str]:
    """Each value with its standard error, unless that is zero, as for a share of none."""
    return [
        text(value) + (f" ± {text(se).lstrip('+')}" if se > 0 else "")
        for value, se in zip(values, errors, strict=True)
    ]


def whole(counts: Iterable[int]) -> list[str]:
    return [f"{each:,}" for each in counts]


def by_scenario(
    ds: xr.Dataset, columns: Columns, caption: str, rank: Array, ranked_by: str
) -> list[Block]:
    """A short table whole. Of a long one, those that `rank` highest and lowest, then all, closed.

    `ranked_by` completes "the 10 scenarios with the largest".
    """
    count = ds.sizes["scenario"]
    if count <= _MOST_OPEN:
        return [_table(ds, columns, range(count), caption)]
    order = np.argsort(-rank, kind="stable").tolist()
    known = order[: np.count_nonzero(~np.isnan(rank))]
    ends, which = known, f"The scenarios with results, in falling order of {ranked_by}."
    if len(known) > _FIRST + _LAST:
        ends = known[:_FIRST] + known[-_LAST:]
        which = f"The {_FIRST} scenarios with the largest {ranked_by}, then the {_LAST} smallest."
    rows, title = range(count), f"All {count:,} scenarios"
    if count > _MOST_ROWS:
        title = f"The first {_MOST_ROWS:,} of {count:,} in that order; mcfish summary gives all"
    every = _table(ds, columns, order[:_MOST_ROWS] if count > _MOST_ROWS else rows, caption)
    first = [_table(ds, columns, ends, f"{caption} {which}")] if ends else []
    return [*first, Details(title, [every])]


def leaders(ds: xr.Dataset, columns: Columns, order: Sequence[int], caption: str) -> list[Block]:
    """The first of these scenarios, where `by_scenario` would fold them away."""
    if ds.sizes["scenario"] <= _MOST_OPEN or not order:
        return []
    return [_table(ds, columns, order[:_FIRST], caption)]


def _table(ds: xr.Dataset, columns: Columns, rows: Iterable[int], caption: str) -> Table:
    levels = levels_of(ds)
    every = [list(map(str, ds["scenario"].values)), *levels.values(), *columns.values()]
    body = [[column[at] for column in every] for at in rows]
    return Table(["Scenario", *levels, *columns], body, caption, range(1, 1 + len(levels)))


def by_factor(measures: Sequence[Measure]) -> list[Block]:
    """Each factor's effect on each measure, where there are factors to compare."""
    if not measures or len(levels_of(measures[0].ds)) < 2:
        return []
    rows = [
        [
            measure.name.removeprefix("the "),
            each.factor,
            str(each.low),
            str(each.high),
            measure.unit.gap(each.change.value, each.change.se).replace("percentage ", ""),
            "" if measure.is_clear(each) or measure.means.single else "not clear",
        ]
        for measure in measures
        for each in measure.effects
    ]
    caption = (
        "What each factor changes: the mean difference between its two most different levels, "
        "over scenarios that share their other levels."
    )
    headings = ["Measure", "Factor", "Lowest with", "Highest with", "Difference", ""]
    return [Table(headings, rows, caption, (0, 1, 2, 3, 5))] if rows else []
