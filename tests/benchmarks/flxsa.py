"""FLXSA on the data of the `benchmark` study: the yardstick of several benchmarks."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from mcfish.core.records import Array, Data
from mcfish.numerics.random import Draws
from mcfish.simulation import observe
from mcfish.study.load import load_experiment
from tests.benchmarks.harness import ROUNDS, Timing, run_r
from tests.oracles.xsa import Settings as Control

REPLICATES = 100


def benchmark_case() -> tuple[Data, dict[str, float]]:
    """The data, and XSA's own settings."""
    study = load_experiment("benchmark")
    scenario = study.scenario(0)
    control = {name: getattr(scenario.stock.assessment, name) for name in Control._fields}
    return observe(scenario, Draws(study.seed, range(REPLICATES))), control


def flxsa() -> tuple[Timing, Array]:
    """The time, and N and F as (2, year, age, replicate).

    It is timed anew beside each of ours, since a shared machine changes speed over minutes.
    Arrays cross as raw doubles in R's order: age, then year, then replicate.
    """
    data, control = benchmark_case()
    # FLXSA refuses a tolerance of zero.
    control = {name.replace("_", "."): value for name, value in control.items()}
    control["tol"] = max(control["tol"], 1e-300)
    arrays = {"catch": data.catch_n, "m": np.broadcast_to(data.biology.m, data.catch_n.shape)}
    layouts = [(name, data.years, data.ages, (0.0, 0.0)) for name in arrays]
    for number, index in enumerate(data.indices):
        arrays[f"index{number}"] = index.values
        layouts.append((f"index{number}", index.years, index.ages, index.timing))
    layout = pd.DataFrame(
        [(name, years[0], years[-1], ages[0], ages[-1], *t) for name, years, ages, t in layouts],
        columns=["name", "first_year", "last_year", "first_age", "last_age", "start", "end"],
    )
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        layout.to_csv(folder / "layout.csv", index=False)
        pd.DataFrame([control]).to_csv(folder / "control.csv", index=False)
        for name, values in arrays.items():
            np.moveaxis(values, -1, 0).tofile(folder / name)
        output = run_r(Path(__file__).with_name("flxsa.R"), folder, REPLICATES, ROUNDS)
        results = np.fromfile(folder / "results").reshape(2, REPLICATES, *data.catch_n.shape[:2])
    version, *seconds = output.splitlines()[-1].split()
    timing = Timing(f"FLXSA {version}", REPLICATES, [float(each) for each in seconds])
    return timing, np.moveaxis(results, 1, -1)
