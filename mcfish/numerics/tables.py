"""Kernels over arrays that broadcast together, as NumPy's operators do.

A formula of several operators makes one pass in such a kernel, where NumPy makes a pass and a
temporary array for each. A *table* is any array seen with `AXES` axes, replicates last. It may be a
slice or a broadcast view, and is not copied.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numpy.typing import ArrayLike, NDArray

from mcfish.numerics.interpreted import INTERPRETED, compiled_as
from mcfish.numerics.jit import inline
from mcfish.numerics.lanes import WIDTH, Implementation, Lanes, load, store

AXES = 5

Table: TypeAlias = NDArray[np.float64]
Place: TypeAlias = tuple[int, ...]
"""A position along each axis, which along the last is that of a pack of replicates."""

_READ = types.Array(types.float64, AXES, "A", readonly=True)
_WRITTEN = types.Array(types.float64, AXES, "C")
_NEW_AXES = [(None,) * (AXES - count) for count in range(AXES + 1)]
_WITH_FIRST = [(axis, *range(axis), *range(axis + 1, AXES)) for axis in range(AXES)]


@intrinsic
def _find_row(_: object, table: types.Type, at: types.Type) -> Implementation:
    kind = types.Array(types.float64, 1, "C")

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        whole = context.make_array(signature.args[0])(context, builder, values[0])
        size = functools.partial(builder.extract_value, whole.shape)
        address = builder.ptrtoint(whole.data, whole.itemsize.type)
        for axis in range(AXES - 1):
            step = builder.extract_value(whole.strides, axis)
            step = builder.select(
                builder.icmp_signed("==", size(axis), step.type(1)), step.type(0), step
            )
            address = builder.add(
                address, builder.mul(builder.extract_value(values[1], axis), step)
            )
        row = context.make_array(kind)(context, builder)
        data = builder.inttoptr(address, whole.data.type)
        form = {"shape": [size(AXES - 1)], "strides": [whole.itemsize]}
        context.populate_array(row, data=data, itemsize=whole.itemsize, meminfo=None, **form)
        return row._getvalue()

    return kind(table, at), generate


@compiled_as(_find_row)
def _row(table: Table, at: Place) -> NDArray[np.float64]:
    """The replicates of one cell. An axis of length one serves every position."""
    return table[tuple(0 if table.shape[axis] == 1 else at[axis] for axis in range(AXES - 1))]


@inline
def packs(table: Table) -> Place:
    """The shape in packs, to loop over with `np.ndindex`."""
    a, b, c, d, replicates = table.shape
    return a, b, c, d, (replicates + WIDTH - 1) // WIDTH


@inline
def get(table: Table, at: Place) -> Lanes:
    return load(_row(table, at), at[-1] * WIDTH)


@inline
def put(table: Table, at: Place, value: Lanes) -> None:
    store(_row(table, at), at[-1] * WIDTH, value)


@inline
def layer(at: Place, position: int) -> Place:
    """In a kernel given to `reduce_tables`: this position along the reduced axis."""
    return position, at[1], at[2], at[3], at[4]


def _as_table(values: NDArray[Any]) -> Table:
    table = values[_NEW_AXES[values.ndim]]
    if table.strides[-1] == table.itemsize:
        return table
    return table[..., :1] if table.strides[-1] == 0 else np.ascontiguousarray(table)


@functools.cache
def _for_any_layout(kernel: Any, inputs: int) -> Any:
    """Compiled once, and not again for each mixture of whole arrays and views."""
    if INTERPRETED:
        return kernel
    if not kernel.overloads:
        kernel.compile((*[_READ] * inputs, _WRITTEN))
    kernel.disable_compile()
    return kernel


def fill_table(
    kernel: Callable[..., None], out: NDArray[np.float64], *inputs: NDArray[Any]
) -> NDArray[np.float64]:
    """Call `kernel(*inputs, out)` with each as a table, and give `out`."""
    _for_any_layout(kernel, len(inputs))(*map(_as_table, inputs), out[_NEW_AXES[out.ndim]])
    return out


def map_tables(kernel: Callable[..., None], *inputs: ArrayLike) -> NDArray[np.float64]:
    """The kernel's output has the shape that its inputs broadcast to."""
    arrays = [np.asarray(each, np.float64) for each in inputs]
    return fill_table(kernel, np.empty(np.broadcast(*arrays).shape), *arrays)


def reduce_tables(
    kernel: Callable[..., None], axis: int, *inputs: ArrayLike
) -> NDArray[np.float64]:
    """As `map_tables`, but the output lacks `axis`, which the kernel finds first in each input."""
    arrays = [np.asarray(each, np.float64) for each in inputs]
    shape = list(np.broadcast(*arrays).shape)
    axis = axis % len(shape) - len(shape)
    del shape[axis]
    turned = (each[_NEW_AXES[each.ndim]].transpose(_WITH_FIRST[axis]) for each in arrays)
    return fill_table(kernel, np.empty(shape), *turned)
