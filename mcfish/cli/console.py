"""How the command starts and ends: its warnings, its errors and its exit status."""

import io
import logging
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from mcfish.engine.interrupts import interruptible
from mcfish.errors import InputError, RunError, out_of_memory
from mcfish.numerics.compiling import NOTICE, on_first_compile
from mcfish.shell import printable

FAILED, BAD_INPUT = 1, 2
_TYPER_INTERRUPTED = 130
_INTERRUPTED = "error: interrupted"


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"warning: {message}")


def exit_status(arguments: list[str]) -> int:
    from mcfish.cli.app import app

    warnings.showwarning = _show_warning
    try:
        try:
            app(arguments, prog_name="mcfish")
        finally:
            sys.stdout.flush()
    except SystemExit as ending:
        return FAILED if ending.code == _TYPER_INTERRUPTED else int(ending.code or 0)
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
        return FAILED
    except MemoryError as error:
        tell(f"error: {out_of_memory(error)}")
        return FAILED
    except (InputError, RunError, OSError) as error:
        tell(f"error: {error}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write a redirected table in the code page of its locale.
            as_it_is = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if as_it_is else "utf-8", errors="replace")
    # Dask logs a traceback for each fault that the run then reports in its own words.
    logging.disable(logging.ERROR)
    quiet = "--quiet" in sys.argv or "-q" in sys.argv
    status = None
    try:
        with (
            interruptible(last_words=_INTERRUPTED),
            on_first_compile(lambda: None if quiet else tell(NOTICE)),
        ):
            status = exit_status(sys.argv[1:])
    except KeyboardInterrupt:
        if status is None:
            tell(_INTERRUPTED)
    sys.exit(FAILED if status is None else status)
