"""What a reader must know of a store that is unfinished, or has one replicate."""

import numpy as np
import xarray as xr

from mcfish.core.records import Status
from mcfish.reporting.part import Part
from mcfish.reporting.wording import count_of, some_of


def progress_part(ds: xr.Dataset) -> Part | None:
    run = ds["status"] != int(Status.NOT_RUN)
    done = (run.all("stock") if "stock" in run.dims else run).sum("replicate").values
    total = ds.sizes["scenario"] * ds.sizes["replicate"]
    if not done.any():
        return Part(cautions=[f"There are no results yet: 0 of {count_of(total, 'realisation')}."])
    cautions = [_unfinished(done, total)] if done.sum() < total else []
    if ds.sizes["replicate"] == 1:
        cautions.append(
            "With one replicate there are no Monte Carlo errors. The figures are exact if the "
            "study has no random noise; if it has, any difference may be chance."
        )
    return Part(cautions=cautions) if cautions else None


def _unfinished(done: np.ndarray, total: int) -> str:
    empty = np.count_nonzero(done == 0)
    gaps = f", and there are none for {some_of(empty, len(done), 'scenario')}" if empty else ""
    held = some_of(done.sum(), total, "realisation")
    return (
        f"The run is not finished: the store has {held}{gaps}. The findings rest on what has run. "
        "The command that started the run resumes it."
    )
