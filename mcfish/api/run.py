"""`run`: a study into a store."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from mcfish.api.precision import read_precision, rounds
from mcfish.engine.run import run_rounds
from mcfish.engine.target import Target
from mcfish.engine.tracker import Display
from mcfish.store.location import Location
from mcfish.store.results import open_results
from mcfish.study.load import StudySource, load_study
from mcfish.study.study import Study


def run(
    study: StudySource,
    store: str | os.PathLike[str] | None = None,
    *,
    replicates: int | None = None,
    precision: float | str | None = None,
    seed: int | None = None,
    changes: Mapping[str, Any] | None = None,
    client: Any = None,
    workers: int | None = None,
    block_size: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run a study, and return its results as a lazy Dataset.

    `study` is a path, the name of a bundled study, a mapping or a `Study`. `store` is a path or
    a URL, by default the study's name with `.zarr`; one that exists is resumed or extended.
    `changes` maps dotted keys to values, as `--set` does. Tasks go to `client`, a
    `distributed.Client`, or else to a local cluster of `workers` processes.

    `precision`, such as 0.002, adds replicates until the Monte Carlo standard error of the headline
    bias is under it in every scenario. `replicates` is then the size of the pilot.
    """
    target = Target(client=client, workers=workers)
    own = {"replicates": replicates, "seed": seed}
    given = {key: value for key, value in own.items() if value is not None}
    changes = {**(changes or {}), **given}
    loaded = load_study(study, changes)
    location = Location.of(f"{loaded.name}.zarr" if store is None else store)
    display = Display(quiet=not progress)
    studies = planned(loaded, changes, location, precision, display)
    run_rounds(studies, location, target, display, block_size)
    return open_results(location)


def planned(
    study: Study,
    changes: Mapping[str, Any],
    location: Location,
    precision: float | str | None,
    display: Display,
) -> Iterable[Study]:
    """The study alone, or the rounds that bring it to a precision. `changes` are already made."""
    if precision is None:
        return [study]
    own_pilot = "replicates" in changes
    return rounds(study, location, read_precision(precision), display, own_pilot=own_pilot)
