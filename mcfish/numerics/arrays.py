"""Array functions whose result for an element does not depend on the array's shape.

NumPy rounds +, -, *, / and sqrt exactly, but its `exp`, `log` and `sum` choose among algorithms
by shape and stride. Code that handles replicates uses these instead, or a result's last bit
would depend on the block size.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcfish.numerics import lane_math
from mcfish.numerics.jit import kernel
from mcfish.numerics.lanes import WIDTH, full, load, store, where
from mcfish.numerics.tables import Table, get, layer, map_tables, packs, put, reduce_tables

Array = NDArray[np.float64]


@kernel
def _exp(x: Array, out: Array) -> None:
    for start in range(0, x.size, WIDTH):
        store(out, start, lane_math.exp(load(x, start)))


@kernel
def _exprel(x: Array, out: Array) -> None:
    for start in range(0, x.size, WIDTH):
        store(out, start, lane_math.exprel(load(x, start)))


@kernel
def _log(x: Array, out: Array) -> None:
    for start in range(0, x.size, WIDTH):
        store(out, start, lane_math.log(load(x, start)))


@kernel
def _power(base: Table, exponent: Table, out: Table) -> None:
    for at in np.ndindex(packs(out)):
        b = get(exponent, at)
        value = lane_math.exp(b * lane_math.log(get(base, at)))
        put(out, at, where(b == 0.0, 1.0, value))


@kernel
def _ratio(numerator: Table, denominator: Table, otherwise: Table, out: Table) -> None:
    for at in np.ndindex(packs(out)):
        a, b = get(numerator, at), get(denominator, at)
        put(out, at, where(b == 0.0, get(otherwise, at), a / b))


@kernel
def _total(x: Table, out: Table) -> None:
    for at in np.ndindex(packs(out)):
        result = full(0.0)
        for k in range(x.shape[0]):
            result += get(x, layer(at, k))
        put(out, at, result)


def dense(x: ArrayLike) -> Array:
    """`x` as the one kind of array that kernels are compiled for."""
    if type(x) is np.ndarray and x.flags.carray and x.dtype == np.float64:
        return x
    return np.array(x, np.float64, order="C")


def _elementwise(function: Callable[[Array, Array], None], x: ArrayLike) -> Array:
    values = dense(x)
    out = np.empty_like(values)
    function(values.reshape(-1), out.reshape(-1))
    return out


def exp(x: ArrayLike) -> Array:
    return _elementwise(_exp, x)


def exprel(x: ArrayLike) -> Array:
    """(e^x - 1)/x, which is 1 at zero."""
    return _elementwise(_exprel, x)


def log(x: ArrayLike) -> Array:
    return _elementwise(_log, x)


def power(base: Array, exponent: Array | float) -> Array:
    """base^exponent for base >= 0."""
    return map_tables(_power, base, exponent)


def total(x: Array, axis: int = 0) -> Array:
    """The sum along `axis`, always added in order. A single layer is not copied."""
    if x.shape[axis] == 1:
        return x.squeeze(axis)
    return reduce_tables(_total, axis, x)


def mean(x: Array, axis: int = 0) -> Array:
    return total(x, axis) / x.shape[axis]


def ratio(numerator: Array, denominator: Array, otherwise: Array | float = np.nan) -> Array:
    """numerator/denominator, or `otherwise` where the denominator is zero."""
    return map_tables(_ratio, numerator, denominator, otherwise)


def scaled(values: Array, factor: Array) -> Array:
    """values * factor. Most factors in a study are left at one, and then nothing is copied."""
    if factor.shape[-1] == 1 and (factor == 1).all():
        return np.broadcast_to(values, np.broadcast_shapes(values.shape, factor.shape))
    return values * factor


def stack(layers: Sequence[Array]) -> Array:
    """Join arrays along a new first axis, after broadcasting them to one shape."""
    shapes = {each.shape for each in layers}
    if len(shapes) == 1:
        return np.array(layers, np.float64)
    out = np.empty((len(layers), *np.broadcast_shapes(*shapes)))
    for position, each in enumerate(layers):
        out[position] = each
    return out


def moments_of(values: Array) -> Array:
    """The count, mean and sum of squared deviations along the last axis, leaving out NaN.

    For statistics only: like `pool_moments`, its last bit depends on the array's shape.
    """
    present = ~np.isnan(values)
    return pool_moments(present, np.where(present, values, 0.0), 0.0)


def pool_moments(n: Any, mean: Array, squares: Array | float) -> Array:
    """Pool groups' counts, means and sums of squared deviations.

    Deviations keep the digits that a plain sum of squares loses when the spread is small.
    """
    total = n.sum(axis=-1)
    # A runaway fit can overflow its square; the infinite spread that results says so.
    with np.errstate(over="ignore", invalid="ignore"):
        pooled = (n * mean).sum(axis=-1) / np.maximum(total, 1)
        between = n * np.where(n > 0, mean - pooled[..., None], 0.0) ** 2
        return np.stack([total, pooled, (squares + between).sum(axis=-1)], axis=-1)
