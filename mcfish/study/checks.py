"""Whether the parts of a scenario can work together, and whether they look meant."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcfish.advice.loop import LoopSettings
from mcfish.advice.points.settings import THRESHOLDS, WITHOUT_AGES, Multiple, PointSettings
from mcfish.assessment.selection import as_known, choose_window, peel, select
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.registry import assessor_of
from mcfish.core.pooling import Window
from mcfish.core.records import Data
from mcfish.core.schedules import Schedule, Scope, check_schedules
from mcfish.core.schedules.by_area import AreaSchedules
from mcfish.core.schedules.shapes import Drift, Listed, Ramp, Shape, Step, TopHat
from mcfish.core.settings import Key, SettingError, Settings, describe, dotted, overlap, under_key
from mcfish.diagnostics.studies import DiagnosticSettings
from mcfish.errors import warn
from mcfish.numerics.memory import Memory
from mcfish.observation.observe import IndexForm, blank_data
from mcfish.population.settings import PopulationSettings


@dataclass(frozen=True)
class AssessmentPlan:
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
    leads: Mapping[str, int],
) -> AssessmentPlan:
    stock = population.years, population.ages, population.plus_group
    assessor = assessor_of(settings)
    with under_key("assessment"):
        data = first = select(blank_data(*stock, forms, population.structure), settings)
        settings.mean_f_ages(data.ages, data.plus_group)
        assessor.check(data)
    cost = assessor.cost(data)
    seconds, memory = cost.seconds, cost.memory
    data_years, left_out = data.years[-1:], points.leave_out_years if points else 0
    if loop is not None:
        _check_loop(loop, population, data)
        data_years = loop.data_years(data.years[-1])
        first = _earlier(data, data.years[-1] - data_years[0], settings, ("loop", "first_year"))
        if leads:
            start = data_years[0]
            ends = {name: min(start + n, loop.latest_known(start)) for name, n in leads.items()}
            _earlier(as_known(data, start, ends), 0, settings, ("loop", "first_year"))
        seconds *= 1 + (len(data_years) - 1) * cost.refit_share
    if left_out:
        _earlier(first, left_out, settings, ("reference_points", "leave_out_years"))
        seconds += cost.seconds * len(data_years)
    lane_seconds = seconds if cost.in_lanes else 0.0
    if diagnostics is not None:
        with under_key("diagnostics"):
            further = assessor.check_diagnostics(data, diagnostics)
        seconds, memory = seconds + further.seconds, memory + further.memory
    indices = tuple(index.name for index in data.indices)
    return AssessmentPlan(
        choose_window(settings, *stock), indices, data_years, seconds, lane_seconds, memory
    )


def check_points(parts: Mapping[str, Any], population: PopulationSettings) -> None:
    """Refuse reference points and advice that a view of biomass alone cannot give."""
    structure = assessor_of(parts["assessment"]).structure(population.structure)
    advice, coarser = parts["advice"], structure != population.structure
    if coarser and parts["reference_points"] and parts["reference_points"].basis == "truth":
        problem = "the true points are by age, and this method's F and biomass are not"
        raise SettingError(("reference_points", "basis"), problem)
    if "biomass" not in (population.structure, structure):
        return
    points, wanted = parts["reference_points"] or PointSettings(), dict[Key, Any]()
    if parts["reference_points"]:
        wanted |= {("reference_points", name): getattr(points, name) for name in THRESHOLDS}
        wanted |= {
            ("reference_points", "report", name): Multiple.of(name) for name in points.report
        }
    if advice:
        wanted |= {("advice", key): value for key, value in advice.points().items()}
    if transfers := parts["loop"] and parts["loop"].transfers:
        wanted |= {
            ("loop", "transfers", key): value
            for key, value in vars(transfers).items()
            if isinstance(value, Multiple)
        }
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
        if year >= loop.first_year - (loop.last_catch is not None) and amount == 0:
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
        assessor_of(settings).check(earlier)
    except SettingError as error:
        raise SettingError(key, f"leaves too little: {error}") from None
    return earlier


# Warnings of settings that can be run but are probably not meant.
#
# None is an error, since a grid may pass through such a case on purpose.


# From the lowest to the highest.
_ORDERS = (("b_extreme", "b_lim", "b_pa"), ("f_pa", "f_lim", "f_extreme"))


def warn_of_unlikely_settings(name: str, section: Any, stock: Scope) -> None:
    """`section` is as read and checked, and `stock` has the population's years and ages."""
    scope = stock.at(name)
    for key, shape in _shapes(section, scope.key):
        _shape_outside(shape, scope.of(key))
    if name in ("surveys", "mixed_surveys"):
        for each, survey in section.items():
            own = survey.own_scope(scope.at(each))
            if not survey.q.compact(survey.scope_of_q(own) if name == "surveys" else own).any():
                warn(f"{dotted(own.key)}.q: is 0 throughout, so the survey gives no data")
    if isinstance(section, PointSettings):
        _thresholds_out_of_order(section, scope.key)


def _shapes(value: object, key: Key) -> Iterator[tuple[Key, Shape]]:
    if isinstance(value, Schedule):
        yield key, value.shape
        yield from _shapes(value.shape, key)
    elif isinstance(value, AreaSchedules):
        yield from _shapes({schedule.name: schedule for schedule in value.schedules}, key)
    elif isinstance(value, Settings | Mapping):
        for name, each in (value if isinstance(value, Mapping) else vars(value)).items():
            yield from _shapes(each, (*key, name))


def _shape_outside(shape: Shape, scope: Scope) -> None:
    if not isinstance(shape, Step | Ramp | TopHat | Drift | Listed):
        return
    for axis in ("year", "age"):
        one, whole = getattr(shape, axis, None), scope.span(axis)
        span = getattr(shape, f"{axis}s", None) if one is None else range(one, one + 1)
        # A drift that began earlier still acts.
        if (
            span
            and not overlap(span, whole)
            and not (isinstance(shape, Drift) and span[0] < whole[0])
        ):
            warn(
                f"{dotted(scope.key)}: the {shape.shape} at {describe(span)} is outside the "
                f"population's {axis}s, {describe(whole)}, so it does not vary with them"
            )


def _thresholds_out_of_order(points: PointSettings, key: Key) -> None:
    for order in _ORDERS:
        for lower, higher in itertools.pairwise(order):
            (base, low), (other, high) = _resolved(points, lower), _resolved(points, higher)
            if base == other and low > high:
                unit = f" x {base}" if base else ""
                warn(
                    f"{dotted((*key, higher))}: {high:g}{unit} is below {lower}, {low:g}{unit}, "
                    "so the status classes do not mean what their names say"
                )


def _resolved(points: PointSettings, name: str) -> tuple[str | None, float]:
    """A threshold as a multiple of a computed point, or with None as a number."""
    point = getattr(points, name)
    if not isinstance(point, Multiple):
        return None, float(point)
    base, times = _resolved(points, point.base) if point.base in THRESHOLDS else (point.base, 1.0)
    return base, times * point.times
