"""Writing into a folder that the user has named."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mcfish.errors import InputError


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Make the folder, and report whatever stops the writing as bad input."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except FileExistsError:
        raise InputError(f"{folder}: this is a file; give a folder for the results") from None
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot write ({error.strerror})") from None


def save_text(text: str, path: Path) -> None:
    """A name from the command line can hold bytes that UTF-8 cannot."""
    with writing_to(path.parent):
        path.write_text(text, "utf-8", errors="replace")
