"""The sections of a study file that describe a scenario, and how each is read."""

from collections.abc import Callable
from typing import Any, Literal

from mcfish.advice.loop import LoopSettings
from mcfish.advice.point_settings import PointSettings
from mcfish.assessment.estimator import Estimator
from mcfish.assessment.registry import ESTIMATORS, estimator_of
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.settings import (
    Key,
    Model,
    SettingError,
    dotted,
    parse,
    refuse_unknown,
    shown,
    under_key,
)
from mcfish.diagnosis.settings import DiagnosticSettings
from mcfish.errors import warn
from mcfish.observation.ageing import Ageing
from mcfish.observation.biology import BiologySampling
from mcfish.observation.catch import Reporting
from mcfish.observation.indices import Survey
from mcfish.observation.mixed_survey import MixedSurvey
from mcfish.plugins.registry import names, parse_advice, parse_assessment
from mcfish.population.fishing import Fishing
from mcfish.population.mixing import Mixing
from mcfish.population.registry import parse_population
from mcfish.study.document import SCHEDULE_KEYS, Document, laid_over

MAX_NAMED = 100
DATA_KEYS = ("years", "first_year", "last_year", "ages", "plus_group", "fleets", "m")
"""The keys of an assessment that choose its data. Data that it has chosen have them built in."""


class Fleet(Fishing, Reporting):
    """A fleet both fishes and reports, in one table."""


class PerfectKnowledge(AssessmentSettings):
    """In place of an estimator: the truth itself, as a control."""

    method: Literal["perfect"] = "perfect"


def estimator_or_none(settings: AssessmentSettings) -> Estimator | None:
    return None if isinstance(settings, PerfectKnowledge) else estimator_of(settings)


def _named(model: type[Model], tables: Any) -> dict[str, Model]:
    if not isinstance(tables, dict):
        raise SettingError((), f"should hold a named table for each one, not {shown(tables)}")
    if len(tables) > MAX_NAMED:
        raise SettingError((), f"has {len(tables)} tables, over the limit of {MAX_NAMED}")
    parsed = {}
    for name, table in tables.items():
        with under_key(name):
            if not name.strip() or name == "*":
                raise SettingError((), "needs another name")
            parsed[name] = parse(model, table)
    return parsed


def _population(table: Any) -> Any:
    if table is None:
        raise SettingError((), "missing")
    return parse_population(table)


def _fleets(tables: Any) -> dict[str, Fleet]:
    if tables is None or tables == {}:
        raise SettingError((), "missing; a study needs at least one, such as [fleets.trawl]")
    return _named(Fleet, tables)


def _own_keys(table: Any) -> list[str]:
    """The keys of an assessment table that belong to its method, and not to every method."""
    method = table.get("method", "xsa") if isinstance(table, dict) else None
    methods = names("estimator")
    if not (method in methods and isinstance(table.get(method, {}), dict)):
        return []
    # A user's own method may take any key.
    known = ESTIMATORS[method].settings.model_fields if method in ESTIMATORS else table
    others = (*AssessmentSettings.model_fields, *methods)
    return [key for key in table if key in known and key not in others]


def with_own_keys_apart(document: Document) -> Document:
    """Move the written method's own keys under its name, before the method is changed.

    `tol` or `qage` does not mean the same to another method, if it means anything.
    """
    table: Any = document.get("assessment")
    if not (own := _own_keys(table)):
        return document
    method = table.get("method", "xsa")
    apart = {key: table[key] for key in own} | table.get(method, {})
    kept = {key: value for key, value in table.items() if key not in own}
    return document | {"assessment": kept | {method: apart}}


def read_assessment(table: Any) -> AssessmentSettings:
    """A table named after a method holds keys for that method alone. Others take precedence."""
    if not isinstance(table, dict):
        return parse_assessment({} if table is None else table)
    method, shared = table.get("method", "xsa"), dict(table)
    tables = [name for name, value in table.items() if isinstance(value, dict)]
    own = {name: shared.pop(name) for name in tables if name in names("estimator")}
    if method == "perfect":
        return parse(PerfectKnowledge, shared)
    return parse_assessment((own.get(method, {}) if isinstance(method, str) else {}) | shared)


def _optional(read: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda table: None if table is None or table is False else read(table)


STOCK_SECTIONS: dict[str, Callable[[Any], Any]] = {
    "population": _population,
    "fleets": _fleets,
    "surveys": lambda tables: _named(Survey, {} if tables is None else tables),
    "ageing": lambda tables: _named(Ageing, {} if tables is None else tables),
    "biology": lambda table: parse(BiologySampling, {} if table is None else table),
    "assessment": read_assessment,
    "reference_points": _optional(lambda table: parse(PointSettings, table)),
    "advice": _optional(parse_advice),
    "loop": _optional(lambda table: parse(LoopSettings, table)),
    "diagnostics": _optional(lambda table: parse(DiagnosticSettings, table)),
}
"""Each reader takes the section's table, or None where the study has none."""

SHARED_SECTIONS: dict[str, Callable[[Any], Any]] = {
    "mixing": lambda table: parse(Mixing, {} if table is None else table),
    "mixed_surveys": lambda tables: _named(MixedSurvey, {} if tables is None else tables),
}
SECTIONS = (*STOCK_SECTIONS, "stocks", *SHARED_SECTIONS)


def stock_tables(document: Document) -> dict[str, Document]:
    """Each stock's sections: its own tables laid over those at the top of the study."""
    stocks = document.get("stocks")
    if stocks is None:
        return {"": document}
    if not (isinstance(stocks, dict) and 0 < len(stocks) <= MAX_NAMED):
        raise SettingError(
            "stocks", f"should hold 1 to {MAX_NAMED} named tables, not {shown(stocks)}"
        )
    known = (*STOCK_SECTIONS, "unit")
    for name, table in stocks.items():
        if not (name.strip(" *") and isinstance(table, dict)):
            raise SettingError(("stocks", name), f"should be a named table, not {shown(table)}")
        with under_key("stocks", name):
            refuse_unknown(table, known)
    return {name: laid_over(document, table) for name, table in stocks.items()}


def check_reaches_stocks(document: Document, key: Key, setter: str) -> None:
    """A shared setting does nothing in a stock that has its own."""

    def holds(table: Any, path: Key) -> bool:
        if not path or not isinstance(table, dict):
            return True
        names = table if path[0] == "*" else table.keys() & {path[0]}
        return any(
            not (len(path) == 1 and _merges(table[n])) and holds(table[n], path[1:]) for n in names
        )

    stocks = document.get("stocks")
    if key[0] not in STOCK_SECTIONS or not isinstance(stocks, dict):
        return
    if own := [
        name for name, table in stocks.items() if isinstance(table, dict) and holds(table, key)
    ]:
        problem = f"{setter} sets {dotted(key)}, which {', '.join(own)} set for themselves"
        remedy = f"to change theirs, set stocks.*.{dotted(key)}".replace('"*"', "*")
        if len(own) == len(stocks):
            raise SettingError((), f"{problem}, so it has no effect; {remedy}")
        warn(f"{problem}; {remedy}")


def _merges(value: Any) -> bool:
    return isinstance(value, dict) and not value.keys() & SCHEDULE_KEYS
