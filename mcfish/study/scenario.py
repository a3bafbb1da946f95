"""One cell of a study's grid, and building the cells with each distinct table checked once."""

import functools
import hashlib
import json
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from mcfish.advice.advise import ADVISED, JUDGED
from mcfish.advice.reference_points import PointSettings
from mcfish.advice.rules import AdviceSettings
from mcfish.assessment.estimator import AssessmentSettings
from mcfish.assessment.peel import peel
from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.selection import choose_window, select
from mcfish.core.pooling import Window
from mcfish.core.schedules import Scope
from mcfish.core.settings import SettingError, Settings
from mcfish.observation.ageing import Ageing
from mcfish.observation.biology import BiologySampling
from mcfish.observation.indices import Survey
from mcfish.observation.observe import IndexForm, Monitoring, blank_data
from mcfish.population.fishing import Fishing
from mcfish.population.model import starting_state
from mcfish.population.settings import PopulationSettings
from mcfish.study.document import Document
from mcfish.study.grid import Grid
from mcfish.study.sections import SECTIONS, Fleet, with_own_keys_apart

T = TypeVar("T")

# The rough cost of one cell of one simulated table, for sizing tasks.
_SECONDS_PER_CELL = 1e-8


@dataclass(frozen=True)
class Scenario:
    index: int
    population: PopulationSettings
    fleets: Mapping[str, Fleet]
    surveys: Mapping[str, Survey]
    ageing: Mapping[str, Ageing]
    biology: BiologySampling
    assessment: AssessmentSettings
    reference_points: PointSettings | None
    advice: AdviceSettings | None
    window: Window
    """The years and ages that are assessed."""
    indices: tuple[str, ...]
    """The names of the indices that are assessed."""
    history_key: str
    """Equal for scenarios whose true populations are the same."""
    seconds: float
    """The rough CPU time of one replicate."""
    control: "Scenario | None" = None
    """The scenario whose assessment this one's advice is judged on, besides the truth."""

    @property
    def monitoring(self) -> Monitoring:
        return Monitoring(self.fleets, self.surveys, self.ageing, self.biology)

    @property
    def extra_outputs(self) -> tuple[str, ...]:
        """The names of the results that only some scenarios have."""
        estimator, points = ESTIMATORS[self.assessment.method], self.reference_points
        paired = [*(points.quantities if points else ()), *(ADVISED if self.advice else ())]
        names = [name + suffix for name in paired for suffix in ("_true", "_est")]
        if points and points.needs_own_fit:
            names.append("reference_status")
        if self.advice:
            names += ["advised_effort", *JUDGED]
            if self.control and self.control.advice:
                names += [f"{name}_control" for name in JUDGED]
        return (*names, *(f"{name}_log_se" for name in estimator.log_se), *estimator.statistics)

    def dump(self) -> Document:
        """The scenario as a study file, with every default filled in."""

        def dump(section: Any) -> Any:
            if isinstance(section, Settings):
                return section.dump()
            return {name: table.dump() for name, table in section.items()}

        sections = {name: getattr(self, name) for name in SECTIONS}
        return {name: dump(section) for name, section in sections.items() if section}


def _history_key(population: PopulationSettings, fleets: Mapping[str, Fleet]) -> str:
    fishing = {
        name: fleet.model_dump(mode="json", include=set(Fishing.model_fields))
        for name, fleet in fleets.items()
    }
    return hashlib.sha256(json.dumps([population.dump(), fishing]).encode()).hexdigest()


def _check_assessment(
    settings: AssessmentSettings,
    points: PointSettings | None,
    population: PopulationSettings,
    forms: tuple[IndexForm, ...],
) -> tuple[Window, tuple[str, ...], float]:
    """The cells and the indices that the assessment sees, and the cost of its fits."""
    stock = population.years, population.ages, population.plus_group
    estimator = ESTIMATORS[settings.method]
    try:
        data = select(blank_data(*stock, forms), settings)
        settings.mean_f_ages(data.ages, data.plus_group)
        estimator.check(data, settings)
    except SettingError as error:
        raise error.under("assessment") from None
    seconds = estimator.seconds(data, settings)
    if points is not None and points.leave_out_years:
        try:
            earlier = peel(data, points.leave_out_years)
            estimator.check(earlier, settings)
        except SettingError as error:
            key = ("reference_points", "leave_out_years")
            raise SettingError(key, f"leaves too little: {error.problem}") from None
        seconds += estimator.seconds(earlier, settings)
    return choose_window(settings, *stock), tuple(each.name for each in data.indices), seconds


class ScenarioBuilder:
    """A large grid has few distinct tables, so work is remembered by the levels that bear on it."""

    def __init__(self, document: Document, grid: Grid) -> None:
        if any(("assessment", "method") in factor.keys for factor in grid.factors):
            document = with_own_keys_apart(document)
        self._document, self._grid = document, grid
        self._known: dict[Hashable, Any] = {}
        sections = [{key[0] for key in factor.keys} for factor in grid.factors]
        self._factors_of = {
            name: [at for at, touched in enumerate(sections) if name in touched]
            for name in SECTIONS
        }

    def _once(self, key: Hashable, work: Callable[[], T]) -> T:
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    def _read(self, name: str, table: Any) -> Any:
        try:
            return SECTIONS[name](table)
        except SettingError as error:
            raise error.under(name) from None

    def build(self, index: int) -> Scenario:
        document, levels = self._grid.apply(self._document, index), self._grid.scenarios[index]
        keys = {
            name: (name, *(levels[at] for at in factors))
            for name, factors in self._factors_of.items()
        }
        parts = {
            name: self._once(key, functools.partial(self._read, name, document.get(name)))
            for name, key in keys.items()
        }
        population, fleets = parts["population"], parts["fleets"]
        stock = population.years, population.ages, population.plus_group
        history = self._once(
            (keys["population"], keys["fleets"]), lambda: _history_key(population, fleets)
        )
        self._once(history, lambda: bool(starting_state(population, fleets)))
        observed = ("fleets", "surveys", "ageing", "biology")
        forms = self._once(
            (stock, population.area_names, *(keys[name] for name in observed)),
            lambda: Monitoring(*(parts[name] for name in observed)).check(
                Scope(population.years, population.ages), population.area_names
            ),
        )
        points = parts["reference_points"]
        window, indices, fit_seconds = self._once(
            (stock, forms, keys["assessment"], points and points.leave_out_years),
            lambda: _check_assessment(parts["assessment"], points, population, forms),
        )
        tables = 4 + len(forms) + len(fleets) * population.seasons * len(population.area_names)
        seconds = fit_seconds + _SECONDS_PER_CELL * tables * len(population.years) * len(
            population.ages
        )
        return Scenario(
            index, **parts, window=window, indices=indices, history_key=history, seconds=seconds
        )
