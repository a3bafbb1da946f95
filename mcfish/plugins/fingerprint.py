"""A hash of what a user's function does, so that a store never mixes two versions of it."""

import dis
import hashlib
import importlib.util
import inspect
import sys
import types
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from mcfish.plugins.plugin import Plugin

_PLAIN = (str, bytes, int, float, complex, range, PurePath, np.generic, type(None), type(...))
_OF_A_PLACE = ("__module__", "__firstlineno__")


def fingerprint(plugin: Plugin) -> str:
    """Of its code, and of the functions and plain values of its own module that it uses.

    Comments, layout and the rest of a script have no part, so those can change.
    """
    parts = [plugin.structure, *_parts(plugin.function, _home(plugin), set())]
    return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()


def imports_fingerprint(plugins: Iterable[Plugin]) -> str:
    """Of the other modules that they use: the text of the user's own, and versions of the rest.

    A change here need not change a result, so it calls for a check and not for a refusal.
    """
    waiting = {name for plugin in plugins for name in _modules_used(plugin)}
    found: dict[str, bytes] = {}
    while waiting:
        name = waiting.pop().partition(".")[0]
        if name in found or name in sys.stdlib_module_names or name in ("", "__main__", "mcfish"):
            continue
        files = _source_files(name)
        if any(map(_is_installed, files)):
            found[name] = _version(name).encode()
            continue
        texts = [file.read_bytes().replace(b"\r\n", b"\n") for file in files]
        found[name] = b"".join(texts)
        for text in texts:
            with suppress(SyntaxError, ValueError):
                waiting.update(_imported(compile(text, name, "exec", dont_inherit=True)))
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()[:16] if found else ""


def _home(plugin: Plugin) -> str | None:
    function = plugin.function
    return getattr(function.func if isinstance(function, partial) else function, "__module__", None)


def _modules_used(plugin: Plugin) -> Iterator[str]:
    home, waiting = _home(plugin), [plugin.function]
    seen: dict[int, object] = {}
    while waiting:
        value: Any = waiting.pop()
        if isinstance(value, _PLAIN) or id(value) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, types.CodeType):
            yield from _imported(value)
        elif isinstance(value, list | tuple | dict):
            waiting += value.values() if isinstance(value, dict) else value
        elif inspect.ismodule(value):
            yield value.__name__
        elif isinstance(module := getattr(value, "__module__", None), str) and module != home:
            yield module
        waiting += _uses(value, home)


def _imported(code: types.CodeType) -> Iterator[str]:
    return _named_by(code, "IMPORT_NAME")


def _source_files(name: str) -> list[Path]:
    """Of a module or package, without importing it. Of an installed package, only the first."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        return []
    origin = [Path(spec.origin)] if spec.has_location and spec.origin else []
    folders = spec.submodule_search_locations or ()
    if not folders or any(map(_is_installed, folders)):
        return [file for file in origin if file.is_file()]
    return sorted(
        file for folder in folders for file in Path(folder).rglob("*.py") if file.is_file()
    )


def _is_installed(path: Path | str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:  # as for sklearn, whose package is scikit-learn
        return " ".join(map(metadata.version, metadata.packages_distributions().get(name, ())))


def _parts(value: object, home: str | None, seen: set[int]) -> Iterator[str]:
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield from _parts(value.tolist(), home, seen)
    elif isinstance(value, set | frozenset):
        yield from sorted(repr(item) for item in value if isinstance(item, _PLAIN))
    elif isinstance(value, types.CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _parts(value.co_consts, home, seen)
    elif isinstance(value, list | tuple | dict) and id(value) not in seen:
        for item in value.items() if isinstance(value, dict) else value:
            yield from _parts(item, home, seen | {id(value)})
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
    used = [function.__globals__.get(name) for name in _named_by(function.__code__, "LOAD_GLOBAL")]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, used, enclosed]


def _named_by(code: types.CodeType, operation: str) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == operation)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _named_by(inner, operation)
