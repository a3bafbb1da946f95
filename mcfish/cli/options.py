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
Method = Annotated[
    str | None, Option(metavar="NAME", help="Such as xsa, the default, or sca; or your own.")
]
Saved = Annotated[
    Path | None,
    Option("--settings", metavar="FILE", help="A fit's settings.toml, in place of typing them."),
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
TruthMethod = Annotated[
    str | None,
    Option(metavar="METHOD", help="The method whose fit is the truth, if not the one tested."),
]
HistoryDraws = Annotated[
    int | None,
    Option(metavar="N", help="Draw N histories from the fit's uncertainty, such as 1000."),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Size of the local cluster; by default one a core.")
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A running Dask scheduler, by address or scheduler file."),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]


_METHOD = ("method", "assessment.method")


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


def with_saved(
    file: Path | None, method: str | None, changes: dict[str, Any], *tables: str
) -> dict[str, Any]:
    """The changes, after the file's settings of the method and those of its other `tables`."""
    from mcfish.core.settings import dotted
    from mcfish.study.spelling import read_settings

    saved = {
        dotted((table, key)): value
        for table in ("assessment", *tables)
        for key, value in (read_settings(file, table) if file else {}).items()
    }
    named = [given[key] for given in (saved, changes) for key in _METHOD if key in given]
    if len(methods := {*map(str, named), *filter(None, [method])}) > 1:
        where = f"{file} and the command" if file else "--method and --set"
        raise InputError(f"method: {where} name {' and '.join(sorted(methods))}; choose one")
    chosen = {"assessment.method": method} if method else {}
    return {key: saved[key] for key in saved if key not in changes} | changes | chosen


def settings_from(
    file: Path | None, method: str | None, assignments: list[str] | None, *tables: str
) -> tuple[str, dict[str, Any]]:
    """The method and the keywords of a fit."""
    from mcfish.study.spelling import for_a_fit

    settings = for_a_fit(with_saved(file, method, changes_from(assignments), *tables))
    return settings.pop("method", "xsa"), settings


def own_options(settings: dict[str, Any], command: str) -> dict[str, Any]:
    """Take the command's own table out of the keywords of a fit."""
    from mcfish.core.settings import SettingError

    options = settings.pop(command, {})
    if taken := settings.keys() & {"stock", "options"}:
        raise SettingError(
            min(taken), f"is not a setting here; the command's own begin with {command}."
        )
    if not isinstance(options, dict):
        raise SettingError(command, "should be a table")
    return options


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


def numbers_from(flag: str, text: str | None) -> list[float] | None:
    """A list with commas. One of thousands would be read as two numbers, and is refused."""
    if text is None:
        return None
    words = [word.strip() for word in text.strip("[] ").split(",")]
    try:
        if not any(re.fullmatch(r"0\d+", word) for word in words):
            return [float(word) for word in words]
    except ValueError:
        pass
    raise InputError(
        f"{flag} should be numbers with commas between them, and none inside: {text!r}"
    )
