"""Text for a terminal, and commands for a user to paste into a shell."""

import os
import re
import shlex
import sys

_CONTROL_CODES = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Users' text can hold codes that a terminal would obey."""
    return _CONTROL_CODES.sub(" ", str(text))


def command_line(name: str, operand: object, *options: object) -> str:
    """Safe whatever files are called. Among `options`, a file is given as a path object."""
    words = (
        _file(option) if isinstance(option, os.PathLike) else str(option) for option in options
    )
    quote = _quoted_for_windows if sys.platform == "win32" else shlex.quote
    return " ".join(map(quote, ["mcfish", name, _file(operand), *words]))


def _quoted_for_windows(word: str) -> str:
    """For both PowerShell and cmd, which has no single quotes.

    No form of `$` suits both. This one is right in PowerShell, which would otherwise run `$(...)`.
    """
    if re.fullmatch(r"[\w./\\:=+-]+", word):
        return word
    word = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return '"' + re.sub("[$`\u201c-\u201e]", r"`\g<0>", word) + '"'


def _file(path: object) -> str:
    """One that starts with a hyphen would pass for an option."""
    return f"./{path}" if str(path).startswith("-") else str(path)
