"""What a study's report is made of: parts, with tables and figures that suit any size of grid."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.errors import DamagedStore, InputError
from mcfish.reporting.page import Block, Details, Paragraph, Picture, Section, Table
from mcfish.reporting.wording import Measure, about, levels_of, stocks_of
from mcfish.stats.formatting import percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Part:
    findings: Sequence[str] = ()
    sections: Sequence[Section] = ()
    cautions: Sequence[str] = ()
    """These come before every finding, wherever the part's sections stand."""
    leads: bool = False
    """Whether its findings are the report's. Those of other parts then open their own sections."""

    def with_findings_below(self) -> "Part":
        if not self.sections:
            return self
        first, *others = self.sections
        opened = Section(
            first.heading, [*map(Paragraph, filter(None, self.findings)), *first.blocks]
        )
        return Part((), [opened, *others], self.cautions)


Maker = Callable[[xr.Dataset], Part | None]
"""Gives None for a study that it does not apply to."""


def for_each_stock(ds: xr.Dataset, make: Callable[[str, xr.Dataset], Part | None]) -> Part | None:
    return joined({name: make(name, own) for name, own in stocks_of(ds)})


def joined(named: Mapping[str, Part | None]) -> Part | None:
    """One part from those of several stocks or periods, whose names then lead their findings."""
    parts = {name: part for name, part in named.items() if part}
    findings = [about(name, finding) for name, part in parts.items() for finding in part.findings]
    sections = [section for part in parts.values() for section in part.sections]
    cautions = [about(name, caution) for name, part in parts.items() for caution in part.cautions]
    return Part(findings, sections, cautions) if parts else None


Columns = Mapping[str, Sequence[str]]
"""By heading, a cell for each scenario."""

_MOST_OPEN = 24
_FIRST, _LAST = 10, 3
_MOST_ROWS = 2000


def with_errors(
    values: Iterable[float], errors: Iterable[float], text: Callable[[float], str] = percent
) -> list[str]:
    """Each value with its standard error, unless that is zero, as for a share of none."""
    return [
        text(value) + (f" ± {text(se).lstrip('+')}" if se > 0 else "")
        for value, se in zip(values, errors, strict=True)
    ]


def whole(counts: Iterable[int]) -> list[str]:
    return [f"{count:,}" for count in counts]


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
            effect.factor,
            str(effect.low),
            str(effect.high),
            measure.unit.gap(effect.change.value, effect.change.se).replace("percentage ", ""),
            "" if measure.is_clear(effect) or measure.means.single else "not clear",
        ]
        for measure in measures
        for effect in measure.effects
    ]
    caption = (
        "What each factor changes: the mean difference between its two most different levels, "
        "over scenarios that share their other levels."
    )
    headings = ["Measure", "Factor", "Lowest with", "Highest with", "Difference", ""]
    return [Table(headings, rows, caption, (0, 1, 2, 3, 5))] if rows else []


_MOST_PANELS = 6


def drawn(draw: Callable[[], "Figure"], caption: str, alt: str) -> Iterator[Picture]:
    """The figure, or nothing where the results have nothing for it to show."""
    try:
        figure = draw()
    except DamagedStore:
        raise
    except InputError:
        return
    yield Picture.of(figure, caption, alt)


def ends_of(measure: Measure) -> tuple[np.ndarray, str]:
    """Positions of the scenarios with results, or of the extremes; and words for a caption."""
    known = np.flatnonzero(measure.means.n)
    if len(known) <= _MOST_PANELS:
        return known, ""
    order = known[np.argsort(-np.abs(measure.means.mean[known]), kind="stable")]
    note = (
        f" Shown are the {_MOST_PANELS - 1} scenarios in which {measure.name} is largest, and "
        "last the one in which it is smallest."
    )
    return np.append(order[: _MOST_PANELS - 1], order[-1]), note


def at_ends(measure: Measure) -> tuple[xr.Dataset, str]:
    positions, note = ends_of(measure)
    return measure.ds.isel(scenario=positions), note
