"""`mcfish summary`: a study's headline statistics as a table, CSV or JSON."""

import json
import math
import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr
from rich.cells import cell_len

from mcfish.analysis.results import check_name
from mcfish.analysis.summary import Summary, summarise
from mcfish.formats.csv_output import write_csv

FORMATS = ("table", "csv", "json")

_HEADINGS = {
    "ssb": "SSB",
    "fbar": "Mean F",
    "recruits": "Recruits",
    "biomass": "Biomass",
    "n": "Numbers",
    "f": "F",
    "survivors": "Survivors",
    "target_f": "Target F",
    "tac": "TAC",
    "tac_year_ssb": "SSB in TAC year",
}
_WIDTH = 100


def print_summary(
    ds: xr.Dataset,
    format: str = "table",
    quantities: Sequence[str] | None = None,
    year: int | None = None,
) -> None:
    """Print relative errors in `year`, or in each scenario's last assessed year."""
    check_name(format, FORMATS, "format")
    summary = summarise(ds, quantities, year, brief=format == "table")
    if format == "csv":
        write_csv(summary.table, sys.stdout)
    elif format == "json":
        print(_json(summary))
    else:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _WIDTH
        print(_report(summary, min(width, _WIDTH)))


def _json(summary: Summary) -> str:
    def strict(value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    records = summary.table.to_dict("records")
    rows = [{name: strict(value) for name, value in row.items()} for row in records]
    document = {"title": summary.title, "factors": [*summary.factors.values()], "rows": rows}
    return json.dumps(document, indent=2, allow_nan=False)


@dataclass(frozen=True)
class _Panel:
    """Lines of one width: two of headings, and then one for each row."""

    lines: list[str]

    @property
    def width(self) -> int:
        return cell_len(self.lines[0])


def _report(summary: Summary, width: int) -> str:
    parts = [_plain(summary.title)] if summary.title.strip() else []
    # Quantities share rows when they have the same axes and either all have a year or none has.
    groups: dict[tuple[str, ...], list[pd.DataFrame]] = {}
    for _, rows in summary.table.groupby("quantity", sort=False):
        axes = tuple(axis for axis in ("year", *summary.axes) if rows[axis].notna().any())
        groups.setdefault(axes, []).append(rows)
    for axes, quantities in groups.items():
        parts += _tables(summary.factors, axes, quantities, width)
    return "\n\n".join([*parts, textwrap.fill(_note(summary.table), width)])


def _tables(
    factors: dict[str, str], axes: Sequence[str], quantities: list[pd.DataFrame], width: int
) -> Iterator[str]:
    """As many quantities to a table as fit, so that no line need be cut."""
    first = quantities[0]
    one_year = first["year"].nunique() == 1
    varying = [(axis, axis) for axis in axes if axis != "year" or not one_year]
    named = [("#", "scenario"), *factors.items(), *varying]
    labels = [_column(heading, first[name]) for heading, name in named]
    used = pd.concat([rows["n"].reset_index(drop=True) for rows in quantities], axis=1)
    same_n = bool((used.nunique(axis=1) == 1).all())
    start = _panel("", [*labels, *_count_columns(first, same_n)])
    shown = [start]
    for rows in quantities:
        name = rows["quantity"].iloc[0]
        heading = _HEADINGS.get(name, _plain(name))
        heading += f" {first['year'].iloc[0]}" if one_year else ""
        panel = _panel(heading, _error_columns(rows, same_n))
        if len(shown) > 1 and sum(each.width + 3 for each in shown) + panel.width > width:
            yield _side_by_side(shown)
            shown = [start]
        shown.append(panel)
    yield _side_by_side(shown)


def _count_columns(rows: pd.DataFrame, same_n: bool) -> list[list[str]]:
    troubles = {
        "unconv": rows["n_iteration_limit"] + rows["n_on_bound"],
        "failed": rows["n_failed"],
        "not run": rows["n_not_run"],
    }
    counts = {"used": rows["n"]} if same_n else {}
    counts |= {name: each for name, each in troubles.items() if each.any()}
    return [_column(name, each) for name, each in counts.items()]


def _error_columns(rows: pd.DataFrame, same_n: bool) -> list[list[str]]:
    errors = ["" if math.isnan(se) else f"({_percent(se)})" for se in rows["mean_bias_se"]]
    return [
        *([] if same_n else [_column("used", rows["n"])]),
        _aligned(["bias", *(_percent(each, "+") for each in rows["mean_bias"])]),
        _aligned(["(se)", *errors]),
        _aligned(["sd", *map(_percent, rows["error_sd"])]),
    ]


def _percent(share: float, sign: str = "") -> str:
    if math.isnan(share):
        return "-"
    return f"{100 * share:{sign}z.1{'f' if abs(share) < 1000 else 'e'}}"


def _column(heading: str, values: pd.Series) -> list[str]:
    flags = pd.api.types.is_bool_dtype(values)
    cells = [str(each).lower() if flags else _plain(str(each)) for each in values]
    left = flags or not pd.api.types.is_numeric_dtype(values)
    return _aligned([_plain(heading), *cells], left=left)


def _aligned(cells: list[str], *, left: bool = False) -> list[str]:
    width = max(map(cell_len, cells))
    gaps = (" " * (width - cell_len(cell)) for cell in cells)
    return [cell + gap if left else gap + cell for cell, gap in zip(cells, gaps, strict=True)]


def _panel(heading: str, columns: list[list[str]]) -> _Panel:
    gap = " " if heading else "  "
    return _Panel(_aligned([heading, *(gap.join(row) for row in zip(*columns, strict=True))]))


def _side_by_side(panels: list[_Panel]) -> str:
    ruled = ([*each.lines[:2], "-" * each.width, *each.lines[2:]] for each in panels)
    return "\n".join("   ".join(row).rstrip() for row in zip(*ruled, strict=True))


def _note(table: pd.DataFrame) -> str:
    note = "Errors in % of the truth: mean bias, its Monte Carlo (se), and sd between fits."
    if (table["n_iteration_limit"] + table["n_on_bound"]).any():
        note += " Unconverged fits (unconv) are among those used."
    return note


def _plain(text: str) -> str:
    """A user's text may hold codes that a terminal would obey, or letters that it cannot show."""
    printable = "".join(each if each.isprintable() else " " for each in text)
    encoding = sys.stdout.encoding or "utf-8"
    return printable.encode(encoding, "replace").decode(encoding)
