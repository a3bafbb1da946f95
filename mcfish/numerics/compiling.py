"""Telling the user why a first run is slow. The command line imports this before numba."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

NOTICE = "Compiling; later runs will skip this."

_listeners: list[Callable[[], None]] = []


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if anything in the block has to be compiled rather than loaded.

    Of blocks within each other only the outermost is told, so that a command says it once.
    """
    _listeners.append(functools.cache(notify))
    try:
        yield
    finally:
        _listeners.pop()


def announce() -> None:
    for notify in _listeners[:1]:
        notify()
