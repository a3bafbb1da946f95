"""Columns in panels, each under a heading, set side by side as far as the width allows."""

import math
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
from rich.cells import cell_len

from mcfish.cli.tables import aligned
from mcfish.stats.formatting import level_text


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
    warnings = [textwrap.fill(f"Caution: {plain(each)}", width) for each in cautions]
    return [plain(title), *warnings] if title.strip() else warnings


def has_spread(rows: pd.DataFrame) -> bool:
    return bool((rows["n"] > 1).any())


def se_column(values: pd.Series, text: Callable[[float], str]) -> list[str]:
    return aligned(["(se)", *("" if math.isnan(se) else f"({text(se)})" for se in values)])


def column(heading: str, values: pd.Series) -> list[str]:
    flags = pd.api.types.is_bool_dtype(values)
    cells = [plain(level_text(each)) for each in values]
    left = flags or not pd.api.types.is_numeric_dtype(values)
    return aligned([plain(heading), *cells], left=left)


def panel_of(heading: str, columns: list[list[str]]) -> Panel:
    gap = " " if heading else "  "
    return Panel(aligned([heading, *(gap.join(row) for row in zip(*columns, strict=True))]))


def _side_by_side(panels: list[Panel]) -> str:
    ruled = ([*each.lines[:2], "-" * each.width, *each.lines[2:]] for each in panels)
    return "\n".join("   ".join(row).rstrip() for row in zip(*ruled, strict=True))


def plain(text: str) -> str:
    """A user's text may hold codes that a terminal would obey, or letters that it cannot show."""
    shown = "".join(each if each.isprintable() else " " for each in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "replace").decode(encoding)
