"""XSA on the data of the `benchmark` study, against FLXSA or else the NumPy oracle."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from mcfish.assessment.selection import select
from mcfish.assessment.xsa import XSA, XsaSettings
from mcfish.core.records import Array, Data
from mcfish.numerics.random import Draws
from mcfish.simulation import observe
from mcfish.study import load_study
from tests.assessment.stocks import oracle_fit
from tests.benchmarks.harness import ROUNDS, Comparison, Timing, cpu_seconds, r_has, run_r
from tests.oracles.xsa import Settings as Control

REPLICATES = 100
TARGET = 200
# One call of ours is too short to time on its own.
CALLS = 50


def run() -> Comparison:
    study = load_study("benchmark")
    scenario = study.scenario(0)
    settings = scenario.assessment
    assert isinstance(settings, XsaSettings)
    data = select(observe(scenario, Draws(study.seed, range(REPLICATES))), settings)
    control = {name: getattr(settings, name) for name in Control._fields}

    with_r = r_has("FLXSA")
    peer, expected = (_flxsa if with_r else _oracle)(data, control)
    fit = XSA.fit(data, settings, False)
    assert (fit.iterations == settings.maxit).all()
    seconds = cpu_seconds(lambda: all(XSA.fit(data, settings, False) for _ in range(CALLS)))
    return Comparison(
        f"{REPLICATES} replicates, {len(data.years)} years, {len(data.ages)} ages, "
        f"{len(data.indices)} indices, {settings.maxit} iterations",
        peer,
        Timing("mcfish", CALLS * REPLICATES, seconds),
        difference=float(np.abs(np.array([fit.n, fit.f]) / expected - 1).max()),
        tolerance=1e-6,
        target=TARGET if with_r else None,
    )


def _oracle(data: Data, control: dict[str, float]) -> tuple[Timing, Array]:
    """The time, and N and F as (2, year, age, replicate)."""
    results = np.empty((2, *data.catch_n.shape))

    def fit_all() -> None:
        for replicate in range(REPLICATES):
            fit = oracle_fit(data, replicate, **control)
            results[..., replicate] = fit.n, fit.f

    return Timing("NumPy oracle", REPLICATES, cpu_seconds(fit_all)), results


def _flxsa(data: Data, control: dict[str, float]) -> tuple[Timing, Array]:
    """As `_oracle`. Arrays cross as raw doubles in R's order: age, then year, then replicate."""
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
