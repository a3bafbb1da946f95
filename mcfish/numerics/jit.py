"""numba's options and its disk cache, set in one place.

No kernel uses `fastmath`: it would let the compiler reorder sums and assume that NaN never occurs.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core import codegen, event

from mcfish.numerics.compiling import announce

# Kernels work in arrays that their callers own. With nothing to allocate they can do without
# numba's reference counting (`_nrt`), which would otherwise run at every call between them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


class _Announcer(event.Listener):
    def on_start(self, compiling: Any) -> None:
        # The user's own functions are compiled by the same numba, but not kept.
        if (compiling.data["dispatcher"].py_func.__module__ or "").startswith("mcfish."):
            announce()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and keep the machine code on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    if (folder := cache_folder()) is not None:
        # numba reads this setting when caching is enabled; the user's own kernels keep theirs.
        users, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = users
        _tolerate_faults(compiled._cache)
    return compiled


def _tolerate_faults(cache: Any) -> None:
    """A full disk or a damaged file should cost a compilation, and not stop a run."""
    load, save = cache.load_overload, cache.save_overload

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:
            with suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    cache.load_overload, cache.save_overload = load_or_forget, save_if_possible


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a formula into each kernel that uses it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(**_OPTIONS, **options)(function)


@functools.cache
def kernel_digest() -> str:
    """A hash of every source file that holds compiled code."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"numerics.jit" in source or path.parent.name == "numerics":
            digest.update(source)
    return digest.hexdigest()[:16]


def _processor() -> str:
    name = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    features = f"{numba.config.CPU_FEATURES}{codegen.get_host_cpu_features()}"
    return f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:8]}"


@functools.cache
def cache_folder() -> Path | None:
    """Where machine code is kept, or None if nowhere is writable.

    numba notices a change to a kernel's own file but not to the files it calls into, so the
    folder is named after all of them. It is named after the processor too: numba's index has no
    lock, and processes that share a folder must only ever race to write the same code.
    """
    with suppress(OSError, RuntimeError):
        user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        root = os.environ.get("NUMBA_CACHE_DIR") or user_cache or Path.home() / ".cache"
        folder = Path(root) / "mcfish" / f"{kernel_digest()}-{_processor()}"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    return None
