"""`mcfish summary`"""

import shutil
import sys
from collections.abc import Sequence

import xarray as xr

from mcfish.cli.console import tell
from mcfish.formats.saving import write_csv
from mcfish.reporting.evaluation import Evaluation, has_search
from mcfish.reporting.summary import Overview
from mcfish.reporting.text import WIDTH
from mcfish.stats.periods import Periods
from mcfish.stats.reading import check_name


def print_summary(
    ds: xr.Dataset,
    format: str = "table",
    quantities: Sequence[str] | None = None,
    year: int | None = None,
    periods: Periods | None = None,
) -> None:
    check_name(format, ("table", "csv", "json"), "format")
    if format == "table" and not (quantities or year or periods) and has_search(ds):
        print(*Evaluation(ds).paragraphs(), sep="\n\n")
        return
    overview = Overview.of(ds, quantities, year, periods, brief=format == "table")
    if format == "csv":
        for caution in overview.cautions:
            tell(f"caution: {caution}")
        write_csv(overview.summary.table, sys.stdout)
    elif format == "json":
        print(overview.to_json())
    else:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else WIDTH
        print(*overview.paragraphs(min(width, WIDTH)), sep="\n\n")
