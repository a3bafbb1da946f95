"""Making Ctrl-C stop a run, wherever it lands.

Python raises `KeyboardInterrupt` in whatever code is running. A callback of the garbage collector
or of the compiler swallows it, and a cluster that is half started cannot be closed. So the signal
is remembered, held back where that is safer, and repeated until the run is on its way out.

The command line imports this before anything slow.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

_REPEAT_SECONDS = 0.1
_TIDYING_SECONDS = 30.0


@dataclass
class _Listener:
    give_up: Callable[[], None] | None
    heard_at: float | None = None
    held_seconds: float = 0.0
    listening: bool = True

    def hear(self, number: int, frame: object) -> None:
        if not self.listening:
            return
        if self.heard_at is None:
            self.heard_at = time.monotonic()
            # `threading` takes locks, which the interrupted code might hold.
            _thread.start_new_thread(self._repeat, (number,))
        if time.monotonic() - self.heard_at >= self.held_seconds:
            stop_if_interrupted()

    def _repeat(self, number: int) -> None:
        deadline = time.monotonic() + _TIDYING_SECONDS
        while self.listening or self.give_up:
            time.sleep(_REPEAT_SECONDS)
            if self.give_up and time.monotonic() > deadline:
                self.give_up()
            with _repeating:
                if self.listening and sys.platform == "win32":
                    _thread.interrupt_main(signal.Signals(number))
                elif self.listening:  # a real signal also ends a wait
                    signal.pthread_kill(threading.main_thread().ident or 0, number)


_listener: _Listener | None = None
_repeating = threading.Lock()


def _own_listener() -> _Listener | None:
    """Signals are the main thread's, and a run in any other goes on."""
    return _listener if threading.current_thread() is threading.main_thread() else None


def is_interrupt(error: BaseException | None) -> bool:
    """Also true of an error that arose from one."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def stop_if_interrupted() -> None:
    """Code that is already tidying up after the interrupt is left to finish."""
    listener = _own_listener()
    if listener and listener.heard_at is not None and not is_interrupt(sys.exception()):
        raise KeyboardInterrupt


@contextmanager
def interrupts_held(seconds: float) -> Iterator[None]:
    """For up to so long, Ctrl-C waits for `stop_if_interrupted` or the end of the block."""
    listener = _own_listener() or _Listener(None)
    before, listener.held_seconds = listener.held_seconds, seconds
    try:
        yield
    finally:
        listener.held_seconds = before
    stop_if_interrupted()


@contextmanager
def handler_kept() -> Iterator[None]:
    """Importing dask-jobqueue makes Ctrl-C exit with status 0, as if the run had finished."""
    before = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit:
        raise KeyboardInterrupt from None
    finally:
        if signal.getsignal(signal.SIGINT) is not before:
            signal.signal(signal.SIGINT, before)


def _is_callers_own(handler: object) -> bool:
    module = getattr(handler, "__module__", None) or ""
    return handler is not signal.default_int_handler and not module.startswith("dask_jobqueue")


@contextmanager
def interruptible(*, last_words: str | None = None) -> Iterator[None]:
    """After Ctrl-C the block ends in `KeyboardInterrupt`, whatever else goes wrong on the way.

    `last_words` are for a process of mcfish's own. It then treats SIGTERM alike, as a batch system
    ends a job with that, and if tidying up hangs it prints them and exits. A caller's own handler
    of Ctrl-C is left alone.
    """
    global _listener
    numbers = [signal.SIGINT] * (not _is_callers_own(signal.getsignal(signal.SIGINT)))
    numbers += [signal.SIGTERM] * (last_words is not None)
    if _listener or not numbers or threading.current_thread() is not threading.main_thread():
        yield
        return

    def give_up() -> None:
        os.write(2, f"{last_words}\n".encode())
        os._exit(1)

    def restore(number: int, handler: Any) -> None:
        if last_words is not None:  # the process is ending, and has no traceback to show
            handler = signal.SIG_DFL if listener.heard_at is None else signal.SIG_IGN
        signal.signal(number, handler)

    listener = _Listener(None if last_words is None else give_up)
    with ExitStack() as stack:
        for module, name in ((sys, "unraisablehook"), (threading, "excepthook")):
            stack.callback(setattr, module, name, hook := getattr(module, name))
            setattr(module, name, _silent_once_heard(hook, listener))
        try:
            _listener = listener
            for number in numbers:
                stack.callback(restore, number, signal.signal(number, listener.hear))
            yield
            stop_if_interrupted()
        except Exception:
            if listener.heard_at is None:
                raise
            raise KeyboardInterrupt from None
        finally:
            listener.listening, _listener = False, None
            with _repeating:  # a repeat that is under way still finds this handler
                time.sleep(0 if listener.heard_at is None else _REPEAT_SECONDS)


def _silent_once_heard(hook: Callable[[Any], Any], listener: _Listener) -> Callable[[Any], Any]:
    return lambda report: hook(report) if listener.heard_at is None else None
