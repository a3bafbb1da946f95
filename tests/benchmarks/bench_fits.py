"""Every estimator on the same data, and on ten times the years."""

from mcfish.assessment.registry import ESTIMATORS
from mcfish.core.records import Status
from mcfish.numerics.random import Draws
from mcfish.simulation import observe
from mcfish.study.load import load_experiment
from tests.benchmarks.harness import Measure, Measures, Timing, cpu_seconds

BLOCK, LONG_BLOCK = 128, 16


def _time(method, replicates, cycles=1):
    """Seconds for each fit, and the share that converged. F rises and falls `cycles` times."""
    document = dict(load_experiment("method-comparison").document)
    del document["grid"]
    f, last = document["fleets"]["trawl"]["f"] * cycles, document["population"]["years"][1]
    changes = {"fleets.trawl.f": f, "population.years": [last + 1 - len(f), last]}
    study = load_experiment(document, changes | {"assessment.method": method})
    scenario = study.scenario(0)
    data = observe(scenario, Draws(study.seed, range(replicates)))

    def fit():
        return ESTIMATORS[method].fit(data, scenario.stock.assessment, False)

    converged = (fit().status == Status.CONVERGED).mean()
    return Timing(method, replicates, cpu_seconds(fit)).per_fit, converged


def run() -> Measures:
    measures = []
    for method in ESTIMATORS:
        seconds, converged = _time(method, BLOCK)
        longer, still = _time(method, LONG_BLOCK, 10)
        measures += [
            Measure(f"{method}: ms per fit in a block of {BLOCK}", 1e3 * seconds),
            Measure("  share converged", converged),
            Measure("  ms for one fit alone", 1e3 * _time(method, 1)[0]),
            Measure("  cost of ten times the years", longer / _time(method, LONG_BLOCK)[0]),
            Measure("  share converged then", still),
        ]
    return Measures("the fault-free data of `method-comparison`: 30 years, 10 ages", measures)
