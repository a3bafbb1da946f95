"""A full evaluation of North Sea cod with SAM, beside the published one and R's refit alone."""

import os
import tempfile
import warnings
from pathlib import Path

import mcfish
from tests.benchmarks.harness import Measure, Measures, r_has, reference, run_r
from tests.reference.cod_evaluation import AS_PUBLISHED, cod_study, published, statistics

REPLICATES, YEARS, ROUNDS_IN_R = 1000, 20, 3


def _cpu_seconds() -> float:
    """Of this process, and of the workers that have ended."""
    return sum(os.times()[:4])


def run() -> Measures:
    folder = reference() / "mse" / "cod_wknsmse"
    if not folder.is_dir():
        return Measures("A full evaluation (no stock; set MCFISH_REFERENCE)", [])
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        study, store = cod_study(folder), Path(scratch) / "cod.zarr"
        start = _cpu_seconds()
        ds = mcfish.run(study, store, changes=AS_PUBLISHED, workers=1, progress=False)
        seconds = _cpu_seconds() - start
        ssb, catch = (ds[name][0].values.T for name in ("ssb_true", "realised_catch"))
        found, wanted = statistics(ds["year"].values.tolist(), ssb, catch), published(folder, "A")
    each = seconds / REPLICATES / YEARS
    measures = [
        Measure(
            f"{name} over the published", found[name] / wanted[name], at_least=0.95, at_most=1.05
        )
        for name in ("catch_median_long", "ssb_median_long")
    ]
    measures += [
        Measure("long-term risk 3, %", 100 * found["risk3_long"], at_least=1.5, at_most=6),
        Measure("CPU seconds for the cell", seconds, at_most=60),
        Measure("ms for a replicate-year", 1e3 * each),
    ]
    if r_has("stockassessment"):
        words = reference() / "sam" / "cases" / "cod_north_sea", ROUNDS_IN_R, "warm"
        in_r = float(run_r(Path(__file__).with_name("sam_case.R"), *words).split()[-1])
        measures += [
            Measure("R's warm search alone, ms", 1e3 * in_r),
            Measure("times as fast", in_r / each, at_least=200),
        ]
    return Measures(f"North Sea cod, {REPLICATES} replicates of {YEARS} years", measures)
