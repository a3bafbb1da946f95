"""What is told of a fit besides its results: its warnings, and the command that repeats it."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mcfish.assessment.settings import AssessmentSettings
from mcfish.cli.diagnose import Requests
from mcfish.errors import FitWarning, InputWarning
from mcfish.plugins.plugin import PluginSettings
from mcfish.shell import command_line
from mcfish.study.writing import inline_toml


@contextmanager
def noting(warned: list[Warning]) -> Iterator[None]:
    """Add mcfish's warnings to `warned`, even if filters hide them, and then issue them all."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            for category in (FitWarning, InputWarning):
                warnings.simplefilter("always", category)
            yield
    finally:
        for each in {str(each.message): each for each in caught}.values():
            if isinstance(each.message, FitWarning | InputWarning):
                warned.append(each.message)
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def assess_command(
    stock: Path,
    method: AssessmentSettings,
    settings: Mapping[str, Any],
    tuning: Sequence[Path] = (),
    all_fleets: bool = False,
    requests: Requests | None = None,
) -> str:
    """The command that makes this fit. `settings` are those to give with `--set`."""
    file = method.plugin.file if isinstance(method, PluginSettings) else None
    words: list[object] = ["--method", method.method]
    words += ["--plugin", Path(file.name)] if file else []
    words += [word for path in tuning for word in ("--tuning", path)]
    words += ["--all-fleets"] * all_fleets
    for key, value in settings.items():
        words += ["--set", f"{key}={inline_toml(value)}"]
    defaults = asdict(Requests())
    for option, value in asdict(requests or Requests()).items():
        words += [f"--{option}", value] if value != defaults[option] else []
    return command_line("assess", stock, *words)
