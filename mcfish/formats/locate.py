"""Finding files whose names were written down on another computer."""

import re
from pathlib import Path

from mcfish.errors import InputError


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False


def files_in(folder: Path) -> list[Path]:
    """The files of a folder in order of name, without hidden ones."""
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror})") from None
    return [each for each in entries if not each.name.startswith(".") and is_file(each)]


def last_component(name: str) -> str:
    return re.split(r"[/\\]|^[A-Za-z]:", name)[-1]


def find_beside(name: str, folder: Path) -> list[Path]:
    """The file in `folder` with the last component of `name`, or all that match case-blind."""
    last = last_component(name)
    if is_file(folder / last):
        return [folder / last]
    return [each for each in files_in(folder) if each.name.casefold() == last.casefold()]


def find_listed(name: str, folder: Path) -> list[Path]:
    """The candidates for a name listed in a file in `folder`."""
    written = Path(name.replace("\\", "/"))
    as_written = [folder / written] if is_file(folder / written) else []
    # In a copied folder, an absolute path still points to the original.
    if written.is_absolute():
        return find_beside(name, folder) or as_written
    return as_written or find_beside(name, folder)


def names_of(paths: list[Path]) -> str:
    return ", ".join(path.name for path in paths)
