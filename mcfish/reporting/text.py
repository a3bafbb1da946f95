"""Tables drawn as text: plain, or in panels set side by side as far as the width allows."""

import math
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
from rich.cells import cell_len

from mcfish.reporting.page import Table
from mcfish.shell import printable
from mcfish.stats.formatting import level_text

WIDTH = 100
_MOST_ROWS = 50


def as_text(block: Table) -> str:
    """With its caption below, whose own line ends are kept."""
    caption = "\n".join(textwrap.fill(line, WIDTH) for line in block.caption.splitlines())
    return "\n\n".join(filter(None, [table(block.headings, block.rows), caption]))


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Columns aligned to the right. A long table shows its start and its end."""
    if len(rows) > _MOST_ROWS:
        rows = [*rows[: _MOST_ROWS - 5], ["..."] * len(headings), *rows[-4:]]
    lines = [
        [" ".join(printable(level_text(cell)).split()) for cell in row] for row in (headings, *rows)
    ]
    columns = map(aligned, zip(*lines, strict=True))
    return "\n".join("  ".join(line) for line in zip(*columns, strict=True))


def aligned(cells: Sequence[str], *, left: bool = False) -> list[str]:
    width = max(map(cell_len, cells))
    gaps = (" " * (width - cell_len(cell)) for cell in cells)
    return [cell + gap if left else gap + cell for cell, gap in zip(cells, gaps, strict=True)]


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


@dataclass(frozen=True)
class Panel:
    """Lines of one width: two of headings, and then one for each row."""

    lines: list[str]

    @property
    def width(self) -> int:
        return cell_len(self.lines[0])


def wrapped(start: Panel, panels: list[Panel], width: int) -> Iterator[str]:
    shown = [start]
    for panel in panels:
        if len(shown) > 1 and sum(each.width + 3 for each in shown) + panel.width > width:
            yield _side_by_side(shown)
            shown = [start]
        shown.append(panel)
    yield _side_by_side(shown)


def opening(title: str, cautions: Sequence[str], width: int) -> list[str]:
    """The paragraphs that come before any table."""
    warnings = [textwrap.fill(f"Caution: {plain(caution)}", width) for caution in cautions]
    return [plain(title), *warnings] if title.strip() else warnings


def has_spread(rows: pd.DataFrame) -> bool:
    return bool((rows["n"] > 1).any())


def with_se(
    rows: pd.DataFrame, heading: str, name: str, text: Callable[..., str], *sign: str
) -> list[list[str]]:
    """A statistic's column and, unless there is one replicate, that of its standard error."""
    values = aligned([heading, *(text(value, *sign) for value in rows[name])])
    errors = ("" if math.isnan(se) else f"({text(se)})" for se in rows[f"{name}_se"])
    return [values, aligned(["(se)", *errors])] if has_spread(rows) else [values]


def label_column(heading: str, values: pd.Series) -> list[str]:
    flags = pd.api.types.is_bool_dtype(values)
    cells = [plain(level_text(value)) for value in values]
    left = flags or not pd.api.types.is_numeric_dtype(values)
    return aligned([plain(heading), *cells], left=left)


def panel_of(heading: str, columns: list[list[str]]) -> Panel:
    gap = " " if heading else "  "
    return Panel(aligned([heading, *(gap.join(row) for row in zip(*columns, strict=True))]))


def _side_by_side(panels: list[Panel]) -> str:
    ruled = ([*panel.lines[:2], "-" * panel.width, *panel.lines[2:]] for panel in panels)
    return "\n".join("   ".join(row).rstrip() for row in zip(*ruled, strict=True))


def plain(text: str) -> str:
    """A user's text may hold codes that a terminal would obey, or letters that it cannot show."""
    shown = "".join(each if each.isprintable() else " " for each in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "replace").decode(encoding)
