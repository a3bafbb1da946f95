"""Each bundled study that has noise: a worker's cost, and the share of it inside kernels."""

import time

from mcfish.study.load import bundled_studies, load_experiment
from tests.benchmarks.harness import Measure, Measures
from tests.benchmarks.worker import tasks_of, timing_kernels

# A few rounds of a run this long stand for the whole, since every round has the same work.
REPLICATES, SAMPLE_SECONDS = 100_000, 3
LEAST_SHARE = 0.75


def profile(name):
    """CPU seconds for each realisation: in all, and in each kernel."""
    study = load_experiment(name, {"replicates": REPLICATES})
    with tasks_of(study, SAMPLE_SECONDS) as work:
        work()  # loads the kernels and claims the memory, which a long run does only once
        with timing_kernels() as kernels:
            start = time.process_time()
            realisations = work()
            seconds = time.process_time() - start
    return seconds / realisations, {key: each / realisations for key, each in kernels.items()}


def run() -> Measures:
    measures = []
    for name in bundled_studies():
        if load_experiment(name).replicates > 1:
            seconds, kernels = profile(name)
            dearest = max(kernels, key=kernels.get)
            measures += [
                Measure(f"{name}: ms per realisation", 1e3 * seconds),
                Measure(
                    "  share in kernels", sum(kernels.values()) / seconds, at_least=LEAST_SHARE
                ),
                Measure(f"  share in {dearest}", kernels[dearest] / seconds),
            ]
    return Measures("simulating, fitting and storing, on one worker", measures)
