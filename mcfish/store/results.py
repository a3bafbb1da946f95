"""A store as a lazy xarray Dataset."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr

from mcfish.errors import InputError
from mcfish.store.header import cause_of, read_header
from mcfish.store.location import Location
from mcfish.store.status import store_status

_CHUNK_REALISATIONS = 2000


def open_results(store: str | os.PathLike[str] | Location) -> xr.Dataset:
    """Open a store, finished or not, without reading its results into memory."""
    location = Location.of(store)
    header = read_header(location)
    if header.preparing:
        raise InputError(
            f"{location}: is being set up or extended; if no run is active, run the study again"
        )
    options = None if location.is_local else {"use_listings_cache": False}
    # A Dask chunk for each of thousands of small scenarios would cost more than its statistics.
    layout = header.layout
    together = max(1, _CHUNK_REALISATIONS // layout.block_size) if layout.scenarios > 100 else 1
    try:
        results = xr.open_zarr(
            location.url, consolidated=False, storage_options=options, chunks={"scenario": together}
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
