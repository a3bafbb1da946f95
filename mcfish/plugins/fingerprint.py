"""A hash of what a user's function does, so that a store never mixes two versions of it."""

import dis
import hashlib
import inspect
import types
from collections.abc import Iterator
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from mcfish.plugins.plugin import Plugin

_PLAIN = (str, bytes, int, float, complex, range, PurePath, np.generic, type(None), type(...))
_OF_A_PLACE = ("__module__", "__firstlineno__")


def fingerprint(plugin: Plugin) -> str:
    """Of its code, and of the functions and plain values of its own module that it uses.

    Comments, layout and the rest of a script have no part, so those can change.
    """
    function = plugin.function
    home = getattr(function.func if isinstance(function, partial) else function, "__module__", None)
    parts = [plugin.structure, *_parts(function, home, set())]
    return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()


def _parts(value: Any, home: str | None, seen: set[int]) -> Iterator[str]:
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield from _parts(value.tolist(), home, seen)
    elif isinstance(value, set | frozenset):
        yield from sorted(repr(each) for each in value if isinstance(each, _PLAIN))
    elif isinstance(value, types.CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _parts(value.co_consts, home, seen)
    elif isinstance(value, list | tuple | dict) and id(value) not in seen:
        for each in value.items() if isinstance(value, dict) else value:
            yield from _parts(each, home, seen | {id(value)})
    elif id(value) not in seen:
        seen.add(id(value))
        yield from _parts(_uses(value, home), home, seen)


def _uses(value: Any, home: str | None) -> list[Any]:
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if getattr(value, "__module__", None) != home or inspect.ismodule(value):
        return []
    if inspect.isclass(value):
        return [each for name, each in vars(value).items() if name not in _OF_A_PLACE]
    function = inspect.unwrap(value) if callable(value) else value
    if not inspect.isfunction(function):
        return [type(value), getattr(value, "__dict__", None), getattr(value, "__func__", None)]
    used = [function.__globals__.get(name) for name in _global_names(function.__code__)]
    enclosed = [each.cell_contents for each in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used, enclosed]


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from (each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _global_names(inner)
