"""One scenario from population to advice, for some replicates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mcfish.advice.advise import Advice, advise
from mcfish.advice.reference_points import PointSettings, ReferencePoints
from mcfish.assessment.peel import peel
from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.selection import select
from mcfish.core.records import Array, Data, Estimate, Truth
from mcfish.numerics.random import Draws
from mcfish.population.model import simulate
from mcfish.simulation.perfect import perfect_view
from mcfish.study.scenario import Scenario


@dataclass(frozen=True)
class Conclusions:
    """What follows from one view of the stock."""

    status: Mapping[str, Array]
    """Reference points and classes, as (replicate,)."""
    advice: Advice | None


@dataclass(frozen=True)
class Realisations:
    data: Data
    """What the estimator was given."""
    true: Estimate
    """The truth on the assessed ages, in all of the population's years."""
    estimate: Estimate
    reference_fit: Estimate
    """The fit that reference points come from, which may leave out the last years."""
    from_truth: Conclusions
    from_estimate: Conclusions


def history(scenario: Scenario, draws: Draws) -> Truth:
    return simulate(scenario.population, scenario.fleets, draws)


def observe(scenario: Scenario, draws: Draws, truth: Truth | None = None) -> Data:
    """The data that the scenario's estimator is given."""
    data = scenario.monitoring.observe(truth or history(scenario, draws), draws)
    return select(data, scenario.assessment, draws)


def realise(
    scenario: Scenario, draws: Draws, truth: Truth | None = None, *, diagnostics: bool = False
) -> Realisations:
    """`truth` saves simulating a history that another scenario shares."""
    truth = truth or history(scenario, draws)
    settings, window, points = scenario.assessment, scenario.window, scenario.reference_points
    fit = ESTIMATORS[settings.method].fit
    # Overflow and 0/0 in one replicate become its status or NaN; they are not faults of the run.
    with np.errstate(all="ignore"):
        data = observe(scenario, draws, truth)
        estimate = reference_fit = fit(data, settings, diagnostics)
        if points is not None and points.needs_own_fit:
            reference_fit = fit(peel(data, points.leave_out_years), settings, False)
        true = perfect_view(truth, window, estimate.fbar_ages)
        true_points, own_points = _reference_points(scenario, truth, true, reference_fit)
        conclusions = (
            _conclude(scenario, true, true_points),
            _conclude(scenario, estimate, own_points),
        )
        if window.years != truth.years:
            whole = perfect_view(truth, replace(window, years=truth.years), estimate.fbar_ages)
            true = replace(whole, survivors=true.survivors)
    return Realisations(data, true, estimate, reference_fit, *conclusions)


def _reference_points(
    scenario: Scenario, truth: Truth, true: Estimate, fit: Estimate
) -> tuple[ReferencePoints, ReferencePoints]:
    """The true points, and those by which the assessment is judged."""
    population, window = scenario.population, scenario.window
    average_years = scenario.advice.average_years if scenario.advice else 1
    settings = scenario.reference_points or PointSettings(average_years=average_years)
    if settings.leave_out_years:
        earlier = replace(window, years=window.years[: -settings.leave_out_years])
        true = perfect_view(truth, earlier, true.fbar_ages)
    # The true curve gives fish of the population's first age, which may not be assessed.
    delay, curve = window.ages.start - population.ages.start, None
    if not delay:
        last = population.years.index(true.years[-1])
        curve = population.recruitment.in_year(population.scope().at("recruitment"), last)
    true_points = ReferencePoints(true, settings, population.lag + delay, curve)
    if settings.basis == "truth":
        return true_points, true_points
    return true_points, ReferencePoints(fit, settings, population.lag + delay)


def _conclude(scenario: Scenario, view: Estimate, points: ReferencePoints) -> Conclusions:
    return Conclusions(
        points.status(view) if scenario.reference_points else {},
        advise(view, points, scenario.advice) if scenario.advice else None,
    )
