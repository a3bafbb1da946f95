"""Lanes in plain Python: what type checkers see, and what runs when numba is switched off.

With `NUMBA_DISABLE_JIT=1` every kernel is an ordinary function that a debugger can step through.
Its results agree with the compiled ones but for the last bits, as NumPy has no fused multiply-add.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

WIDTH = 16
INTERPRETED = bool(numba.config.DISABLE_JIT)

Function = TypeVar("Function", bound=Callable[..., object])


def compiled_as(native: Any) -> Callable[[Function], Function]:
    """The function says in Python what `native`, an intrinsic, does in compiled code."""
    return lambda function: function if INTERPRETED else native


class Mask:
    """True or false for each lane."""

    def __init__(self, flags: NDArray[np.bool_]) -> None:
        self.flags = flags

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(self.flags & other.flags)

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.flags | other.flags)

    def __invert__(self) -> "Mask":
        return Mask(~self.flags)

    def __bool__(self) -> bool:
        raise TypeError("lanes cannot branch; use where or any_lane")

    def __repr__(self) -> str:
        return f"Mask({self.flags})"


def _arithmetic(
    operation: np.ufunc, turned: bool = False
) -> Callable[["Lanes", "Number"], "Lanes"]:
    def apply(a: "Lanes", b: "Number") -> "Lanes":
        return Lanes(operation(numbers(b), a.values) if turned else operation(a.values, numbers(b)))

    return apply


def _comparison(operation: np.ufunc) -> Callable[["Lanes", "Number"], Mask]:
    return lambda a, b: Mask(operation(a.values, numbers(b)))


class Lanes:
    """A number for each of `WIDTH` replicates."""

    __array_ufunc__ = None  # a NumPy scalar on the left then leaves the operation to us

    def __init__(self, values: ArrayLike) -> None:
        self.values: NDArray[np.float64] = np.full(WIDTH, values, np.float64)

    __add__ = __radd__ = _arithmetic(np.add)
    __mul__ = __rmul__ = _arithmetic(np.multiply)
    __sub__, __rsub__ = _arithmetic(np.subtract), _arithmetic(np.subtract, turned=True)
    __truediv__, __rtruediv__ = _arithmetic(np.divide), _arithmetic(np.divide, turned=True)
    __lt__, __le__ = _comparison(np.less), _comparison(np.less_equal)
    __gt__, __ge__ = _comparison(np.greater), _comparison(np.greater_equal)

    def __eq__(self, other: "Number") -> Mask:  # type: ignore[override]
        return Mask(self.values == numbers(other))

    def __neg__(self) -> "Lanes":
        return Lanes(-self.values)

    def __abs__(self) -> "Lanes":
        return Lanes(abs(self.values))

    def __repr__(self) -> str:
        return f"Lanes({self.values})"


Number = Lanes | float
"""A plain number stands for the same value in every lane."""


def numbers(x: Number) -> NDArray[np.float64]:
    return x.values if isinstance(x, Lanes) else np.full(WIDTH, x, np.float64)


class PackArray(np.ndarray):
    """A workspace, laid out as compiled code has it, whose elements read and write as `Lanes`."""

    def __getitem__(self, place: Any) -> Any:
        found = super().__getitem__(place)
        return Lanes(found[0]) if isinstance(found, np.void) else found

    def __setitem__(self, place: Any, value: Any) -> None:
        super().__setitem__(place, (value.values,) if isinstance(value, Lanes) else value)
