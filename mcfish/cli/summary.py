"""`mcfish summary`: a study's headline statistics as a table, CSV or JSON."""

import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr
from rich.cells import cell_len

from mcfish.analysis.formatting import HEADINGS, decimal, percent, rare, three_digits
from mcfish.analysis.loop_summary import summarise_loop
from mcfish.analysis.periods import Periods
from mcfish.analysis.ranking import is_ranked
from mcfish.analysis.results import check_name, check_results, is_closed_loop
from mcfish.analysis.summary import EFFORT, MISCLASSIFICATION, OUTCOMES, Summary, summarise
from mcfish.cli.summary_diagnostics import diagnostic_tables
from mcfish.cli.summary_ranking import ranking_text
from mcfish.errors import InputError
from mcfish.formats.csv_output import write_csv

FORMATS = ("table", "csv", "json")

_HEADINGS = HEADINGS | {MISCLASSIFICATION: "Wrong class, %", EFFORT: "Effort deviation"}
_WRONG = {"SSB": "wrong_ssb_only", "F": "wrong_f_only", "both": "wrong_both", "any": "wrong_any"}
_TROUBLES = {
    "capped": "share_capped",
    "fallback": "share_fallback",
    "failed": "share_failed",
    "unconv": "share_unconverged",
}
_WIDTH = 100


def parse_periods(texts: Sequence[str] | None) -> Periods | None:
    """From NAME=FIRST-LAST. A period with no name is called by its years."""
    periods: dict[str, tuple[int, int]] = {}
    for text in texts or ():
        name, _, span = (each.strip() for each in text.rpartition("="))
        years = re.fullmatch(r"([0-9]{1,9}) *- *([0-9]{1,9})", span)
        if years is None:
            raise InputError(f"--period should be like long=2010-2024 or 2010-2024, not {text!r}")
        if (name := name or span) in periods:
            raise InputError(f"--period names {name!r} twice")
        periods[name] = int(years[1]), int(years[2])
    return periods or None


def print_summary(
    ds: xr.Dataset,
    format: str = "table",
    quantities: Sequence[str] | None = None,
    year: int | None = None,
    periods: Periods | None = None,
) -> None:
    """Print relative errors in one year or, if none are asked for, a closed loop's performance."""
    check_name(format, FORMATS, "format")
    check_results(ds)
    of_loop = is_closed_loop(ds) and not quantities and year is None
    if periods and not is_closed_loop(ds):
        raise InputError("--period is for a closed loop, and this study has no [loop]; use --year")
    if periods and not of_loop:
        raise InputError("--quantity and --year give errors in one year, so cannot take --period")
    if of_loop:
        summary = summarise_loop(ds, periods)
    else:
        summary = summarise(ds, quantities, year, brief=format == "table")
    if format == "csv":
        write_csv(summary.table, sys.stdout)
    elif format == "json":
        print(_json(summary))
    else:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _WIDTH
        print((_loop_report if of_loop else _report)(summary, min(width, _WIDTH)))
        for extra in () if quantities or year is not None else diagnostic_tables(ds):
            print(f"\n{extra}")
        if is_ranked(ds) and not quantities and year is None:
            print(f"\n{ranking_text(ds)}")
        if of_loop and _has_open_loops(ds):
            print("\nSome scenarios or stocks have no loop. Errors in the last assessed year:\n")
            print(_report(summarise(ds, None, None, brief=True), min(width, _WIDTH)))


def _has_open_loops(ds: xr.Dataset) -> bool:
    first = ds.isel(replicate=0, missing_dims="ignore")
    return bool(((first["status"] > 0) & first["advised_catch"].isnull().all("year")).any())


