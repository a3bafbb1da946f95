"""A block of replicates of several scenarios, as named arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Estimate, Output, Status, Truth
from mcfish.numerics.lanes import WIDTH
from mcfish.numerics.random import Draws
from mcfish.simulation.realisation import Realisations, history, realise
from mcfish.study.scenario import Scenario

Outputs = dict[str, Output]

# Cells of one (year, age, replicate) array in a batch: few enough to stay in the processor's
# cache, and enough to spread the cost of each NumPy call.
_BATCH_CELLS = 150_000


def _batches(scenario: Scenario, replicates: range) -> list[range]:
    cells = len(scenario.population.years) * len(scenario.population.ages)
    size = max(1, _BATCH_CELLS // cells // WIDTH) * WIDTH
    return [replicates[start : start + size] for start in range(0, len(replicates), size)]


def run_block(
    scenarios: Sequence[Scenario], seed: int, replicates: range
) -> Iterator[Iterator[tuple[range, Outputs]]]:
    """For each scenario in turn, its outputs batch by batch.

    Neighbours that share a population simulate it once.
    """
    shared: str | None = None
    histories: list[tuple[Draws, Truth]] = []
    for scenario in scenarios:
        if scenario.history_key != shared:
            batches = [Draws(seed, batch) for batch in _batches(scenario, replicates)]
            histories = [(draws, history(scenario, draws)) for draws in batches]
            shared = scenario.history_key
        yield (
            (draws.replicates, outputs(realise(scenario, draws, truth)))
            for draws, truth in histories
        )


def _of_view(view: Estimate, suffix: str) -> Outputs:
    names = ("ssb", "fbar", "recruits", "biomass", "n", "f", "survivors")
    return {name + suffix: Output(getattr(view, name), view.years, view.ages) for name in names}


def outputs(result: Realisations) -> Outputs:
    """Everything that a store might keep, under the names that it has there."""
    fit = result.estimate
    failed = fit.status == Status.FAILED
    plain = Output(fit.iterations, fit.years, fit.ages)
    arrays: dict[str, NDArray[Any]] = {"iterations": fit.iterations, "status": fit.status}
    arrays |= {f"{name}_log_se": values for name, values in fit.log_se.items()}
    for name, values in result.advice.quantities.items():
        arrays[f"{name}_true"] = result.true_advice.quantities[name]
        arrays[f"{name}_est"] = np.where(failed, np.nan, values)
    others = {name: replace(plain, values=values) for name, values in arrays.items()}
    return _of_view(result.true, "_true") | _of_view(fit, "_est") | others
