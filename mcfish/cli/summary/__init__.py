"""`mcfish summary`: a study's headline statistics as a table, CSV or JSON."""

import json
import math
import re
import shutil
import sys
from collections.abc import Sequence

import xarray as xr

from mcfish.cli.console import tell
from mcfish.cli.summary.diagnostics import diagnostic_tables
from mcfish.cli.summary.errors import errors_text
from mcfish.cli.summary.loop import loop_text
from mcfish.cli.summary.ranking import ranking_text
from mcfish.errors import InputError
from mcfish.formats.saving import write_csv
from mcfish.reporting.cautions import cautions
from mcfish.stats.periods import Periods
from mcfish.stats.reading import check_name, check_results, is_closed_loop
from mcfish.stats.summaries import Summary, summarise, summarise_loop, unknown_risks
from mcfish.stats.warning_signs import is_ranked

FORMATS = ("table", "csv", "json")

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
    first = cautions(ds) + (unknown_risks(summary.table) if of_loop else [])
    if format == "csv":
        for each in first:
            tell(f"caution: {each}")
        write_csv(summary.table, sys.stdout)
    elif format == "json":
        print(_json(summary, first))
    else:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else _WIDTH
        print((loop_text if of_loop else errors_text)(summary, min(width, _WIDTH), first))
        for extra in () if quantities or year is not None else diagnostic_tables(ds):
            print(f"\n{extra}")
        if is_ranked(ds) and not quantities and year is None:
            print(f"\n{ranking_text(ds)}")
        if of_loop and _has_open_loops(ds):
            print("\nSome scenarios or stocks have no loop. Errors in the last assessed year:\n")
            print(errors_text(summarise(ds, None, None, brief=True), min(width, _WIDTH)))


def _has_open_loops(ds: xr.Dataset) -> bool:
    first = ds.isel(replicate=0, missing_dims="ignore")
    return bool(((first["status"] > 0) & first["advised_catch"].isnull().all("year")).any())


def _json(summary: Summary, first: list[str]) -> str:
    def strict(value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    records = summary.table.to_dict("records")
    rows = [{name: strict(value) for name, value in row.items()} for row in records]
    document: dict[str, object] = {"title": summary.title, "factors": [*summary.factors.values()]}
    document |= {"control": summary.control, "cautions": first, "rows": rows}
    return json.dumps(document, indent=2, allow_nan=False)
