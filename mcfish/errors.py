"""What mcfish raises and warns with."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the place and the cause."""


class DamagedStore(InputError):
    """A store has lost a file, or part of one. Nothing may pass over this as a want of data."""


class RunError(RuntimeError):
    """A run stopped before its store was complete. What it finished is kept."""


class InputWarning(UserWarning):
    """The input was usable, but part of it was left out, replaced or looks unintended."""


class FitWarning(UserWarning):
    """A fit to real data did not converge, or many of a study's fits failed or did not converge."""


def out_of_memory(error: MemoryError) -> str:
    cause = f" ({error})" if str(error) else ""
    return f"ran out of memory{cause}; ask for less at a time, or use a machine with more"


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    warnings.warn(message, category, stacklevel=3)


def suggest(name: str, valid: Iterable[str]) -> str:
    """Name the nearest of `valid`, or list them when none is near."""
    names = {str(each).lower(): str(each) for each in valid}
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.6)
    if nearest:
        return f"did you mean '{names[nearest[0]]}'?"
    return f"choose from {', '.join(names.values())}" if names else "there are none to choose from"
