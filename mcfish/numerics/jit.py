"""numba's options, set in one place.

No kernel uses `fastmath`: it would let the compiler reorder sums and assume that NaN never occurs.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numba.core import event

from mcfish.numerics.compiling import announce
from mcfish.numerics.interpreted import INTERPRETED, Function
from mcfish.numerics.kernel_cache import KernelCache

# Kernels work in arrays that their callers own. With nothing to allocate they can do without
# numba's reference counting (`_nrt`), which would otherwise run at every call between them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


# numba compiles a step again for each literal that it is called with. These hide the literal.
runtime_int = cast(Callable[[int], int], np.int64)
runtime_bool = cast(Callable[[bool], bool], np.bool_)


class _Announcer(event.Listener):
    def on_start(self, compiling: Any) -> None:
        # The user's own functions are compiled by the same numba, but not kept.
        if (compiling.data["dispatcher"].py_func.__module__ or "").startswith("mcfish."):
            announce()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    if INTERPRETED:
        return np.errstate(all="ignore")(function)  # compiled code is silent about NaN too
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(compiled)
    return compiled


def step(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def inline(function: Function) -> Function:
    """Compile a formula into each kernel that uses it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(**_OPTIONS, **options)(function)


def for_arguments(compiled: Function, *like: object) -> Function:
    """A kernel for arguments of the types of these, and no others. A call then skips the look-up
    of types, which for a record of many workspaces can take as long as the work."""
    if INTERPRETED:
        return compiled
    return compiled.compile(tuple(map(numba.typeof, like)))  # type: ignore[attr-defined]
