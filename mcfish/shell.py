"""Commands for a user to paste into a shell."""

import os
import shlex


def command_line(name: str, operand: object, *options: object) -> str:
    """Safe whatever files are called. Among `options`, a file is given as a path object."""
    words = (_file(each) if isinstance(each, os.PathLike) else str(each) for each in options)
    return shlex.join(["mcfish", name, _file(operand), *words])


def _file(path: object) -> str:
    """One that starts with a hyphen would pass for an option."""
    return f"./{path}" if str(path).startswith("-") else str(path)
