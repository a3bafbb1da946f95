"""`mcfish replay`: one realisation again, in files that other programs read."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcfish.cli.console import printable
from mcfish.cli.fit_files import FIT_TABLES, fit_files
from mcfish.cli.fit_report import assess_command
from mcfish.cli.tables import table
from mcfish.core.records import Estimate, Status
from mcfish.core.variables import OF_A_LOOP
from mcfish.engine.identity import check_replay
from mcfish.errors import InputError, warn
from mcfish.formats.fit_dataset import estimate_dataset
from mcfish.formats.saving import is_empty, save_folder
from mcfish.formats.write import DATA_FILES, data_files, main_file
from mcfish.numerics.random import Draws
from mcfish.simulation import Realisations, realise
from mcfish.store.header import read_header
from mcfish.store.location import Location
from mcfish.study.scenario import StockPlan
from mcfish.study.sections import DATA_KEYS
from mcfish.version import __version__

_SAFE_NAME = re.compile(r"\w[\w -]*")


def replay_realisation(store: str, index: int, replicate: int, folder: Path) -> None:
    location = Location.of(store)
    header = read_header(location)
    study = header.study(location)
    for flag, value, count in (
        ("scenario", index, len(study)),
        ("replicate", replicate, study.replicates),
    ):
        if not 0 <= value < count:
            raise InputError(f"--{flag} {value}: {location} has {flag}s 0 to {count - 1}")
    if folder.exists() and not (folder.is_dir() and _is_empty_or_replay(folder)):
        raise InputError(f"{folder}: exists and is not an earlier replay; choose a new folder")
    if header.mcfish_version != __version__:
        warn(f"{location} was written by mcfish {header.mcfish_version}, whose numbers may differ")
    if changed := header.changed_plugin(study):
        warn(f"the {changed} has changed since {location} was written")
    scenario = study.scenario(index)
    results = realise(
        scenario, Draws(study.seed, range(replicate, replicate + 1)), diagnostics=True
    )
    check_replay(location, header, index, replicate, results)
    title = f"{study.title}: scenario {index}, replicate {replicate}"
    # A stock's name is the user's text, and might not be a safe name for a folder.
    places = {
        name: name and f"{name if _SAFE_NAME.fullmatch(name) else number}/"
        for number, name in enumerate(results, start=1)
    }
    files = {
        places[name] + file: text
        for name, result in results.items()
        for file, text in _files(scenario.stocks[name], result, f"{title} {name}".strip()).items()
    }
    save_folder(
        folder, files, "replay", unrecorded={"replay": _earlier_files(folder, places.values())}
    )
    print(printable(f"{title}\n{study.grid.describe(index)}".strip()))
    for name, result in results.items():
        _print_stock(scenario.stocks[name], result, folder / places[name] / main_file(result.data))


def _files(stock: StockPlan, result: Realisations, title: str) -> dict[str, str]:
    # The truth's statistics may be of another structure than its ages, so only its tables go out.
    true = replace(result.true, statistics={})
    truth = estimate_dataset(true, result.data).drop_vars(["status", "iterations"])
    if stock.loop:
        truth = truth.assign({v.name: (v.dims, result.by_year[v.name][:, 0]) for v in OF_A_LOOP})
    parts = {"truth": truth, "fit": estimate_dataset(result.estimate, result.data)}
    return data_files(result.data, title) | {
        f"{part}/{name}": text for part in parts for name, text in fit_files(parts[part]).items()
    }


def _earlier_files(folder: Path, places: Iterable[str]) -> list[str]:
    """What a replay may have left where its truth is still to be seen."""
    tables = [f"{part}/{name}.csv" for part in ("truth", "fit") for name in FIT_TABLES]
    used = [place for place in {"", *places} if (folder / place / "truth/summary.csv").is_file()]
    return [place + name for place in sorted(used) for name in (*DATA_FILES, *tables)]


def _print_stock(stock: StockPlan, result: Realisations, path: Path) -> None:
    print(printable(f"\n{stock.name}".rstrip()))
    print(f"{_comparison(result.true, result.estimate)}\n")
    print(f"The fit ended as: {Status(result.estimate.status[0]).name.lower().replace('_', ' ')}.")
    if result.estimate.messages is not None and result.estimate.messages[0]:
        print(printable(result.estimate.messages[0]))
    if stock.assessor.fits_data:
        print(printable(f"To fit the files again: {_assess_command(stock, result, path)}"))


def _is_empty_or_replay(folder: Path) -> bool:
    return is_empty(folder) or any(any(folder.glob(f"{at}truth/summary.csv")) for at in ("", "*/"))


def _comparison(true: Estimate, fit: Estimate) -> str:
    year = fit.years[-1]
    rows = []
    size = "ssb" if fit.structure == true.structure == "age" else "biomass"
    for name in (size, "fbar", *(["recruits"] if fit.structure != "biomass" else [])):
        actual, estimated = (
            getattr(true, name)[true.years.index(year), 0],
            getattr(fit, name)[-1, 0],
        )
        with np.errstate(all="ignore"):
            rows.append(
                (name, f"{actual:.6g}", f"{estimated:.6g}", f"{estimated / actual - 1:+.1%}")
            )
    return table([str(year), "true", "estimated", "error"], rows)


def _assess_command(stock: StockPlan, result: Realisations, path: Path) -> str:
    """The files hold the data as selected, so only the method's own settings are needed."""
    settings = stock.assessment
    own = settings.model_dump(mode="json", exclude_defaults=True, exclude={"method", *DATA_KEYS})
    if not result.data.plus_group:
        own["plus_group"] = False
    return assess_command(path, settings, own)
