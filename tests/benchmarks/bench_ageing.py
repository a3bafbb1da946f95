"""Reeves's whole experiment, simulated, fitted and stored, against FLXSA's fits."""

import itertools
import statistics
import tempfile

import mcfish
from tests.benchmarks.flxsa import flxsa
from tests.benchmarks.harness import Measure, Measures, cpu_seconds, r_has


def run() -> Measures:
    with tempfile.TemporaryDirectory() as folder:
        stores = (f"{folder}/{number}" for number in itertools.count())

        def experiment() -> None:
            mcfish.run("ageing-error", next(stores), replicates=100, progress=False)

        experiment()
        seconds = statistics.median(cpu_seconds(experiment))
    measures = [Measure("CPU seconds", seconds)]
    if r_has("FLXSA"):
        measures.append(Measure("in FLXSA fits", seconds / flxsa()[0].per_fit, at_most=20))
    return Measures("100 realisations x 4 scenarios, 800 fits", measures)
