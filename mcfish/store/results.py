"""A store as a lazy xarray Dataset."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr

from mcfish.errors import InputError
from mcfish.store.header import cause_of, read_header
from mcfish.store.layout import Layout
from mcfish.store.location import Location
from mcfish.store.status import store_status

# A Dask chunk joins stored ones up to this size, or its task would cost more than its statistics.
_CHUNK_REALISATIONS = 16_000
_CHUNK_CELLS = 5_000_000
_MANY_SCENARIOS = 100


def _chunks(layout: Layout) -> dict[str, int]:
    room = min(
        _CHUNK_REALISATIONS,
        _CHUNK_CELLS // (len(layout.years) * len(layout.ages) * len(layout.stocks or [""])),
    )
    blocks = max(1, room // layout.block_size)
    scenarios = max(1, blocks // layout.blocks) if layout.scenarios > _MANY_SCENARIOS else 1
    return {"scenario": scenarios, "replicate": blocks * layout.block_size}


def open_results(store: str | os.PathLike[str] | Location) -> xr.Dataset:
    """Open a store, finished or not, without reading its results into memory."""
    location = Location.of(store)
    header = read_header(location)
    if header.preparing:
        raise InputError(
            f"{location}: is being set up or extended; if no run is active, run the study again"
        )
    options = None if location.is_local else {"use_listings_cache": False}
    try:
        with warnings.catch_warnings():
            # The labels of the scenarios are one stored chunk, and too small to matter.
            warnings.filterwarnings("ignore", "The specified chunks separate the stored chunks")
            results = xr.open_zarr(
                location.url,
                consolidated=False,
                storage_options=options,
                chunks=_chunks(header.layout),
            )
        return results[list(header.layout.variables)]
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{location}: its metadata or labels are damaged ({cause_of(error)}); "
            "run the study again to repair them"
        ) from None


@contextmanager
def explaining_damage(store: str | os.PathLike[str] | Location) -> Iterator[None]:
    """Name the damaged chunk, if that is why reading results in this block fails."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:
        location = Location.of(store)
        damage = store_status(location, verify=True)["damage"]
        if not damage:
            raise
        raise InputError(f"{location}: {damage[0]}; run the study again to repair it") from error
