"""A worker's cost on `benchmark` with ten times the years, the scenarios and the replicates."""

import statistics

from mcfish.study.load import load_experiment
from tests.benchmarks.harness import Measure, Measures
from tests.benchmarks.worker import worker_seconds

REPLICATES, ROUNDS = 2000, 3
TEN = [0.2 + 0.01 * step for step in range(10)]
CHANGES = {
    "years": {"population.years": [1721, 2020]},
    "scenarios, each with its own population": {"grid.m": {"set": "population.m", "values": TEN}},
    "scenarios that share a population": {"grid.cv": {"set": "surveys.*.cv", "values": TEN}},
    "replicates": {"replicates": 10 * REPLICATES},
}


def _seconds(changes):
    study = load_experiment("benchmark", {"replicates": REPLICATES} | changes)
    return statistics.median(worker_seconds(study) for _ in range(ROUNDS))


def run() -> Measures:
    base = _seconds({})
    measures = [Measure(f"ten times the {name}", _seconds(c) / base) for name, c in CHANGES.items()]
    return Measures(f"CPU time over that of {REPLICATES:,} realisations", measures)
