"""`benchmark` simulated, fitted and stored by one worker, against FLXSA's fit alone."""

from mcfish.study.load import load_experiment
from tests.benchmarks.flxsa import flxsa
from tests.benchmarks.harness import ROUNDS, Measure, Measures, Timing, r_has
from tests.benchmarks.worker import worker_seconds

TARGET = 200


def run() -> Measures:
    study = load_experiment("benchmark")
    ours = Timing("mcfish", study.replicates, [worker_seconds(study) for _ in range(ROUNDS)])
    measures = [Measure("ms of CPU per realisation", 1e3 * ours.per_fit)]
    if r_has("FLXSA"):
        peer = flxsa()[0]
        measures += [
            Measure(f"{peer.name}, ms per fit", 1e3 * peer.per_fit),
            Measure("times as fast", peer.per_fit / ours.per_fit, at_least=TARGET),
        ]
    return Measures(f"{study.replicates:,} realisations on one worker", measures)
