"""The arrays of a kernel, allocated by field name, and the moving of packs in and out of them.

A record says the shape of each field beside it:

    class StockState(NamedTuple):
        log_n: Annotated[Packs, "year+1", "age"]

    stock = allocate(StockState, year=30, age=8)
"""

import functools
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array
from mcfish.numerics.jit import step
from mcfish.numerics.lanes import Packs, load, store, workspace

Integers = NDArray[np.int64]
Record = TypeVar("Record")


@functools.cache
def _fields(record: Any) -> list[tuple[str, Any, list[tuple[str, int]]]]:
    """The name and type of each field, and each of its axes as a size and what is added to it."""
    fields = []
    for name, kind in get_type_hints(record, include_extras=True).items():
        kind, *axes = get_args(kind) if hasattr(kind, "__metadata__") else (kind,)
        parts = (axis.partition("+") for axis in axes)
        fields.append((name, kind, [(size, int(more or 0)) for size, _, more in parts]))
    return fields


def allocate(record: type[Record], **sizes: int) -> Record:
    """`Packs` and `Integers` start at zero. An `Array` starts as NaN, and has a last axis of
    `replicate` besides those that it names. A field that is itself a record is allocated likewise.
    """
    arrays = {}
    for name, kind, axes in _fields(record):  # type: ignore[arg-type]
        shape = [int(sizes[size]) + more for size, more in axes]
        if kind is Packs:
            arrays[name] = workspace(*shape)
        elif kind == Array:
            arrays[name] = np.full((*shape, sizes["replicate"]), np.nan)
        else:
            arrays[name] = np.zeros(shape, np.int64) if axes else allocate(kind, **sizes)
    return record(**arrays)


@step
def load_table(table: Array, start: int, packs: Packs) -> None:
    """Fill `packs` from the replicates of `table` that begin at `start`."""
    for at in np.ndindex(packs.shape):
        packs[at] = load(table[at], start)


@step
def store_table(table: Array, start: int, packs: Packs) -> None:
    """The reverse. `table` may be the smaller, and is empty if it is not wanted."""
    for at in np.ndindex(table.shape[:-1]):
        store(table[at], start, packs[at])
