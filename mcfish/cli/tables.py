"""Plain tables and round figures for the terminal."""

from collections.abc import Sequence

from rich.cells import cell_len

from mcfish.cli.console import printable
from mcfish.stats.formatting import level_text

_MOST_ROWS = 50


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
