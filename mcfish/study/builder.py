"""Building a grid's scenarios, with each distinct table read and checked once."""

import functools
import hashlib
import json
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

from mcfish.core.schedules import Scope
from mcfish.core.settings import Key, SettingError, describe, shown, under_key
from mcfish.errors import suggest
from mcfish.observation.observe import IndexForm, Monitoring
from mcfish.population.fishing import Fishing
from mcfish.population.operating_model import OperatingSettings, stock_key
from mcfish.study.checks import (
    check_assessment,
    check_fishing_in_loop,
    check_points,
    warn_of_unlikely_settings,
)
from mcfish.study.costs import moving_seconds, simulating_memory, simulating_seconds
from mcfish.study.document import Document
from mcfish.study.grid import Grid, Levels
from mcfish.study.scenario import Scenario, StockPlan
from mcfish.study.sections import (
    SECTIONS,
    SHARED_SECTIONS,
    STOCK_SECTIONS,
    changes_method,
    stock_tables,
    with_own_keys_apart,
)

T = TypeVar("T")
Parts = dict[str, Any]
"""Sections by name, as read."""

_OBSERVED = ("fleets", "surveys", "ageing", "biology")
_ASSESSED = ("assessment", "reference_points", "loop", "diagnostics")


def _history_key(operating: OperatingSettings) -> str:
    populations = {name: each.dump() for name, each in operating.populations.items()}
    fishing = [
        (stock, name, fleet.model_dump(mode="json", include=set(Fishing.model_fields)))
        for stock, fleets in operating.fleets.items()
        for name, fleet in fleets.items()
    ]
    whole = [populations, fishing, operating.unit_of, operating.mixing.dump()]
    return hashlib.sha256(json.dumps(whole).encode()).hexdigest()


def _units(tables: Mapping[str, Document]) -> dict[str, str]:
    """For each stock, the one whose population it is compared with."""
    unit_of = {name: table.get("unit", name) for name, table in tables.items()}
    units = [name for name, unit in unit_of.items() if unit == name]
    for name, unit in unit_of.items():
        if unit not in units:
            problem = f"{shown(unit)} is not a stock with a population; {suggest(str(unit), units)}"
            raise SettingError(("stocks", name, "unit"), problem)
    return unit_of


