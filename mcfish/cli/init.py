"""`mcfish init`"""

import tomllib
from pathlib import Path
from typing import Any

from mcfish.cli.console import tell
from mcfish.errors import InputError
from mcfish.formats.saving import is_empty
from mcfish.formats.text import read_text
from mcfish.shell import command_line
from mcfish.study.load import bundled_studies, find_study, load_experiment, load_study
from mcfish.study.writing import edited, save_study


def init_study(
    name: str | None,
    stocks: list[str],
    tuning: list[Path],
    all_fleets: bool,
    changes: dict[str, Any],
    output: Path | None,
) -> None:
    if stocks[1:] and name is None:
        raise InputError(
            "several stocks go with a study that has as many: "
            "mcfish init STUDY --from NAME=STOCK --from NAME=STOCK"
        )
    if stocks:
        stem = Path(stocks[0]).resolve().stem if name is None else f"{Path(name).stem}-conditioned"
        _write(
            _conditioned(name, stocks, tuning, all_fleets, changes), output or Path(f"{stem}.toml")
        )
    elif tuning or all_fleets:
        raise InputError("--tuning and --all-fleets go with --from")
    elif name is not None:
        found = find_study(name)
        text = (
            edited(found.text, load_experiment(name, changes).document) if changes else found.text
        )
        _write(text, output or Path(f"{found.name}.toml"))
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
    changes: dict[str, Any],
) -> str:
    from mcfish.conditioning import condition, study_text
    from mcfish.formats import read_stock

    study = None if name is None else load_study(name, changes)
    named = study is not None and "stocks" in study.document
    pairs = [given.partition("=")[::2] if named else ("", given) for given in stocks]
    for stock, path in pairs:
        if not path or len(dict(pairs)) < len(pairs):
            raise InputError(f"--from {stock}: give each stock of the study once, as NAME=STOCK")
    read = {stock: read_stock(path, tuning, all_fleets=all_fleets) for stock, path in pairs}
    made = condition(
        read if named else read[""], study=study, changes=changes if study is None else None
    )
    return study_text(made, is_self_test=study is None)


def _write(text: str, path: Path) -> None:
    if str(path) == "-":
        print(text, end="")
        return
    save_study(path, text)
    tell(f"Wrote {path}. Run it with: {command_line('run', path)}")
