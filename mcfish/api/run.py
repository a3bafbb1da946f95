"""`run`: a study into a store."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mcfish.engine.run import run_study
from mcfish.engine.target import Target
from mcfish.engine.tracker import Display
from mcfish.store.location import Location
from mcfish.store.results import open_results
from mcfish.study.load import StudySource, load_study


def run(
    study: StudySource,
    store: str | os.PathLike[str] | None = None,
    *,
    replicates: int | None = None,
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
    """
    target = Target(client=client, workers=workers)
    own = {"replicates": replicates, "seed": seed}
    given = {key: value for key, value in own.items() if value is not None}
    loaded = load_study(study, {**(changes or {}), **given})
    location = Location.of(f"{loaded.name}.zarr" if store is None else store)
    run_study(loaded, location, target, Display(quiet=not progress), block_size)
    return open_results(location)