def _json(summary: Summary) -> str:
    def strict(value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    records = summary.table.to_dict("records")
    rows = [{name: strict(value) for name, value in row.items()} for row in records]
    document: dict[str, object] = {"title": summary.title, "factors": [*summary.factors.values()]}
    document |= {"control": summary.control, "rows": rows}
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
    is_outcome = summary.table["quantity"].isin(OUTCOMES)
    errors, outcomes = summary.table[~is_outcome], summary.table[is_outcome]
    for table, note in (
        (errors, _error_note(errors)),
        (outcomes, _outcome_note(outcomes, summary.control)),
    ):
        if len(table):
            parts += [*_section(summary, table, width), textwrap.fill(note, width)]
    return "\n\n".join(parts)


def _section(summary: Summary, table: pd.DataFrame, width: int) -> Iterator[str]:
    # Quantities share rows when they have the same axes and either all have a year or none has.
    groups: dict[tuple[str, ...], list[pd.DataFrame]] = {}
    for _, rows in table.groupby("quantity", sort=False):
        axes = tuple(axis for axis in ("year", *summary.axes) if rows[axis].notna().any())
        groups.setdefault(axes, []).append(rows)
    for axes, quantities in groups.items():
        yield from _tables(summary.factors, axes, quantities, width)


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
    panels = []
    for rows in quantities:
        name = rows["quantity"].iloc[0]
        heading = _HEADINGS.get(name, _plain(name))
        heading += f" {first['year'].iloc[0]}" if one_year else ""
        columns = {MISCLASSIFICATION: _class_columns, EFFORT: _effort_columns}.get(
            name, _error_columns
        )
        own_n = [] if same_n else [_column("used", rows["n"])]
        panels.append(_panel(heading, [*own_n, *columns(rows)]))
    yield from _wrapped(start, panels, width)


def _wrapped(start: _Panel, panels: list[_Panel], width: int) -> Iterator[str]:
    shown = [start]
    for panel in panels:
        if len(shown) > 1 and sum(each.width + 3 for each in shown) + panel.width > width:
            yield _side_by_side(shown)
            shown = [start]
        shown.append(panel)
    yield _side_by_side(shown)


def _loop_report(summary: Summary, width: int) -> str:
    """Tables for each period and stock, as it is the scenarios that a reader compares."""
    parts = [_plain(summary.title)] if summary.title.strip() else []
    table = summary.table
    for _, period in table.groupby("period", sort=False):
        stocks = period.groupby("stock", sort=False) if "stock" in summary.axes else [("", period)]
        for stock, rows in stocks:
            named = {"#": "scenario", **summary.factors}
            labels = [_column(heading, rows[name]) for heading, name in named.items()]
            about = [str(stock), _period_heading(rows)]
            if rows["n"].nunique() == 1 and not rows["n_not_run"].any():
                about.append(f"{rows['n'].iloc[0]} replicate{'s' * _has_spread(rows)}")
            else:
                labels += [_column("used", rows["n"]), _column("not run", rows["n_not_run"])]
            parts.append(_plain(", ".join(filter(None, about))))
            parts += _wrapped(_panel("", labels), _loop_panels(rows), width)
    return "\n\n".join([*parts, textwrap.fill(_loop_note(table), width)])


def _period_heading(rows: pd.DataFrame) -> str:
    name, spans = rows["period"].iloc[0], rows[["first_year", "last_year"]].dropna()
    if len(spans.drop_duplicates()) != 1:
        return str(name)
    years = "-".join(map(str, spans.iloc[0]))
    return years if name == years else f"{name} ({years})"


def _loop_panels(rows: pd.DataFrame) -> list[_Panel]:
    def columns(text: Callable[[float], str], **names: str) -> list[list[str]]:
        found = []
        for heading, name in names.items():
            if name in rows:
                found.append(_aligned([heading, *map(text, rows[name])]))
                found += [_se_column(rows[f"{name}_se"], text)] if _has_spread(rows) else []
        return found

    def amounts(heading: str, name: str) -> list[list[str]]:
        return columns(three_digits(rows[name]), **{heading: name}) if name in rows else []

    troubles = {heading: name for heading, name in _TROUBLES.items() if (rows[name] > 0).any()}
    panels = {
        "Risk of SSB below Blim, %": columns(percent, **{k: f"risk{k}" for k in "123"}),
        "Catch": amounts("mean", "mean_catch") + columns(percent, AAV="catch_variability"),
        "True median": amounts("SSB", "median_ssb") + columns(decimal, F="median_fbar"),
        "Assessed/true": columns(decimal, median="median_ratio"),
        "Trouble, %": [
            _aligned([heading, *map(rare, rows[name])]) for heading, name in troubles.items()
        ],
    }
    return [_panel(heading, each) for heading, each in panels.items() if each]


def _loop_note(table: pd.DataFrame) -> str:
    notes = ["Monte Carlo standard errors are in brackets."] if _has_spread(table) else []
    notes.append(
        "Risk 1 is the mean yearly risk, 2 the risk of at least one year, 3 the worst year's."
        if "risk1" in table
        else "Risks need [reference_points] in the study."
    )
    notes.append("AAV: mean change in catch between years, in % of the mean catch.")
    if "ratio_of" in table:
        sizes = (name.replace("ssb", "SSB") for name in table["ratio_of"].unique())
        notes.append(f"Assessed/true: {' or else '.join(sizes)} in each fit's last data year.")
    if (table[list(_TROUBLES.values())] > 0).any(axis=None):
        notes.append(
            "Trouble: years with F capped or on the fallback TAC, and fits failed or unconverged."
        )
    return " ".join(notes)


def _count_columns(rows: pd.DataFrame, same_n: bool) -> list[list[str]]:
    troubles = {
        "unconv": rows["n_iteration_limit"] + rows["n_on_bound"],
        "failed": rows["n_failed"],
        "not run": rows["n_not_run"],
    }
    alone = (rows["n"] == 1).all() and not (troubles["failed"] + troubles["not run"]).any()
    counts = {"used": rows["n"]} if same_n and not alone else {}
    counts |= {name: each for name, each in troubles.items() if each.any()}
    return [_column(name, each) for name, each in counts.items()]


def _has_spread(rows: pd.DataFrame) -> bool:
    return bool((rows["n"] > 1).any())


def _error_columns(rows: pd.DataFrame) -> list[list[str]]:
    means = [percent(each, "+") for each in rows["mean_bias"]]
    if not _has_spread(rows):
        return [_aligned(["error", *means])]
    return [
        _aligned(["bias", *means]),
        _se_column(rows["mean_bias_se"], percent),
        _aligned(["sd", *map(percent, rows["error_sd"])]),
    ]


def _class_columns(rows: pd.DataFrame) -> list[list[str]]:
    columns = []
    for heading, name in _WRONG.items():
        columns.append(_aligned([f" {heading}", *map(percent, rows[name])]))
        if _has_spread(rows):
            columns.append(_se_column(rows[f"{name}_se"], percent))
    return columns


def _effort_columns(rows: pd.DataFrame) -> list[list[str]]:
    means = [decimal(each, "+") for each in rows["mean_deviation"]]
    if not _has_spread(rows):
        return [_aligned(["value", *means])]
    return [
        _aligned(["mean", *means]),
        _se_column(rows["mean_deviation_se"], decimal),
        _aligned(["sd", *map(decimal, rows["deviation_sd"])]),
    ]


def _se_column(values: pd.Series, text: Callable[[float], str]) -> list[str]:
    return _aligned(["(se)", *("" if math.isnan(se) else f"({text(se)})" for se in values)])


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


def _error_note(table: pd.DataFrame) -> str:
    spread = ": mean bias, its Monte Carlo (se), and sd between fits" if _has_spread(table) else ""
    note = f"Errors in % of the truth{spread}."
    if (table["n_iteration_limit"] + table["n_on_bound"]).any():
        note += " Unconverged fits (unconv) are among those used."
    return note


def _outcome_note(table: pd.DataFrame, control: dict[str, Any] | None) -> str:
    levels = ", ".join(f"{name} = {level}" for name, level in (control or {}).items())
    against = f"the control's assessment ({_plain(levels)})" if control else "the truth"
    meanings = {
        MISCLASSIFICATION: "Wrong class: for SSB only, F only, both, or any of these.",
        EFFORT: "Effort deviation: the effort multiplier that takes the advised catch, "
        "minus the one that the rule requires.",
    }
    return " ".join([f"Against {against}.", *map(meanings.__getitem__, table["quantity"].unique())])


def _plain(text: str) -> str:
    """A user's text may hold codes that a terminal would obey, or letters that it cannot show."""
    printable = "".join(each if each.isprintable() else " " for each in text)
    encoding = sys.stdout.encoding or "utf-8"
    return printable.encode(encoding, "replace").decode(encoding)
