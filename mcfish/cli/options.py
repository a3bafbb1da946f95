"""The arguments and options that several commands take, and how they are read."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mcfish.errors import InputError

StudyName = Annotated[
    str, Argument(metavar="STUDY", help="A study file, or the name of a bundled study.")
]
LoopPeriods = Annotated[
    list[str] | None,
    Option(metavar="[NAME=]FIRST-LAST", help="Years of a closed loop to pool. Repeatable."),
]
StoreName = Annotated[str, Argument(metavar="STORE", help="A store: a path or a URL.")]
StockPath = Annotated[
    Path, Argument(metavar="STOCK", help="A folder, or an index, CSV, Excel, R or other file.")
]
Folder = Annotated[
    Path | None, Option("--output", "-o", metavar="DIR", help="A folder for the results.")
]
Method = Annotated[str, Option(metavar="NAME", help="A method, such as xsa or sca, or your own.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a setting; the value is TOML. Repeatable."),
]
Replicates = Annotated[int | None, Option(metavar="N", help="Replicates of each scenario.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of all random draws.")]
Tuning = Annotated[
    list[Path] | None, Option(metavar="FILE", help="A tuning file in place of the stock's own.")
]
AllFleets = Annotated[
    bool, Option("--all-fleets", help="Also read fleets beyond a tuning file's declared number.")
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Size of the local cluster; by default one a core.")
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A running Dask scheduler, by address or scheduler file."),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]


def _load_plugins(files: list[Path] | None) -> None:
    for file in files or ():
        from mcfish.plugins.registry import load_file

        load_file(file)


Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin",
        metavar="FILE",
        callback=_load_plugins,
        help="Run a Python file of your own estimators or harvest rules. Repeatable.",
    ),
]


def changes_from(assignments: list[str] | None, **flags: Any) -> dict[str, Any]:
    from mcfish.study.document import parse_assignment, with_given

    return with_given(dict(map(parse_assignment, assignments or ())), flags)


def settings_from(assignments: list[str] | None) -> dict[str, Any]:
    from mcfish.study.document import assign, parse_key

    settings: dict[str, Any] = {}
    for key, value in changes_from(assignments).items():
        settings = assign(settings, parse_key(key), value)
    return settings


def parse_periods(texts: Sequence[str] | None) -> dict[str, tuple[int, int]] | None:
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
