"""`check`: whether a study can run here, and what it would take."""

from collections.abc import Mapping
from typing import Any

from dask.system import CPU_COUNT

from mcfish.engine.memory import refuse_if_too_large_here, usual_bytes, workers_that_fit
from mcfish.engine.plan import Plan
from mcfish.store.layout import layout_of
from mcfish.store.location import Location
from mcfish.store.prepare import refuse_unfit_names, warn_if_disk_is_short
from mcfish.study.document import with_given
from mcfish.study.load import StudySource, load_experiment


def check(
    study: StudySource,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    changes: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Validate a study, and estimate its time, memory and disk. Nothing is run or written.

    Parameters
    ----------
    study : str, path, mapping or Study
        A study file, the name of a bundled study, a mapping with a file's keys, or a `Study`.
    replicates : int, optional
        Of each scenario, in place of the study's own.
    seed : int, optional
        In place of the study's own.
    changes : mapping, optional
        Dotted keys and their new values, as with `--set`.

    Returns
    -------
    dict
        `title`; `scenarios`, a list of each one's levels by factor; `replicates`; `realisations`;
        `cpu_seconds`, and the `seconds` that they would take on this machine's `cores`;
        `worker_bytes`, the memory of each worker; and the store's `disk_bytes` and `files`.
        Times and sizes are rough, as they come from the study's size alone.

    Raises
    ------
    InputError
        If the study is wrong, or too large for this machine's memory.

    Examples
    --------
    >>> import mcfish
    >>> found = mcfish.check("quickstart", replicates=1000)
    >>> found["realisations"], found["scenarios"][0]
    (6000, {'reporting': 'full', 'cv': 0.1})
    """
    loaded = load_experiment(study, with_given(changes, {"replicates": replicates, "seed": seed}))
    layout, location = layout_of(loaded), Location.of(f"{loaded.name}.zarr")
    refuse_unfit_names(loaded, location, layout)
    refuse_if_too_large_here(loaded, layout)
    warn_if_disk_is_short(location, layout)
    seconds, cores = Plan(loaded, layout).seconds, workers_that_fit(loaded, layout, CPU_COUNT)
    return {
        "title": loaded.title,
        "scenarios": [loaded.grid.labels(index) for index in range(len(loaded))],
        "replicates": loaded.replicates,
        "realisations": layout.realisations,
        "cpu_seconds": seconds,
        # A block is one worker's work.
        "seconds": seconds / min(cores, layout.scenarios * layout.blocks),
        "cores": cores,
        "worker_bytes": usual_bytes(loaded, layout),
        "disk_bytes": layout.disk_bytes,
        "files": layout.files(len(loaded.grid.factors)),
    }
