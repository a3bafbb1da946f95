"""Machine code on disk, under a name that covers everything that went into it.

numba's own cache notices a change to a kernel's file, but not to the functions, constants and
records that it takes from others. Here each kernel has one file for each state of all those, so a
change recompiles just the kernels that it bears on. Processes that share the folder can only race
to write the same code, and need no lock.
"""

import enum
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import codegen, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.types.containers import BaseTuple

# Operators on lanes are registered with numba, so no kernel refers to them by name.
_LANES = Path(__file__).with_name("lanes.py").read_bytes()
_CHECKSUM_BYTES = 32


def processor() -> str:
    """The kind of processor that kernels are compiled for, with a hash of its features."""
    name = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    features = f"{numba.config.CPU_FEATURES}{codegen.get_host_cpu_features()}"
    return f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:8]}"


@functools.cache
def cache_folder() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache or Path.home() / ".cache"
    return Path(root) / "mcfish" / processor()


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_ours(value: Any) -> bool:
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return (module or "").partition(".")[0] == "mcfish"


def _ingredients(value: Any, seen: set[int], names: tuple[str, ...] = ()) -> Iterator[Any]:
    """All that the compiler reads when a kernel uses `value`, but no comment or line number.

    `names` are those in the function that uses it, which may be attributes of a module.
    """

    def of(*values: Any, names: tuple[str, ...] = names) -> Iterator[Any]:
        for part in values:
            yield from _ingredients(part, seen, names)

    if isinstance(value, Dispatcher):
        yield sorted(value.targetoptions.items())
        yield from of(value.py_func)
    elif isinstance(value, FunctionType) and _is_ours(value):
        yield value.__module__, value.__qualname__
        if id(value) not in seen:
            seen.add(id(value))
            used = tuple(dict.fromkeys(_names_in(value.__code__)))
            known = [value.__globals__[name] for name in used if name in value.__globals__]
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from of(value.__code__, value.__defaults__, *cells, *known, names=used)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable
        yield from of(*value.co_consts)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if _is_ours(value):
            # A module can hold another, or itself: those are followed with the other names.
            for name in (name for name in names if name in vars(value)):
                yield from of(vars(value)[name], names=tuple(n for n in names if n != name))
    elif isinstance(value, type) and _is_ours(value):
        yield value.__module__, value.__qualname__, getattr(value, "_fields", None)
        yield from of(*(value if issubclass(value, enum.Enum) else ()))
        yield from of(*(vars(value)[name] for name in names if name in vars(value)))
    elif isinstance(value, BaseTuple):
        yield from of(getattr(value, "instance_class", None), *value.types, names=())
    elif isinstance(value, tuple | list):
        yield len(value)
        yield from of(type(value), *value)
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif hasattr(value, "_defn"):  # an intrinsic
        yield from of(value._defn)
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def fingerprint(function: Any, argument_types: tuple[Any, ...]) -> str:
    """A hash of the code, constants and records that a kernel uses, however indirectly."""
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr((tools, numba.config.BOUNDSCHECK)).encode() + _LANES)
    for part in _ingredients((function, *argument_types), set()):
        digest.update(repr(part).encode())
    return digest.hexdigest()[:24]


class KernelCache(NullCache):
    """Takes the place of a dispatcher's own cache.

    A full disk or a damaged file should cost a compilation, and not stop a run.
    """

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel = kernel

    def _path(self, argument_types: tuple[Any, ...]) -> Path:
        name = self._kernel.__name__
        return cache_folder() / f"{name}-{fingerprint(self._kernel, argument_types)}.nbc"

    def load_overload(self, argument_types: tuple[Any, ...], context: Any) -> Any:
        context.refresh()
        with suppress(OSError, RuntimeError):
            content = self._path(argument_types).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, argument_types: tuple[Any, ...], compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold for this process alone
            return
        code = serialize.dumps(compiled._reduce())
        with suppress(OSError, RuntimeError):
            path = self._path(argument_types)
            partial = path.with_suffix(f".{uuid.uuid4().hex[:16]}")
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(hashlib.sha256(code).digest() + code)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
