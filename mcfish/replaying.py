"""`replay`: one realisation again, with its data in files that other programs read."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from mcfish.core.settings import plain
from mcfish.core.variables import OF_A_LOOP
from mcfish.engine.identity import check_replay
from mcfish.errors import InputError, warn
from mcfish.formats import Stock
from mcfish.formats.fit_dataset import estimate_dataset
from mcfish.formats.saving import is_empty, save_folder
from mcfish.formats.write import DATA_FILES, data_files
from mcfish.numerics.random import Draws
from mcfish.reporting.fit_files import FIT_TABLES, fit_files
from mcfish.simulation import Realisations, realise
from mcfish.stats.reading import check_name
from mcfish.store.header import read_header
from mcfish.store.location import Location
from mcfish.study.scenario import StockPlan
from mcfish.version import __version__

_SAFE_NAME = re.compile(r"\w[\w -]*")


class Replay(NamedTuple):
    """One stock in one realisation: what the method saw, what was so, and what it estimated."""

    data: Stock
    truth: xr.Dataset
    fit: xr.Dataset


def replay(
    store: str | os.PathLike[str],
    folder: str | os.PathLike[str] | None = None,
    *,
    scenario: int = 0,
    replicate: int = 0,
    stock: str | None = None,
) -> Replay:
    """Rerun one realisation of a store, to look at its data, its truth and its whole fit.

    Parameters
    ----------
    store : str or path
        The store's path or URL.
    folder : str or path, optional
        Where to write the data as Lowestoft files (or, without ages, as CSV), with `truth/` and
        `fit/` as CSV. It must be new, empty or an earlier replay. By default nothing is written.
    scenario, replicate : int, default 0
        Which realisation, each counted from 0.
    stock : str, optional
        Which stock to return. A study of several needs it; `folder` gets them all.

    Returns
    -------
    named tuple
        `data` is a `Stock` that `assess` takes. `truth` and `fit` are Datasets in the form that
        `assess` gives.

    Raises
    ------
    InputError
        If the store has no such realisation, or `folder` holds something else.

    Examples
    --------
    >>> import mcfish
    >>> results = mcfish.run("quickstart", replicates=2, progress=False)
    >>> data, truth, fit = mcfish.replay("quickstart.zarr", scenario=4, replicate=1)
    >>> stored = results["ssb_est"].sel(scenario=4, replicate=1, year=2020)
    >>> float(fit["ssb"].sel(year=2020)) == float(stored)
    True
    """
    if folder is not None:
        check_folder(Path(folder))
    rerun = Rerun.of(store, scenario, replicate)
    names = [*rerun.results]
    if stock is None and names[1:]:
        raise InputError(f"the study has several stocks; give stock= one of {', '.join(names)}")
    if stock is not None and names == [""]:
        raise InputError("the study has one stock, with no name; leave out stock=")
    name = names[0] if stock is None else stock
    check_name(name, names, "stock")
    if folder is not None:
        rerun.save(Path(folder))
    return Replay(Stock.of(rerun.results[name].data, 0), **rerun.datasets(name))


@dataclass(frozen=True)
class Rerun:
    """Every stock of one realisation, by name. A study's only stock has none."""

    title: str
    levels: str
    plans: Mapping[str, StockPlan]
    results: Mapping[str, Realisations]

    @classmethod
    def of(cls, store: str | os.PathLike[str], index: int, replicate: int) -> "Rerun":
        location = Location.of(store)
        header = read_header(location)
        study, index, replicate = header.study(location), plain(index), plain(replicate)
        for flag, value, count in (
            ("scenario", index, len(study)),
            ("replicate", replicate, study.replicates),
        ):
            if type(value) is not int or not 0 <= value < count:
                raise InputError(f"{flag} {value!r}: {location} has {flag}s 0 to {count - 1}")
        if header.mcfish_version != __version__:
            warn(
                f"{location} was written by mcfish {header.mcfish_version}, "
                "whose numbers may differ"
            )
        if changed := header.changed_plugin(study):
            warn(f"the {changed} has changed since {location} was written")
        scenario, draws = study.scenario(index), Draws(study.seed, range(replicate, replicate + 1))
        results = realise(scenario, draws, diagnostics=True)
        check_replay(location, header, index, replicate, results)
        title = f"{study.title}: scenario {index}, replicate {replicate}"
        return cls(title, study.grid.describe(index), scenario.stocks, results)

    @property
    def places(self) -> dict[str, str]:
        """A stock's name is the user's text, and might not be a safe name for a folder."""
        return {
            name: name and f"{name if _SAFE_NAME.fullmatch(name) else number}/"
            for number, name in enumerate(self.results, start=1)
        }

    def datasets(self, name: str) -> dict[str, xr.Dataset]:
        result = self.results[name]
        # Only the truth's tables go out, as its statistics may be of another structure.
        true = replace(result.true, statistics={})
        truth = estimate_dataset(true, result.data).drop_vars(["status", "iterations"])
        if self.plans[name].loop:
            truth = truth.assign(
                {v.name: (v.dims, result.by_year[v.name][:, 0]) for v in OF_A_LOOP}
            )
        return {"truth": truth, "fit": estimate_dataset(result.estimate, result.data)}

    def save(self, folder: Path) -> None:
        files: dict[str, str] = {}
        for name, place in self.places.items():
            own = data_files(self.results[name].data, f"{self.title} {name}".strip())
            for part, values in self.datasets(name).items():
                own |= {f"{part}/{file}": text for file, text in fit_files(values).items()}
            files |= {place + file: text for file, text in own.items()}
        earlier = _earlier_files(folder, self.places.values())
        save_folder(folder, files, "replay", unrecorded={"replay": earlier})


def _earlier_files(folder: Path, places: Iterable[str]) -> list[str]:
    """What a replay may have left where its truth is still to be seen."""
    tables = [f"{part}/{name}.csv" for part in ("truth", "fit") for name in FIT_TABLES]
    used = [place for place in {"", *places} if (folder / place / "truth/summary.csv").is_file()]
    return [place + name for place in sorted(used) for name in (*DATA_FILES, *tables)]


def check_folder(folder: Path) -> None:
    earlier = folder.is_dir() and any(
        any(folder.glob(f"{at}truth/summary.csv")) for at in ("", "*/")
    )
    if folder.exists() and not (earlier or (folder.is_dir() and is_empty(folder))):
        raise InputError(f"{folder}: exists and is not an earlier replay; choose a new folder")
