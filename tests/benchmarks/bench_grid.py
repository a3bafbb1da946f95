"""How soon a grid of 10,000 scenarios has its first results in the store."""

import subprocess
import tempfile
import time
from pathlib import Path

from tests.benchmarks.harness import Measure, Measures
from tests.studies import command, marked_blocks, mcfish_process, wait_for

FACTORS = {"population.m": 0.1, "surveys.*.cv": 0.1}


def run() -> Measures:
    grid = [
        f'--set=grid.f{number}={{set="{key}", values={[first + i / 500 for i in range(100)]}}}'
        for number, (key, first) in enumerate(FACTORS.items())
    ]
    with tempfile.TemporaryDirectory() as folder:
        mcfish_process("run", "benchmark", "-o", f"{folder}/warm", "--replicates", 1, check=True)
        store, started = Path(folder, "a"), time.monotonic()
        words = command("run", "benchmark", "-o", store, "--replicates", 100, *grid)
        with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
            wait_for(lambda: marked_blocks(store))
            seconds = time.monotonic() - started
            process.terminate()
    measure = Measure("seconds from the command to the first stored block", seconds, at_most=10)
    return Measures("100 x 100 scenarios on a new local cluster", [measure])
