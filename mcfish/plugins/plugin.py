"""A user's function, the settings that it takes, and how its faults are reported."""

import inspect
import subprocess
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import model_validator

from mcfish.core.records import Structure
from mcfish.core.settings import SettingError, Settings, refuse_unknown
from mcfish.errors import InputError

Kind = Literal["estimator", "harvest rule"]

FAULTS = (Exception, SystemExit)
"""What is caught from users' code. A script that has become a function may still call `exit`."""

_LONGEST_MESSAGE = 500


@dataclass(frozen=True)
class SourceFile:
    name: str
    text: str


@dataclass(frozen=True, eq=False)
class Plugin:
    kind: Kind
    name: str
    function: Callable[..., object]
    seconds: float
    """The rough time of one call, for sizing tasks."""
    structure: Structure = "age"
    defined_in: str = ""
    """The name of its file, which a pickled function forgets."""
    file: SourceFile | None = None
    """Where it was defined, if that file was given as `--plugin`."""

    @property
    def key(self) -> str:
        return f"{self.kind} {self.name}"

    @property
    def parameters(self) -> list[inspect.Parameter]:
        """Those after the first, which a study's table sets."""
        _, *others = inspect.signature(self.function).parameters.values()
        return [parameter for parameter in others if parameter.kind != parameter.VAR_POSITIONAL]

    def check_signature(self, shared: type[Settings]) -> None:
        try:
            inspect.signature(self.function).bind_partial(None)
        except (TypeError, ValueError):
            raise InputError(f"the {self.key} should be a function of the data") from None
        for parameter in (
            parameter for parameter in self.parameters if parameter.name in shared.model_fields
        ):
            raise InputError(
                f"the {self.key} has the parameter {parameter.name}, but mcfish applies "
                "the setting of that name itself; rename the parameter"
            )

    def explain(self, error: BaseException) -> str:
        """One line: the exception, and the last place in the user's own file that it passed."""
        text = f"{type(error).__name__}: {error}"
        if isinstance(error, subprocess.CalledProcessError) and (said := error.stderr):
            said = said.decode(errors="replace") if isinstance(said, bytes) else said
            text += f" {said[-_LONGEST_MESSAGE // 2 :]}"
        return one_line(text) + place_in(file_of(self.function), error, self.defined_in)


def file_of(function: Callable[..., object]) -> str:
    code = getattr(inspect.unwrap(function), "__code__", None)
    return code.co_filename if code else ""


def one_line(text: str) -> str:
    return " ".join(text.split())[:_LONGEST_MESSAGE].encode(errors="replace").decode()


def place_in(file: str, error: BaseException, shown: str) -> str:
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == file]
    return f" ({Path(shown).name}, line {lines[-1]})" if lines else ""


class PluginSettings(Settings):
    """Mixed into a table whose further keys are the keyword arguments of a plug-in."""

    plugin: ClassVar[Plugin]

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        named = [
            parameter
            for parameter in cls.plugin.parameters
            if parameter.kind != parameter.VAR_KEYWORD
        ]
        known = [*cls.model_fields, *(parameter.name for parameter in named)]
        if len(named) == len(cls.plugin.parameters):
            refuse_unknown(table, known)
        for parameter in named:
            if parameter.default is parameter.empty and parameter.name not in table:
                raise SettingError(parameter.name, f"missing; the {cls.plugin.key} needs it")
        return table

    def call(self, argument: object) -> object:
        """The function gets a copy of its settings, since it might change them."""
        own = self.model_copy(deep=True).model_extra
        return self.plugin.function(argument, **own or {})
