"""The methods and rules that a study can name: those built in, then users' own."""

import functools
import os
import re
import sys
import types
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar, overload

from mcfish.advice.rules.registry import RULES
from mcfish.advice.rules.rule import AdviceSettings
from mcfish.assessment.registry import built_in_estimators
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Structure
from mcfish.core.settings import SettingError, Settings, parse, parse_choice, shown
from mcfish.errors import InputError, suggest
from mcfish.formats.text import read_text
from mcfish.plugins import estimator as own_estimator
from mcfish.plugins import rule as own_rule
from mcfish.plugins.plugin import FAULTS, Kind, Plugin, SourceFile, file_of, one_line, place_in

Function = TypeVar("Function", bound=Callable[..., object])

_GROUPS = {"estimator": "mcfish.estimators", "harvest rule": "mcfish.harvest_rules"}
_SECONDS = {"estimator": 0.02, "harvest rule": 0.002}

# A user's function may not take a name of the first release. Any built-in method, assessor or rule
# that came later gives way to one, since a program may have been using its name already.
_RESERVED = {
    "estimator": ("xsa", "sca", "ica", "tsa", "csa", "production", "perfect"),
    "harvest rule": ("constant_f", "constant_catch", "hockey_stick", "steps", "precautionary"),
}

_registered: dict[str, Plugin] = {}
# A worker can serve two runs whose functions share a name, so each task brings its own.
_lent: ContextVar[tuple[Plugin, ...]] = ContextVar("lent", default=())
_loading: ContextVar[tuple[SourceFile, list[Plugin]] | None] = ContextVar("loading", default=None)


@overload
def estimator(
    function: Function,
    /,
    *,
    name: str | None = ...,
    seconds: float = ...,
    structure: Structure = ...,
) -> Function: ...
@overload
def estimator(
    function: None = None,
    /,
    *,
    name: str | None = ...,
    seconds: float = ...,
    structure: Structure = ...,
) -> Callable[[Function], Function]: ...
def estimator(
    function: Function | None = None,
    /,
    *,
    name: str | None = None,
    seconds: float = _SECONDS["estimator"],
    structure: Structure = "age",
) -> Function | Callable[[Function], Function]:
    """Offer your own function as an assessment method.

    Write it above the function as ``@mcfish.estimator`` or ``@mcfish.estimator(name=...)``. A
    study's `assessment.method`, `mcfish.assess` and the diagnostics can then name it.

    Parameters
    ----------
    function : callable, optional
        It takes a `Stock`, and its other parameters are the method's settings. It returns a
        dict or Dataset with `n` and `f` by year and age, and if it has them `survivors`,
        `converged` and `iterations`. An exception counts as a failed fit.
    name : str, optional
        The name that a study uses for it. By default the function's own.
    seconds : float, default 0.02
        The rough time of one fit, by which tasks are sized.
    structure : {"age", "biomass"}, default "age"
        With "biomass" the function returns `biomass` and `f` by year, and for reference points
        and advice `msy` and `k` too.

    Returns
    -------
    callable
        The function, unchanged; or, without `function`, a decorator that marks one.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import numpy as np
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> @mcfish.estimator
    ... def known_f(stock, f=0.5):
    ...     catch, m = stock.tables["catch_n"], stock.tables["natural_mortality"]
    ...     n = catch * (f + m) / (f * (1 - np.exp(-f - m)))
    ...     return {"n": n, "f": np.full(n.shape, f)}
    >>> fit = mcfish.assess(cod, "known_f", f=0.6)
    >>> round(float(fit["ssb"].sel(year=2020)), -3)
    64000.0
    """
    if structure not in ("age", "biomass"):
        raise InputError(f'structure should be "age" or "biomass", not {structure!r}')
    register = functools.partial(_register, "estimator", name, seconds, structure)
    return register if function is None else register(function)


@overload
def harvest_rule(
    function: Function, /, *, name: str | None = ..., seconds: float = ...
) -> Function: ...
@overload
def harvest_rule(
    function: None = None, /, *, name: str | None = ..., seconds: float = ...
) -> Callable[[Function], Function]: ...
def harvest_rule(
    function: Function | None = None,
    /,
    *,
    name: str | None = None,
    seconds: float = _SECONDS["harvest rule"],
) -> Function | Callable[[Function], Function]:
    """Offer your own function as a harvest rule.

    Write it above the function as ``@mcfish.harvest_rule`` or
    ``@mcfish.harvest_rule(name=...)``. A study's `advice.rule` can then name it.

    Parameters
    ----------
    function : callable, optional
        It takes the situation of one realisation, and its other parameters are keys of
        `[advice]`. It returns ``{"f": ...}``, a mean F, or ``{"catch": ...}``. The situation
        has:

        - `year`: the year that the advice is for.
        - `fit`, `stock`: the assessment as a Dataset, and the data behind it.
        - `current_f`, and `last_tac`, which is None until a loop has one.
        - `point(name)`: a reference point, such as "fmsy".
        - `ssb(f)`, `catch(f)`: the forecast for `year` under that mean F.
    name : str, optional
        The name that a study uses for it. By default the function's own.
    seconds : float, default 0.002
        The rough time of one call, by which tasks are sized.

    Returns
    -------
    callable
        The function, unchanged; or, without `function`, a decorator that marks one.

    Examples
    --------
    >>> import mcfish
    >>> @mcfish.harvest_rule
    ... def escapement(situation, f=0.3, least_ssb=20_000):
    ...     return {"f": f if situation.ssb(f) >= least_ssb else 0.0}
    >>> changes = {"advice.rule": "escapement", "advice.f": 0.25}
    >>> ds = mcfish.run("quickstart", "own.zarr", replicates=2, changes=changes, progress=False)
    >>> ds["target_f_est"].sel(scenario=0).values.round(2).tolist()
    [0.25, 0.25]
    """
    register = functools.partial(_register, "harvest rule", name, seconds, "age")
    return register if function is None else register(function)


