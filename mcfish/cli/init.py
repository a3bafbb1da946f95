"""`mcfish init`"""

import tomllib
from pathlib import Path
from typing import Any

from mcfish.cli.console import tell
from mcfish.errors import InputError
from mcfish.formats.saving import is_empty
from mcfish.formats.text import read_text
from mcfish.shell import command_line
from mcfish.study.draws import as_written, save_draws
from mcfish.study.load import bundled_studies, find_study, load_experiment, read_experiment
from mcfish.study.writing import edited, save_study, to_toml


def init_study(
    name: str | None,
    stocks: list[str],
    tuning: list[Path],
    all_fleets: bool,
    changes: dict[str, Any],
    output: Path | None,
    **conditioning: Any,
) -> None:
    if stocks[1:] and name is None:
        raise InputError(
            "several stocks go with a study that has as many: "
            "mcfish init STUDY --from NAME=STOCK --from NAME=STOCK"
        )
    if stocks:
        stem = Path(stocks[0]).resolve().stem if name is None else f"{Path(name).stem}-conditioned"
        path = output or Path(f"{stem}.toml")
        _conditioned(name, stocks, tuning, all_fleets, path, changes=changes, **conditioning)
    elif tuning or all_fleets:
        raise InputError("--tuning and --all-fleets go with --from")
    elif any(value is not None for value in conditioning.values()):
        raise InputError("--truth, --draws and --future go with --from")
    elif name is not None:
        found = find_study(name)
        text, path = found.text, output or Path(f"{found.name}.toml")
        document = load_experiment(name, changes).document if changes or "[draws]" in text else {}
        _write(edited(text, as_written(document)) if changes else text, path)
        if str(path) != "-":
            save_draws(document, path.parent)
    elif changes or output:
        raise InputError(f"name a study to copy ({', '.join(bundled_studies())}), or give --from")
    else:
        _list_studies()


def init_files(name: str, changes: dict[str, Any], folder: Path) -> None:
    """The data of a study's first realisation, as a working group would have them."""
    from mcfish.formats import write_lowestoft
    from mcfish.numerics.random import Draws
    from mcfish.simulation import observe

    study = load_experiment(name, changes)
    if folder.exists() and not is_empty(folder):
        raise InputError(f"{folder}: exists already; choose a new folder")
    data = observe(study.scenario(0), Draws(study.seed, range(1)))
    if data.structure != "age":
        raise InputError(f"{study.origin}: has no ages, so its data are not Lowestoft files")
    write_lowestoft(data, folder, f"Simulated stock ({study.name})")
    fit = command_line("assess", folder / "index.txt")
    tell(f"Wrote simulated data to {folder}. Fit them with: {fit}")


def _list_studies() -> None:
    studies = bundled_studies()
    width = max(map(len, studies))
    for name, path in studies.items():
        print(f"{name:{width}}  {tomllib.loads(read_text(path))['title']}")
    tell("\nCopy one with: mcfish init NAME")


def _conditioned(
    name: str | None,
    stocks: list[str],
    tuning: list[Path],
    all_fleets: bool,
    path: Path,
    **options: Any,
) -> None:
    from mcfish.conditioning import condition, truth_beside_fit
    from mcfish.formats import read_stock
    from mcfish.study.conditioning.stocks import COMMENT

    named = name is not None and "stocks" in read_experiment(name).document
    pairs = [given.partition("=")[::2] if named else ("", given) for given in stocks]
    for stock, source in pairs:
        if not source or len(dict(pairs)) < len(pairs):
            raise InputError(f"--from {stock}: give each stock of the study once, as NAME=STOCK")
    read = {stock: read_stock(source, tuning, all_fleets=all_fleets) for stock, source in pairs}
    printed = str(path) == "-"
    made = condition(read if named else read[""], None if printed else path, study=name, **options)
    for line in truth_beside_fit(made).splitlines():
        tell(line)
    if printed:  # with its draws in it, as there is no folder for them
        print(to_toml(made.document, COMMENT), end="")
    else:
        draws = made.document.get("draws")
        beside = f", and its draws to {path.parent / draws['file']}" if draws else ""
        tell(f"\nWrote {path}{beside}. Run it with: {command_line('run', path)}")


def _write(text: str, path: Path) -> None:
    if str(path) == "-":
        print(text, end="")
        return
    save_study(path, text)
    tell(f"Wrote {path}. Run it with: {command_line('run', path)}")
