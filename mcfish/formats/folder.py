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
