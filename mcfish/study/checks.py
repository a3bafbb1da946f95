"""Whether a stock's assessment and loop can work on the data that it will have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcfish.advice.loop import LoopSettings
from mcfish.advice.point_settings import THRESHOLDS, WITHOUT_AGES, Multiple, PointSettings
from mcfish.assessment.estimator import count_cells
from mcfish.assessment.peel import peel
from mcfish.assessment.selection import choose_window, select
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.pooling import Window
from mcfish.core.records import Data
from mcfish.core.schedules import Scope, check_schedules
from mcfish.core.settings import Key, SettingError, describe, under_key
from mcfish.diagnosis.cases import Method, most_cases
from mcfish.diagnosis.settings import DiagnosticSettings
from mcfish.errors import warn
from mcfish.numerics.memory import Memory
from mcfish.observation.observe import IndexForm, blank_data
from mcfish.population.settings import PopulationSettings
from mcfish.study.sections import estimator_or_none


@dataclass(frozen=True)
class Assessed:
    window: Window
    indices: tuple[str, ...]
    data_years: range
    """The last data year of each assessment."""
    seconds: float
    """Of all the fits of one replicate."""
    lane_seconds: float
    """The part of that which an empty lane costs too."""
    memory: Memory


def check_assessment(
    settings: AssessmentSettings,
    points: PointSettings | None,
    loop: LoopSettings | None,
    population: PopulationSettings,
    forms: tuple[IndexForm, ...],
    diagnostics: DiagnosticSettings | None,
) -> Assessed:
    stock, estimator = (
        (population.years, population.ages, population.plus_group),
        estimator_or_none(settings),
    )
    with under_key("assessment"):
        data = select(blank_data(*stock, forms, population.structure), settings)
        settings.mean_f_ages(data.ages, data.plus_group)
        if estimator:
            estimator.check(data, settings)
    seconds, first = estimator.seconds(data, settings) if estimator else 0.0, data
    data_years, left_out = data.years[-1:], points.leave_out_years if points else 0
    if loop is not None:
        _check_loop(loop, population, data)
        data_years = loop.data_years(data.years[-1])
        first = _earlier(data, data.years[-1] - data_years[0], settings, ("loop", "first_year"))
        seconds *= len(data_years)
    if left_out:
        _earlier(first, left_out, settings, ("reference_points", "leave_out_years"))
        seconds *= 2
    lane_seconds = seconds if estimator and estimator.in_lanes else 0.0
    memory = estimator.memory(data, settings) if estimator else Memory()
    if diagnostics is not None and estimator is not None:
        memory += _diagnosing_memory(diagnostics, data, memory)
        with under_key("diagnostics"):
            diagnostics.check(Method(settings), data)
        seconds += diagnostics.refits(data) * estimator.seconds(data, settings)
    indices = tuple(each.name for each in data.indices)
    return Assessed(
        choose_window(settings, *stock), indices, data_years, seconds, lane_seconds, memory
    )


def _diagnosing_memory(diagnostics: DiagnosticSettings, data: Data, fit: Memory) -> Memory:
    """The fits of all peels are kept. Other refits are of one replicate, in batches of cases."""
    peels = Memory.of(each=3 * diagnostics.peels * count_cells(data))
    cases = min(most_cases(data), diagnostics.refits(data) - diagnostics.peels)
    return peels + Memory(shared=cases * (2 * fit.each + peels.each))


def check_points(parts: Mapping[str, Any], population: PopulationSettings) -> None:
    """Refuse reference points and advice that a view of biomass alone cannot give."""
    estimator, advice = estimator_or_none(parts["assessment"]), parts["advice"]
    coarser = estimator is not None and estimator.structure != population.structure
    if coarser and parts["reference_points"] and parts["reference_points"].basis == "truth":
        problem = "the true points are by age, and this method's F and biomass are not"
        raise SettingError(("reference_points", "basis"), problem)
    if "biomass" not in (population.structure, estimator and estimator.structure):
        return
    points, wanted = parts["reference_points"] or PointSettings(), dict[Key, Any]()
    if parts["reference_points"]:
        wanted |= {("reference_points", name): getattr(points, name) for name in THRESHOLDS}
        wanted |= {
            ("reference_points", "report", name): Multiple.of(name) for name in points.report
        }
    if advice:
        wanted |= {("advice", key): value for key, value in advice.points().items()}
    for key, point in wanted.items():
        if population.model == "replay" and population.structure == "biomass":
            raise SettingError(key[:1], "a replayed biomass has no production curve to give these")
        if (base := points.computed_for(point)) not in (None, *WITHOUT_AGES):
            choices = ", ".join(WITHOUT_AGES)
            raise SettingError(
                key[:2], f"{base} needs ages; with biomass alone use a number or {choices}"
            )


def check_fishing_in_loop(parts: Mapping[str, Any], population: PopulationSettings) -> None:
    """A TAC is taken by scaling the scheduled F until the recorded catch meets it."""
    loop, advice = parts["loop"], parts["advice"]
    if loop is None:
        for key in ("max_increase", "max_decrease"):
            if advice is not None and getattr(advice, key) is not None:
                warn(f"advice.{key} has no effect without a [loop], as there is no earlier TAC")
        return
    if loop.last_tac is None and advice.has_limits:
        warn(
            "the limits on change do not bind the first TAC, as there is none before it; set "
            'loop.last_tac to the TAC in force, to "catch", or to "none" if that is meant'
        )
    scope, recorded = Scope(population.years, population.ages), np.zeros(len(population.years))
    for fleet in parts["fleets"].values():
        f = fleet.pressure(scope, population.area_names, population.seasons, years=1).f
        recorded += (f * np.add(*fleet.shares_recorded(scope))).sum(axis=(1, 2))
    for year, amount in zip(population.years, recorded, strict=True):
        if year >= loop.first_year and amount == 0:
            raise SettingError(
                "fleets",
                f"none has any F with recorded catch in {year}, so none could take its TAC",
            )


def _check_loop(loop: LoopSettings, population: PopulationSettings, data: Data) -> None:
    if population.model == "replay":
        raise SettingError("loop", "a replayed history cannot respond to advice")
    if data.years.stop != population.years.stop:
        problem = f"should run to {population.years[-1]} in a closed loop; loop.lag delays the data"
        raise SettingError(("assessment", "years"), problem)
    if loop.first_year not in data.years[1:]:
        problem = f"should be in {describe(data.years[1:] or data.years)}, not {loop.first_year}"
        raise SettingError(("loop", "first_year"), problem)
    check_schedules(loop, Scope(range(loop.first_year, data.years.stop), None, key=("loop",)))


def _earlier(data: Data, years: int, settings: AssessmentSettings, key: Key) -> Data:
    try:
        earlier = peel(data, years)
        if estimator := estimator_or_none(settings):
            estimator.check(earlier, settings)
    except SettingError as error:
        raise SettingError(key, f"leaves too little: {error}") from None
    return earlier
