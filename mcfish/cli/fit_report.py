"""What the report of `mcfish assess` needs from the command: its warnings and its words."""

import shlex
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomlkit

from mcfish.assessment.estimator import AssessmentSettings
from mcfish.cli.diagnose import Requests
from mcfish.errors import FitWarning, InputWarning
from mcfish.plugins.plugin import PluginSettings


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


def command(
    stock: Path,
    method: AssessmentSettings,
    tuning: Sequence[Path],
    all_fleets: bool,
    settings: Mapping[str, Any],
    requests: Requests,
) -> str:
    """Safe to paste into a shell, whatever the files and fleets are called."""
    words = ["mcfish", "assess", _path(stock), "--method", method.method]
    words += plugin_words(method)
    words += [word for path in tuning for word in ("--tuning", _path(path))]
    words += ["--all-fleets"] * all_fleets
    words += [word for key in settings for word in ("--set", f"{key}={_inline(settings[key])}")]
    defaults = asdict(Requests())
    for option, value in asdict(requests).items():
        words += [f"--{option}", str(value)] if value != defaults[option] else []
    return shlex.join(words)


def plugin_words(method: AssessmentSettings) -> list[str]:
    file = method.plugin.file if isinstance(method, PluginSettings) else None
    return ["--plugin", _path(Path(file.name))] if file else []


def _path(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{tomlkit.key(key).as_string()}={_inline(value[key])}" for key in value)
        return "{" + ",".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_inline, value)) + "]"
    return str(tomlkit.item(value).as_string())
