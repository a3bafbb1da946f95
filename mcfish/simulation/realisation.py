"""One scenario from population to advice, for some replicates."""

import numpy as np

from mcfish.core.records import Data
from mcfish.numerics.random import Draws
from mcfish.population.operating_model import simulate
from mcfish.simulation.assessing import Assessment, Realisations
from mcfish.simulation.loop import close_loop
from mcfish.simulation.observer import Observer, Truths
from mcfish.simulation.truth import TrueStock
from mcfish.study.scenario import Scenario


def history(scenario: Scenario, draws: Draws | None) -> Truths:
    """With the fleets fishing as their settings say, and no advice."""
    return simulate(scenario.operating, draws)


def observe(scenario: Scenario, draws: Draws, truths: Truths | None = None) -> Data:
    """The data on that history that the first stock's estimator is given."""
    stock = scenario.stock
    return Observer(scenario, draws).data(
        stock, truths or history(scenario, draws), stock.data_years[-1]
    )


def realise(
    scenario: Scenario, draws: Draws, truths: Truths | None = None, *, diagnostics: bool = False
) -> dict[str, Realisations]:
    """By stock. `truths` saves simulating a history that another scenario shares."""
    # Overflow and 0/0 in one replicate become its status or NaN; they are not faults of the run.
    with np.errstate(all="ignore"):
        observer = Observer(scenario, draws)
        results: dict[str, Realisations] = {}
        if scenario.is_closed_loop:
            truths, results = close_loop(scenario, draws, observer, diagnostics)
        truths = truths or history(scenario, draws)
        for name, stock in scenario.stocks.items():
            if stock.loop is None:
                last_year = stock.data_years[-1]
                assessment = Assessment(
                    TrueStock(stock), truths, observer, last_year, None, diagnostics
                )
                results[name] = assessment.realisations(truths[name])
        return {name: results[name] for name in scenario.stocks}
