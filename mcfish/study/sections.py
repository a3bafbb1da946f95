"""The sections of a study file that describe a scenario, and how each is read."""

from collections.abc import Callable
from typing import Any

from mcfish.advice.loop import LoopSettings
from mcfish.advice.points.settings import PointSettings
from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.registry import ASSESSORS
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
from mcfish.diagnostics.studies import DiagnosticSettings
from mcfish.errors import warn
from mcfish.observation.ageing import Ageing
from mcfish.observation.biology import BiologySampling
from mcfish.observation.catch import Reporting
from mcfish.observation.indices import Survey
from mcfish.observation.mixed_survey import MixedSurvey
from mcfish.plugins.registry import find, names, parse_advice, parse_assessment
from mcfish.population.fishing import Fishing
from mcfish.population.mixing import Mixing
from mcfish.population.registry import parse_population
from mcfish.study.document import SCHEDULE_KEYS, Document, laid_over

MAX_NAMED = 100
YEAR_KEYS = ("years", "first_year", "last_year", "index_lead")
DATA_KEYS = (*YEAR_KEYS, "ages", "plus_group", "fleets", "m")
"""The keys of an assessment that choose its data. Data that it has chosen have them built in."""


class Fleet(Fishing, Reporting):
    """A fleet both fishes and reports, in one table."""


def _named(model: type[Model], tables: object) -> dict[str, Model]:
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


def _population(table: object) -> Any:
    if table is None:
        raise SettingError((), "missing")
    return parse_population(table)


def _fleets(tables: object) -> dict[str, Fleet]:
    if tables is None or tables == {}:
        raise SettingError((), "missing; a study needs at least one, such as [fleets.trawl]")
    return _named(Fleet, tables)


def method_models() -> dict[str, type[AssessmentSettings]]:
    """The settings of each built-in estimator and assessor."""
    fitted = {name: estimator.settings for name, estimator in ESTIMATORS.items()}
    return fitted | {name: assessor.settings_model for name, assessor in ASSESSORS.items()}


def _methods() -> list[str]:
    return [*names("estimator"), *ASSESSORS]


def _method_in(sections: object) -> Any:
    """The method that a study or a stock names itself, or None."""
    table = sections.get("assessment") if isinstance(sections, dict) else None
    return table.get("method") if isinstance(table, dict) else None


def _stocks_of(document: Document) -> dict[str, Document]:
    stocks = document.get("stocks")
    tables = stocks.items() if isinstance(stocks, dict) else ()
    return {name: table for name, table in tables if isinstance(table, dict)}


def _apart(sections: Document, method: object) -> Document:
    """With the assessment's keys that only `method` knows moved to a table of that name."""
    table, methods = sections.get("assessment"), _methods()
    if not (isinstance(table, dict) and method in methods):
        return sections
    # A user's own method may take any key.
    model = method_models().get(str(method))
    known = table if model is None or find("estimator", method) else model.model_fields
    others = (*AssessmentSettings.model_fields, *methods)
    own = {key: value for key, value in table.items() if key in known and key not in others}
    if not own or not isinstance(table.get(method, {}), dict):
        return sections
    kept = {key: value for key, value in table.items() if key not in own}
    return sections | {"assessment": kept | {method: own | table.get(method, {})}}


def _shared_keys_apart(document: Document) -> Document:
    """Where only the stocks name methods, the keys at the top are meant for each of those."""
    named = [_method_in(stock) for stock in _stocks_of(document).values()]
    if _method_in(document) is not None or not named or None in named:
        return _apart(document, _method_in(document) or "xsa")
    same = all(method == named[0] for method in named)
    return _apart(document, named[0]) if same else document


def changes_method(key: Key) -> bool:
    return (key[2:] if key[0] == "stocks" else key) == ("assessment", "method")


def with_own_keys_apart(document: Document) -> Document:
    """Move each written method's own keys under its name, before any method is changed.

    `tol` or `qage` does not mean the same to another method, if it means anything.
    """
    usual, apart = _method_in(document) or "xsa", _shared_keys_apart(document)
    if not (stocks := _stocks_of(document)):
        return apart
    own = {name: _apart(stock, _method_in(stock) or usual) for name, stock in stocks.items()}
    return apart | {"stocks": document["stocks"] | own}


def own_assessment(table: Document) -> Document:
    """A table named after a method holds keys for that method alone. Others take precedence."""
    method, shared = table.get("method", "xsa"), dict(table)
    tables = [name for name, value in table.items() if isinstance(value, dict)]
    own = {name: shared.pop(name) for name in tables if name in _methods()}
    return own.get(method, {}) | shared if isinstance(method, str) else shared


def read_assessment(table: object) -> AssessmentSettings:
    if not isinstance(table, dict):
        return parse_assessment({} if table is None else table)
    method, table = table.get("method"), own_assessment(table)
    if isinstance(method, str) and method in ASSESSORS and not find("estimator", method):
        return parse(ASSESSORS[method].settings_model, table)
    return parse_assessment(table)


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
    usual, apart = _method_in(document) or "xsa", _shared_keys_apart(document)
    return {
        name: laid_over(document if _method_in(table) in (None, usual) else apart, table)
        for name, table in stocks.items()
    }


def check_reaches_stocks(document: Document, key: Key, setter: str) -> None:
    """A shared setting does nothing in a stock that has its own."""

    def holds(table: object, path: Key) -> bool:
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


def _merges(value: object) -> bool:
    return isinstance(value, dict) and not value.keys() & SCHEDULE_KEYS
