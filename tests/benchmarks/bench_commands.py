"""`mcfish run` on each bundled study as it stands, from the command to its summary."""

import subprocess
import tempfile
import time

from mcfish.engine.task import compile_kernels
from mcfish.study.load import bundled_studies, load_experiment
from tests.benchmarks.harness import Measure, Measures
from tests.studies import command


def run() -> Measures:
    measures = []
    for name in bundled_studies():
        compile_kernels(study := load_experiment(name))
        with tempfile.TemporaryDirectory() as folder:
            start = time.monotonic()
            subprocess.run(command("run", name, "-o", folder), check=True, capture_output=True)
            label = f"{name}, {len(study) * study.replicates:,} realisations"
            measures.append(Measure(label, time.monotonic() - start))
    return Measures("wall seconds, with a worker for each core", measures)