def _built_in(kind: Kind) -> Mapping[str, type[Settings]]:
    """The settings models by name."""
    if kind == "harvest rule":
        return RULES
    return {name: estimator.settings for name, estimator in built_in_estimators().items()}


def _register(
    kind: Kind, name: str | None, seconds: float, structure: Structure, function: Function
) -> Function:
    if not callable(function):
        raise InputError(f"the {kind} should be a function, not {function!r}; a name goes in name=")
    name = getattr(function, "__name__", "") if name is None else name
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z_][\w-]*", name, re.ASCII)):
        raise InputError(f"the {kind} needs name= of letters, digits, _ and -, not {name!r}")
    shared: type[Settings] = AssessmentSettings if kind == "estimator" else AdviceSettings
    if name in (*_RESERVED[kind], *shared.model_fields):
        raise InputError(f"mcfish uses the name '{name}' itself; give the {kind} another")
    if type(seconds) not in (int, float) or not 0 < seconds < 1e9:
        raise InputError(f"seconds should be a positive number, not {seconds!r}")
    plugin = Plugin(kind, name, function, seconds, structure, file_of(function))
    plugin.check_signature(shared)
    if loading := _loading.get():
        loading[1].append(replace(plugin, file=loading[0]))
    else:
        _registered[plugin.key] = plugin
    return function


def load_file(path: str | os.PathLike[str]) -> None:
    """Run a Python file, and offer the functions that it marks."""
    found = plugins_in(SourceFile(os.fspath(path), read_text(Path(path))))
    if not found:
        raise InputError(
            f"{path}: has no function marked with @mcfish.estimator or @mcfish.harvest_rule"
        )
    _registered.update({plugin.key: plugin for plugin in found})


@functools.lru_cache(maxsize=16)
def plugins_in(file: SourceFile) -> tuple[Plugin, ...]:
    module = types.ModuleType(f"mcfish_plugin_{uuid.uuid4().hex}")
    module.__file__ = file.name
    sys.modules[module.__name__] = module  # dataclasses look their module up
    found: list[Plugin] = []
    token = _loading.set((file, found))
    try:
        exec(compile(file.text, file.name, "exec", dont_inherit=True), vars(module))
    except FAULTS as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        place = place_in(file.name, error, file.name)
        raise InputError(f"{file.name}: {kind}{one_line(str(error))}{place}") from None
    finally:
        _loading.reset(token)
    return tuple(found)


@contextmanager
def using(plugins: Iterable[Plugin]) -> Iterator[None]:
    """Within this block and thread, these come before any others of their names."""
    token = _lent.set(tuple(plugins))
    try:
        yield
    finally:
        _lent.reset(token)


@functools.cache
def _entry_points(kind: Kind) -> dict[str, metadata.EntryPoint]:
    return {entry.name: entry for entry in metadata.entry_points(group=_GROUPS[kind])}


def find(kind: Kind, name: object) -> Plugin | None:
    """The user's function. An installed package is imported only if its function is asked for."""
    if not isinstance(name, str) or name in _RESERVED[kind]:
        return None
    key = f"{kind} {name}"
    if lent := [plugin for plugin in _lent.get() if plugin.key == key]:
        return lent[0]
    if key not in _registered and (entry := _entry_points(kind).get(name)):
        try:
            function = entry.load()
        except FAULTS as error:
            problem = f"{type(error).__name__}: {one_line(str(error))}"
            raise InputError(f"the {key} of {entry.value} cannot be loaded ({problem})") from None
        if key not in _registered:
            _register(kind, name, _SECONDS[kind], "age", function)
    return _registered.get(key)


def names(kind: Kind) -> list[str]:
    own = (plugin.name for plugin in (*_lent.get(), *_registered.values()) if plugin.kind == kind)
    return list(dict.fromkeys([*_built_in(kind), *own, *_entry_points(kind)]))


@functools.lru_cache(maxsize=64)
def _own_model(plugin: Plugin) -> type[Settings]:
    return (own_estimator if plugin.kind == "estimator" else own_rule).settings_model(plugin)


def _parse(kind: Kind, tag: str, default: str, table: object) -> Any:
    if not isinstance(table, dict):
        raise SettingError((), f"should be a table, not {shown(table)}")
    name = table.get(tag, default)
    if plugin := find(kind, name):
        return parse(_own_model(plugin), table)
    if isinstance(name, str) and name in _built_in(kind):
        return parse_choice(_built_in(kind), tag, table, default)
    hint = suggest(str(name), names(kind))
    own = f", or give your own with --plugin FILE (@mcfish.{kind.replace(' ', '_')} in Python)"
    remedy = "" if hint.endswith("?") else own
    raise SettingError(tag, f"unknown {tag} {shown(name)}; {hint}{remedy}")


def parse_assessment(table: object) -> AssessmentSettings:
    return _parse("estimator", "method", "xsa", table)


def parse_advice(table: object) -> AdviceSettings:
    return _parse("harvest rule", "rule", "constant_f", table)
