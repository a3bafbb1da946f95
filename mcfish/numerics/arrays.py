"""Array functions whose result for an element does not depend on the array's shape.

NumPy rounds +, -, *, / and sqrt exactly, but its `exp`, `log` and `sum` choose among algorithms
by shape and stride. Code that handles replicates uses these instead, or a result's last bit
would depend on the block size.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcfish.numerics import lane_math
from mcfish.numerics.jit import kernel
from mcfish.numerics.lanes import WIDTH, load, store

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


def dense(x: ArrayLike) -> Array:
    """`x` as the one kind of array that kernels are compiled for."""
    return np.require(x, np.float64, ["C", "W", "E"])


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
    with np.errstate(invalid="ignore"):
        return np.where(exponent == 0, 1.0, exp(exponent * log(base)))


def total(x: Array, axis: int = 0) -> Array:
    """The sum along `axis`, always added in order. A single layer is not copied."""
    if x.shape[axis] == 1:
        return x.squeeze(axis)
    layers = np.moveaxis(x, axis, 0)
    result = np.zeros(layers.shape[1:])
    for layer in layers:
        result += layer
    return result


def mean(x: Array, axis: int = 0) -> Array:
    return total(x, axis) / x.shape[axis]


def ratio(numerator: Array, denominator: Array, otherwise: Array | float = np.nan) -> Array:
    """numerator/denominator, or `otherwise` where the denominator is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(denominator == 0, otherwise, numerator / denominator)


def stack(layers: Sequence[Array]) -> Array:
    """Join arrays along a new first axis, after broadcasting them to one shape."""
    out = np.empty((len(layers), *np.broadcast_shapes(*{layer.shape for layer in layers})))
    for position, layer in enumerate(layers):
        out[position] = layer
    return out
