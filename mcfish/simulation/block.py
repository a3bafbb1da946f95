"""A block of replicates of several scenarios, as named arrays."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dask.system import CPU_COUNT

from mcfish.advice.advise import Advice
from mcfish.numerics.lanes import WIDTH
from mcfish.numerics.memory import room_for_work
from mcfish.numerics.random import Draws
from mcfish.simulation.observer import Truths
from mcfish.simulation.outputs import Outputs, outputs
from mcfish.simulation.realisation import history, realise
from mcfish.study.scenario import Scenario

# Cells of one table in a batch. Smaller tables stay in the processor's cache, but that gains less
# than the calls for each simulated year then cost.
_BATCH_CELLS = 1_200_000
_SMALL_BYTES = 2**28
"""A batch within this is never cut, as that would cost more time than the memory is worth."""


def batch_size(scenarios: Sequence[Scenario], replicates: int) -> int:
    """For scenarios that share a population."""
    population = scenarios[0].stock.population
    cells = len(population.years) * len(population.ages) * len(population.area_names)
    count = math.ceil(replicates * cells * population.seasons / _BATCH_CELLS)
    size = min(math.ceil(replicates / count / WIDTH) * WIDTH, replicates)
    needs = [scenario.memory for scenario in scenarios]
    if max(need.peak(size) for need in needs) <= _SMALL_BYTES:
        return size
    room = room_for_work(CPU_COUNT)
    # Half is left for the block's results, and for what the estimates miss.
    fitting = min(need.most_replicates((room + need.shared) / 2) for need in needs)
    return min(size, fitting // WIDTH * WIDTH or fitting or 1)


def _batches(scenarios: Sequence[Scenario], replicates: range) -> list[range]:
    size = batch_size(scenarios, len(replicates))
    return [replicates[start : start + size] for start in range(0, len(replicates), size)]


class Batch(NamedTuple):
    scenario: int
    replicates: range
    outputs: dict[str, Outputs]
    """By stock."""


Controls = dict[tuple[int, range], dict[str, Advice | None]]
"""By a control's index and replicates, its advice for each stock."""


def run_block(
    scenarios: Sequence[Scenario], seed: int, replicates: range, known: Controls | None = None
) -> Iterator[Batch]:
    """Each scenario's batches come in order, but may lie between those of its neighbours.

    Neighbours that share a population simulate it once, and a control is assessed once. `known`
    keeps the controls from one call to the next, for as long as its scenarios need them.
    """
    controls = {} if known is None else known
    needed = {scenario.control.index for scenario in scenarios if scenario.control}
    for key in [key for key in list(controls) if key[0] not in needed]:
        controls.pop(key, None)

    def run(scenario: Scenario, draws: Draws, truths: Truths | None) -> dict[str, Outputs]:
        results, control = realise(scenario, draws, truths), scenario.control
        advice: dict[str, Advice | None] = {}
        if control is not None and any(result.from_estimate.advice for result in results.values()):
            key = control.index, draws.replicates
            if not (advice := controls.get(key, {})):
                same = truths if control.history_key == scenario.history_key else None
                theirs = (
                    results if control.index == scenario.index else realise(control, draws, same)
                )
                advice = {name: each.from_estimate.advice for name, each in theirs.items()}
                controls[key] = advice
        return {name: outputs(each, advice.get(name)) for name, each in results.items()}

    for _, (first, *others) in itertools.groupby(scenarios, lambda each: each.history_key):
        for batch in _batches([first, *others], replicates):
            draws = Draws(seed, batch)
            truths = None if first.is_closed_loop else history(first, draws)
            for scenario in (first, *others):
                yield Batch(scenario.index, batch, run(scenario, draws, truths))
            del truths  # or two batches' histories would be held at once
