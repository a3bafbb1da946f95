"""A closed loop's cost with `perfect`, which should be linear in its years."""

import statistics
import time

from mcfish.numerics.random import Draws
from mcfish.simulation import realise
from mcfish.study.load import load_experiment
from tests.benchmarks.harness import ROUNDS, Measure, Measures

REPLICATES, FIRST_YEAR, FEW, MANY = 496, 2021, 20, 200


def _seconds(years):
    changes = {
        "population.years": [1991, FIRST_YEAR + years - 1],
        "assessment": {"method": "perfect"},
        "advice": {"rule": "constant_f", "f": 0.3},
        "loop": {"first_year": FIRST_YEAR},
    }
    study = load_experiment("benchmark", changes)
    rounds = []
    for _ in range(ROUNDS):
        start = time.process_time()
        realise(study.scenario(0), Draws(study.seed, range(REPLICATES)))
        rounds.append(time.process_time() - start)
    return statistics.median(rounds)


def run() -> Measures:
    few, many = _seconds(FEW), _seconds(MANY)
    measures = [
        Measure(f"ms a year, over {FEW} years", 1e3 * few / FEW),
        Measure(f"ms a year, over {MANY} years", 1e3 * many / MANY),
        Measure("ten times the years", many / few, at_most=11),
    ]
    return Measures(f"CPU time of a loop of {REPLICATES} replicates", measures)
