"""`mcfish report`"""

from pathlib import Path, PurePath

from mcfish.cli.console import printable
from mcfish.reporting.study import write_report
from mcfish.stats.periods import Periods
from mcfish.store.location import Location
from mcfish.store.results import open_results


def report_store(store: str, output: Path | None, periods: Periods | None = None) -> None:
    location = Location.of(store)
    path = output or Path(f"{PurePath(location.url).name.removesuffix('.zarr')}.html")
    write_report(open_results(location), path, store=str(location), periods=periods)
    print(printable(f"Wrote {path}"))
