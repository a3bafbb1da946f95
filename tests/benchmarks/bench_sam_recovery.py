"""SAM on 1,000 series from its own model, as fitted to each of three stocks."""

import time

import numpy as np

from mcfish.core.records import Status
from mcfish.core.settings import positions
from mcfish.fits import Fit
from tests.benchmarks.harness import Measure, Measures, reference
from tests.oracles.sam import simulate

STOCKS, REPLICATES = ("cod_north_sea", "saithe_north_sea", "blue_whiting"), 1000


def _stock(name: str) -> list[Measure]:
    fitted = Fit.read(reference() / "sam" / "cases" / name / "input", "sam", {})
    data, n, f, ssb = simulate(fitted, REPLICATES, seed=1)
    start = time.process_time()
    fit = fitted.method.fit(data)
    seconds, last = time.process_time() - start, len(data.years) - 1
    converged = fit.status == Status.CONVERGED
    measures = [
        Measure(f"{name}: share converged", converged.mean(), at_least=0.99),
        Measure(
            "  share with a collapsed variance", (fit.statistics["collapsed"].values > 0).mean()
        ),
        Measure("  ms per fit", 1e3 * seconds / REPLICATES),
    ]
    fbar = f[:, positions(fit.fbar_ages, fit.ages)].mean(axis=1)
    for quantity, true in {"ssb": ssb, "fbar": fbar, "recruits": n[:, 0]}.items():
        error = np.log(getattr(fit, quantity)[last] / true[last])[converged]
        covered = abs(error) < 1.96 * fit.log_se[quantity][last, converged]
        measures += [
            Measure(f"  last-year {quantity}: median bias", np.expm1(np.median(error))),
            Measure("    coverage of 95% intervals", covered.mean()),
        ]
    return measures


def run() -> Measures:
    if not reference().is_dir():
        return Measures("No stocks; set MCFISH_REFERENCE", [])
    return Measures("States and data drawn anew", [one for name in STOCKS for one in _stock(name)])
