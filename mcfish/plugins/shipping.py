"""Plug-ins as bytes, for workers that have never seen the user's files."""

import functools
import pickle
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import cloudpickle

from mcfish.errors import InputError
from mcfish.plugins.plugin import FAULTS, Plugin, one_line
from mcfish.plugins.registry import plugins_in


def pack(plugins: Iterable[Plugin]) -> bytes:
    """A plug-in's file travels as text, and any other function as Dask would send it."""
    packed = [(each.key, each.file or _pickled(each)) for each in plugins]
    return pickle.dumps(packed) if packed else b""


def _pickled(plugin: Plugin) -> bytes:
    module = sys.modules.get(getattr(plugin.function, "__module__", ""))
    with ExitStack() as stack:
        # Workers could not import a module that lies beside the user's script.
        if module and not _is_installed(module):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(plugin))
        except Exception as error:
            raise InputError(
                f"the {plugin.key} cannot be sent to workers ({one_line(str(error))}); "
                "make that object inside the function"
            ) from None


def _is_installed(module: Any) -> bool:
    file = getattr(module, "__file__", None) or ""
    return file.startswith(sysconfig.get_path("stdlib")) or "-packages" in file


@functools.lru_cache(maxsize=8)
def unpack(packed: bytes) -> tuple[Plugin, ...]:
    plugins = []
    for key, form in pickle.loads(packed) if packed else ():
        try:
            if isinstance(form, bytes):
                plugins.append(pickle.loads(form))
            else:
                plugins.append({each.key: each for each in plugins_in(form)}[key])
        except FAULTS as error:
            raise InputError(f"cannot load the {key} ({one_line(str(error))})") from None
    return tuple(plugins)
