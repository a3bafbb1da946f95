"""Reading a small part of a store into memory, where statistics need no task graph."""

import xarray as xr

_MOST_BYTES = 2**24
"""Statistics make several copies, and memory must not follow the size of a study."""


def fits_in_memory(ds: xr.Dataset, most_bytes: int = _MOST_BYTES) -> bool:
    return sum(each.nbytes for each in ds.data_vars.values()) <= most_bytes


def read_if_small(ds: xr.Dataset, most_bytes: int = _MOST_BYTES) -> xr.Dataset:
    """All of `ds` in memory, or none of it: Dask cannot combine arrays chunked unalike."""
    if not fits_in_memory(ds, most_bytes):
        return ds
    # The status first: a run writes it last, so whatever it marks as done is there to be read.
    return ds.assign(status=ds["status"].variable.compute()).compute()
