"""Plug-ins as bytes, for workers that have never seen the user's files."""

import functools
import io
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Any

import cloudpickle

from mcfish.errors import InputError
from mcfish.plugins.plugin import FAULTS, Plugin, one_line
from mcfish.plugins.registry import plugins_in


def pack(plugins: Iterable[Plugin]) -> bytes:
    """A plug-in's file travels as text, and any other function as Dask would send it."""
    packed = [
        (plugin.key, plugin.file, None) if plugin.file else (plugin.key, *_pickled(plugin))
        for plugin in plugins
    ]
    return pickle.dumps(packed) if packed else b""


def python_needed(packed: bytes) -> dict[str, str]:
    """The Python of each plug-in that holds bytecode, which would crash any other."""
    return {key: python for key, _, python in _entries(packed) if python}


def why_unloadable(needs: Mapping[str, str]) -> str | None:
    for key, python in needs.items():
        if python != _this_python():
            return (
                f"has {_this_python()}, but the {key} is compiled for {python}; use one Python "
                "throughout, or run `mcfish run` with the function in a --plugin file"
            )
    return None


def _this_python() -> str:
    name = sys.implementation.name.replace("cpython", "Python")
    return f"{name} {sys.version_info.major}.{sys.version_info.minor}"


def _entries(packed: bytes) -> list[tuple[str, Any, str | None]]:
    return pickle.loads(packed) if packed else []


class _Pickler(cloudpickle.Pickler):
    wrote_bytecode = False

    def reducer_override(self, value: Any) -> Any:
        self.wrote_bytecode |= isinstance(value, types.CodeType)
        return super().reducer_override(value)


def _pickled(plugin: Plugin) -> tuple[bytes, str | None]:
    """With the Python that alone can load it, if there is only one."""
    module = sys.modules.get(getattr(plugin.function, "__module__", ""))
    with ExitStack() as stack:
        # Workers could not import a module that lies beside the user's script.
        if module and not _is_installed(module):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            pickler = _Pickler(file := io.BytesIO())
            pickler.dump(plugin)
            return file.getvalue(), _this_python() if pickler.wrote_bytecode else None
        except Exception as error:
            raise InputError(
                f"the {plugin.key} cannot be sent to workers ({one_line(str(error))}); "
                "make that object inside the function"
            ) from None


def _is_installed(module: object) -> bool:
    file = getattr(module, "__file__", None) or ""
    return file.startswith(sysconfig.get_path("stdlib")) or "-packages" in file


@functools.lru_cache(maxsize=8)
def unpack(packed: bytes) -> tuple[Plugin, ...]:
    if problem := why_unloadable(python_needed(packed)):
        raise InputError(problem)
    plugins = []
    for key, form, _ in _entries(packed):
        try:
            if isinstance(form, bytes):
                plugins.append(pickle.loads(form))
            else:
                plugins.append({plugin.key: plugin for plugin in plugins_in(form)}[key])
        except FAULTS as error:
            raise InputError(f"cannot load the {key} ({one_line(str(error))})") from None
    return tuple(plugins)