class ScenarioBuilder:
    """A large grid has few distinct tables, so work is remembered by the levels that bear on it."""

    def __init__(self, document: Document, grid: Grid) -> None:
        if any(changes_method(key) for factor in grid.factors for key in factor.keys):
            document = with_own_keys_apart(document)
        self._document, self._grid = document, grid
        self._known: dict[Hashable, Any] = {}
        sections = [{key[0] for key in factor.keys} for factor in grid.factors]
        self._factors_of = {
            name: [at for at, touched in enumerate(sections) if touched & {name, "stocks"}]
            for name in SECTIONS
        }

    def _once(self, key: Hashable, work: Callable[[], T], under: Key = ()) -> T:
        if key not in self._known:
            with under_key(*under):
                self._known[key] = work()
        return self._known[key]

    def _version(self, levels: Levels, *sections: str) -> Hashable:
        """Equal for the scenarios in which these sections are the same."""
        return sections, *[levels[at] for name in sections for at in self._factors_of[name]]

    def _read(
        self, readers: Mapping[str, Any], tables: Document, levels: Levels, key: Key
    ) -> Parts:
        return {
            name: self._once(
                (key, self._version(levels, name)),
                functools.partial(read, tables.get(name)),
                (*key, name),
            )
            for name, read in readers.items()
        }

    def build(self, index: int) -> Scenario:
        document, levels = self._grid.apply(self._document, index), self._grid.scenarios[index]
        tables = stock_tables(document)
        unit_of, shared = _units(tables), self._read(SHARED_SECTIONS, document, levels, ())
        parts = {
            name: self._read(
                STOCK_SECTIONS,
                table | {"population": tables[unit_of[name]].get("population")},
                levels,
                stock_key(name),
            )
            for name, table in tables.items()
        }
        operating = OperatingSettings(
            {name: parts[name]["population"] for name in parts if unit_of[name] == name},
            {name: each["fleets"] for name, each in parts.items()},
            unit_of,
            shared["mixing"],
        )
        version = self._version(levels, "population", "fleets", "mixing")
        history = self._once(version, lambda: _history_key(operating))
        self._once(history, operating.check)
        mixed = _mixed_forms(shared["mixed_surveys"], operating)
        stocks = {
            name: self._stock(name, each, mixed[name], levels) for name, each in parts.items()
        }
        for name, sections in (*parts.items(), ("", shared)):
            self._warn_of(sections, stock_key(name), operating, levels)
        if any(stock.loop for stock in stocks.values()):
            history += f" under the advice of scenario {index}"
        real = "source" in document
        return Scenario(index, stocks, operating, shared["mixed_surveys"], history, real)

    def _warn_of(
        self, parts: Parts, key: Key, operating: OperatingSettings, levels: Levels
    ) -> None:
        population = next(iter(operating.populations.values()))
        scope = Scope(population.years, population.ages, key=key)
        for name, section in parts.items():
            version = "doubts", key, scope.years, scope.ages, self._version(levels, name)
            self._once(version, functools.partial(warn_of_unlikely_settings, name, section, scope))

    def _stock(self, name: str, parts: Parts, mixed: list[IndexForm], levels: Levels) -> StockPlan:
        population, key, loop = parts["population"], stock_key(name), parts["loop"]
        frame = (
            key,
            population.years,
            population.ages,
            population.plus_group,
            population.model,
            population.structure,
        )
        monitoring = Monitoring(*(parts[each] for each in _OBSERVED), key=key)  # type: ignore[misc]
        whole, areas = Scope(population.years, population.ages, key=key), population.area_names
        forms = self._once(
            (frame, areas, self._version(levels, *_OBSERVED)),
            lambda: monitoring.check(whole, areas, population.structure),
        )
        for twice in {form[0] for form in forms} & {form[0] for form in mixed}:
            raise SettingError(("mixed_surveys", twice), "another index has the same name")
        if loop is not None and parts["advice"] is None:
            raise SettingError((*key, "advice"), "missing; a closed loop needs a harvest rule")
        own_forms = forms
        forms, settings, points = (*forms, *mixed), parts["assessment"], parts["reference_points"]
        assessed = self._once(
            (frame, forms, *monitoring.leads.items(), self._version(levels, *_ASSESSED)),
            lambda: check_assessment(
                settings, points, loop, population, forms, parts["diagnostics"], monitoring.leads
            ),
            key,
        )
        self._once(
            (frame, self._version(levels, "assessment", "reference_points", "advice", "loop")),
            lambda: check_points(parts, population),
            key,
        )
        self._once(
            (frame, self._version(levels, "fleets", "advice", "loop")),
            lambda: check_fishing_in_loop(parts, population),
            key,
        )
        period = parts["biology"].mean_period
        if period and period.start < assessed.window.years.start:
            problem = (
                f"should not start before the assessed years, {describe(assessed.window.years)}"
            )
            raise SettingError((*key, "biology", "mean_period"), problem)
        passes = len(assessed.data_years)
        advising = (passes if loop else 2) * parts["advice"].seconds if parts["advice"] else 0.0
        return StockPlan(
            name,
            **parts,
            window=assessed.window,
            indices=assessed.indices,
            seconds=assessed.seconds + advising + simulating_seconds(parts, len(forms), passes),
            lane_seconds=assessed.lane_seconds + moving_seconds(parts, passes),
            memory=assessed.memory + simulating_memory(parts, len(forms)),
            index_forms=own_forms,
            data_years=assessed.data_years,
        )


def _mixed_forms(
    surveys: Mapping[str, Any], operating: OperatingSettings
) -> dict[str, list[IndexForm]]:
    """The indices that each stock gets from surveys of several units."""
    population = next(iter(operating.populations.values()))
    forms: dict[str, list[IndexForm]] = {name: [] for name in operating.fleets}
    for name, survey in surveys.items():
        whole = Scope(population.years, population.ages, key=("mixed_surveys", name))
        if population.structure != "age":
            raise whole.fail("needs populations with ages")
        own = survey.own_scope(whole)
        for stock in survey.shares([*operating.populations], [*forms], whole):
            forms[stock].append((name, own.years, own.span("age"), survey.timing))
    return forms
