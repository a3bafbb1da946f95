"""SAM beside the R package in one run: a lone fit to each of ten stocks, and refits in a block."""

import time
import warnings
from pathlib import Path

import numpy as np

import mcfish
from mcfish.assessment.selection import peel
from mcfish.fits import Fit
from tests.benchmarks.harness import Measure, Measures, Timing, cpu_seconds, r_has, reference, run_r
from tests.oracles.sam import simulate

COLD_TARGET, WARM_TARGETS = 15, {"cod_north_sea": 400, "plaice_north_sea": -np.inf}
REPLICATES, YEARS, ROUNDS_IN_R = 128, 8, 3


def _warm(fitted: Fit) -> tuple[float, float, float]:
    """The seconds and evaluations of a refit, and the worst error in any last-year SSB."""
    estimator, settings = fitted.method.estimator, fitted.settings
    data = simulate(fitted, REPLICATES, seed=1)[0]
    fit = estimator.fit(peel(data, YEARS), settings, False)
    seconds, evaluations, errors = [], [], []
    for years in reversed(range(YEARS)):
        so_far, start = peel(data, years), time.process_time()
        fit = estimator.refit(so_far, settings, fit, False)
        seconds.append((time.process_time() - start) / REPLICATES)
        tight = estimator.refit(
            so_far, settings.model_copy(update={"refit_tol": 1e-10}), fit, False
        )
        evaluations.append(fit.iterations.mean())
        errors.append(np.nanmax(abs(fit.ssb[-1] / tight.ssb[-1] - 1)))
    return float(np.mean(seconds)), float(np.mean(evaluations)), max(errors)


def _stock(folder: Path, with_r: bool) -> list[Measure]:
    stock, name = mcfish.read_stock(folder / "input"), folder.name
    fitted = Fit.read(stock, "sam", {})
    ours = Timing("", 1, cpu_seconds(lambda: mcfish.assess(stock, "sam"))).per_fit
    measures = [Measure(f"{name}: ms for a fit with standard errors", 1e3 * ours)]
    if with_r:
        words = folder, ROUNDS_IN_R, *["warm"] * (name in WARM_TARGETS)
        printed = run_r(Path(__file__).with_name("sam_case.R"), *words).splitlines()[-1].split()
        error = abs(float(printed[0]) - fitted.estimate.statistics["nll"].values[0])
        measures += [
            Measure("  R, ms", 1e3 * float(printed[1])),
            Measure("  difference in nll", error, at_most=1e-6),
            Measure("  times as fast", float(printed[1]) / ours, at_least=COLD_TARGET),
        ]
    if name in WARM_TARGETS:
        seconds, evaluations, error = _warm(fitted)
        measures += [
            Measure("  ms for a refit in a block", 1e3 * seconds),
            Measure("  its evaluations", evaluations),
            Measure("  worst error in last-year SSB", error, at_most=2e-3),
        ]
        if with_r:
            measures += [
                Measure("  R's warm search, ms", 1e3 * float(printed[2])),
                Measure(
                    "  times as fast", float(printed[2]) / seconds, at_least=WARM_TARGETS[name]
                ),
            ]
    return measures


def run() -> Measures:
    folders, with_r = sorted(reference().glob("sam/cases/*/input")), r_has("stockassessment")
    title = "CPU per fit" + " (R has no package stockassessment)" * (not with_r)
    title += " (no stocks; set MCFISH_REFERENCE)" * (not folders)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Measures(title, [one for path in folders for one in _stock(path.parent, with_r)])
