"""One scenario from population to advice, for some replicates."""

from dataclasses import dataclass, replace

import numpy as np

from mcfish.advice.advise import advise
from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.selection import select
from mcfish.core.records import Advice, Data, Estimate, Truth
from mcfish.numerics.random import Draws
from mcfish.observation import observe as observation
from mcfish.population.model import simulate
from mcfish.simulation.perfect import perfect_view
from mcfish.study.scenario import Scenario


@dataclass(frozen=True)
class Realisations:
    data: Data
    """What the estimator was given."""
    true: Estimate
    """The truth on the assessed ages, in all of the population's years."""
    estimate: Estimate
    true_advice: Advice
    advice: Advice


def history(scenario: Scenario, draws: Draws) -> Truth:
    return simulate(scenario.population, scenario.fleets, draws)


def observe(scenario: Scenario, draws: Draws, truth: Truth | None = None) -> Data:
    """The data that the scenario's estimator is given."""
    data = observation.observe(
        truth or history(scenario, draws), scenario.fleets, scenario.surveys, draws
    )
    return select(data, scenario.assessment, draws)


def realise(
    scenario: Scenario, draws: Draws, truth: Truth | None = None, *, diagnostics: bool = False
) -> Realisations:
    """`truth` saves simulating a history that another scenario shares."""
    truth = truth or history(scenario, draws)
    settings, window = scenario.assessment, scenario.window
    # Overflow and 0/0 in one replicate become its status or NaN; they are not faults of the run.
    with np.errstate(all="ignore"):
        data = observe(scenario, draws, truth)
        estimate = ESTIMATORS[settings.method].fit(data, settings, diagnostics)
        true = perfect_view(truth, window, estimate.fbar_ages)
        true_advice = advice = Advice({})
        if scenario.advice is not None:
            true_advice, advice = advise(true, scenario.advice), advise(estimate, scenario.advice)
        if window.years != truth.years:
            whole = perfect_view(truth, replace(window, years=truth.years), estimate.fbar_ages)
            true = replace(whole, survivors=true.survivors)
    return Realisations(data, true, estimate, true_advice, advice)
