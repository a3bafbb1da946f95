"""A block of replicates of several scenarios, as named arrays."""

from collections.abc import Iterator, Sequence

from mcfish.advice.advise import Advice
from mcfish.core.records import Truth
from mcfish.numerics.lanes import WIDTH
from mcfish.numerics.random import Draws
from mcfish.simulation.outputs import Outputs, outputs
from mcfish.simulation.realisation import history, realise
from mcfish.study.scenario import Scenario

# Cells of one (year, age, replicate) array in a batch: few enough to stay in the processor's
# cache, and enough to spread the cost of each NumPy call.
_BATCH_CELLS = 150_000


def _batches(scenario: Scenario, replicates: range) -> list[range]:
    population = scenario.population
    cells = len(population.years) * len(population.ages) * len(population.area_names)
    size = max(1, _BATCH_CELLS // cells // WIDTH) * WIDTH
    return [replicates[start : start + size] for start in range(0, len(replicates), size)]


def run_block(
    scenarios: Sequence[Scenario], seed: int, replicates: range
) -> Iterator[Iterator[tuple[range, Outputs]]]:
    """For each scenario in turn, its outputs batch by batch.

    Neighbours that share a population simulate it once, and a control is assessed once.
    """
    shared: str | None = None
    histories: list[tuple[Draws, Truth]] = []
    controls: dict[tuple[int, range], Advice | None] = {}

    def run(scenario: Scenario, draws: Draws, truth: Truth) -> Outputs:
        result, control = realise(scenario, draws, truth), scenario.control
        if control is None or scenario.advice is None:
            return outputs(result)
        key = control.index, draws.replicates
        if control.index == scenario.index:
            controls[key] = result.from_estimate.advice
        elif key not in controls:
            same = truth if control.history_key == scenario.history_key else None
            controls[key] = realise(control, draws, same).from_estimate.advice
        return outputs(result, controls[key])

    for scenario in scenarios:
        if scenario.history_key != shared:
            batches = [Draws(seed, batch) for batch in _batches(scenario, replicates)]
            histories = [(draws, history(scenario, draws)) for draws in batches]
            shared = scenario.history_key
        yield ((draws.replicates, run(scenario, draws, truth)) for draws, truth in histories)
