"""Finding things in a results Dataset, and reading it a block at a time."""

import json
import math
from collections.abc import Callable, Collection, Hashable
from numbers import Real
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcfish.core.records import Array, Status
from mcfish.errors import InputError, suggest

CLASSES = ("ssb_class", "f_class")
"""Pairs that hold categories, of which a relative error means nothing."""
UNCONVERGED = (Status.ITERATION_LIMIT, Status.ON_BOUND)


def check_results(ds: xr.Dataset) -> None:
    if not isinstance(ds, xr.Dataset):
        raise InputError(
            f"expected the Dataset that mcfish.open_results gives, not a {type(ds).__name__}"
        )
    if "status" not in ds:
        raise InputError("the Dataset has no 'status', which says which fits can be used")


def is_closed_loop(ds: xr.Dataset) -> bool:
    return "advised_catch" in ds


def check_series(ds: xr.Dataset, name: str, what: str) -> None:
    if name not in ds:
        raise InputError(f"{what} needs {name}, and the Dataset has none")
    if "year" not in ds[name].dims:
        raise InputError(f"{what} needs a series of years, and '{name}' has none here")


def quantity_names(ds: xr.Dataset) -> list[str]:
    """The quantities that have both a truth and an estimate."""
    stems = (str(name)[: -len("_est")] for name in ds.data_vars if str(name).endswith("_est"))
    return [stem for stem in stems if f"{stem}_true" in ds.data_vars and stem not in CLASSES]


def check_quantity(
    ds: xr.Dataset, name: str, others: Collection[str] = (), what: str = "quantity"
) -> None:
    check_results(ds)
    if isinstance(name, str) and name in CLASSES:
        raise InputError(f"'{name}' is a class, not a quantity; ask for misclassification")
    check_name(name, [*quantity_names(ds), *others], what)


def check_name(name: object, valid: Collection[str], what: str) -> None:
    if not isinstance(name, str) or name not in valid:
        raise InputError(f"there is no {what} {name!r}; {suggest(str(name), valid)}")


def check_probability(value: object, what: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{what} should be above 0 and below 1, such as 0.9, not {value!r}")
    return float(value)


def is_unstacked(ds: xr.Dataset | xr.DataArray) -> bool:
    """Whether factors are dimensions, in place of `scenario`."""
    if "scenario" in ds.dims:
        return False
    if "scenario" in ds.coords:
        return ds["scenario"].ndim > 0
    return any(name in ds.dims for name in factor_names(ds))


def check_stacked(ds: xr.Dataset, what: str) -> None:
    if is_unstacked(ds):
        raise InputError(
            f"{what} needs the dimension scenario, and these results are unstacked; use the "
            "results as they were opened, and unstack the statistic afterwards"
        )


def factor_names(ds: xr.Dataset | xr.DataArray) -> list[str]:
    names = ds.attrs.get("factors")
    if names is None:
        # Some xarray operations drop attributes.
        along = (str(name) for name in ds.coords if ds[name].dims == ("scenario",))
        return [name for name in along if name not in ("scenario", "last_year")]
    # A NetCDF export holds the list as JSON.
    listed = json.loads(names) if isinstance(names, str) else names
    return [name for name in listed if name in ds.coords]


def labels_for(names: Collection[str], taken: Collection[Hashable]) -> dict[str, str]:
    """What to call each factor beside the columns or variables in `taken`.

    The factor gives way, so that a new statistic never forbids a name that a study has used.
    """
    labels = {}
    for name in names:
        label = name
        while label in taken or (label != name and label in names):
            label = f"factor_{label}"
        labels[name] = label
    return labels


def with_dims(ds: xr.Dataset, *dims: str) -> xr.Dataset:
    """Give back, with length one, those of `dims` that a selection has dropped."""
    check_stacked(ds, "a summary, report or plot")
    for dim in dims:
        if dim not in ds.dims:
            ds = ds.expand_dims(dim)
        if dim not in ds.coords:
            ds = ds.assign_coords({dim: np.arange(ds.sizes[dim])})
    return ds


def by_scenario(ds: xr.Dataset, name: str) -> NDArray[Any]:
    """A coordinate, even if a selection has left it one value."""
    return np.broadcast_to(ds[name].values, ds.sizes["scenario"])


# Reading a small part of a store into memory, where statistics need no task graph.


_MOST_BYTES = 2**24
"""Statistics make several copies, and memory must not follow the size of a study."""


def fits_in_memory(ds: xr.Dataset, most_bytes: int = _MOST_BYTES) -> bool:
    return sum(variable.nbytes for variable in ds.data_vars.values()) <= most_bytes


def read_if_small(ds: xr.Dataset, most_bytes: int = _MOST_BYTES) -> xr.Dataset:
    """All of `ds` in memory, or none of it: Dask cannot combine arrays chunked unalike."""
    if not fits_in_memory(ds, most_bytes):
        return ds
    # The status first: a run writes it last, so whatever it marks as done is there to be read.
    return ds.assign(status=ds["status"].variable.compute()).compute()


Step = Callable[[Array], Array]

BLOCK_VALUES = 2**16
"""Smaller chunks are joined up to this many values, as Dask's cost is mostly per task."""


def block_shape(values: xr.DataArray) -> dict[str, int]:
    """Replicates and scenarios to a block: whole chunks, and of about BLOCK_VALUES if smaller."""
    outer = [dim for dim in ("replicate", "scenario") if dim in values.dims]
    size = math.prod(length for dim, length in values.sizes.items() if dim not in outer)
    shape: dict[str, int] = {}
    for dim in outer:
        chunk = max(1, *values.chunksizes[dim]) if values.chunks else 1
        chunks = max(1, BLOCK_VALUES // max(1, size * chunk))
        shape[dim] = max(1, min(values.sizes[dim], chunk * chunks))
        size *= shape[dim]
    return shape


def in_blocks(*arrays: xr.DataArray) -> list[xr.DataArray]:
    """The arrays, chunked alike to suit the largest. Those in memory stay there."""
    lazy = [array for array in arrays if array.chunks and array.size]
    shape = block_shape(max(lazy, key=lambda each: each.size)) if lazy else {}
    return [
        array.copy(data=array.data.rechunk(_by_axis(array, shape))) if array.chunks else array
        for array in arrays
    ]


def _by_axis(values: xr.DataArray, shape: dict[str, int]) -> dict[int, int]:
    return {axis: shape[str(dim)] for axis, dim in enumerate(values.dims) if dim in shape}


def add_parts(parts: Array, size: int) -> Array:
    """The `merge` of a fold whose results are sums."""
    return parts.reshape(*parts.shape[:-1], parts.shape[-1] // size, size).sum(axis=-2)


def fold(values: Any, first: Step, merge: Step, size: int) -> Any:
    """Reduce the last axis of a NumPy or Dask array to `size` numbers.

    `first` reduces one block. `merge` reduces several such results, laid end to end, to one.
    """
    if not isinstance(values, da.Array):
        return first(values)
    return da.reduction(
        values,
        lambda block, **_: first(block),
        lambda parts, **_: merge(parts),
        axis=-1,
        keepdims=True,
        output_size=size,
        split_every=4,
        dtype=float,
        meta=np.empty((0,) * values.ndim),
    )
