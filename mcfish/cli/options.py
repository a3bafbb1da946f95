"""The arguments and options that several commands take, and how they are read."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

StudyName = Annotated[
    str, Argument(metavar="STUDY", help="A study file, or the name of a bundled study.")
]
LoopPeriods = Annotated[
    list[str] | None,
    Option(metavar="[NAME=]FIRST-LAST", help="Years of a closed loop to pool. Repeatable."),
]
StoreName = Annotated[str, Argument(metavar="STORE", help="A store: a path or a URL.")]
StockPath = Annotated[
    Path, Argument(metavar="STOCK", help="An index file, a SAM folder, a CSV or an ASPIC file.")
]
Folder = Annotated[
    Path | None, Option("--output", "-o", metavar="DIR", help="A folder for the results.")
]
Method = Annotated[
    str, Option(metavar="NAME", help="xsa, sca, ica, tsa, csa, production or your own.")
]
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
    from mcfish.study.document import parse_assignment

    given = {key: value for key, value in flags.items() if value is not None}
    return dict(map(parse_assignment, assignments or ())) | given


def settings_from(assignments: list[str] | None) -> dict[str, Any]:
    from mcfish.study.document import assign, parse_key

    settings: dict[str, Any] = {}
    for key, value in changes_from(assignments).items():
        settings = assign(settings, parse_key(key), value)
    return settings
