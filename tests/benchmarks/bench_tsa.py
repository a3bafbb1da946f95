"""TSA on 500 data sets from its own model, and against SAM on North Sea cod in one run."""

import time
import warnings
from pathlib import Path

import numpy as np

import mcfish
from mcfish.assessment.tsa import TSA, TsaSettings
from mcfish.core.records import Status
from tests.benchmarks.harness import (
    ROUNDS,
    Measure,
    Measures,
    Timing,
    cpu_seconds,
    r_has,
    reference,
    run_r,
)
from tests.oracles.tsa import TRUE_SD, simulate

TARGET, REPLICATES = 5, 500
# The reference case's, which shows that the fit being timed is that one.
SAM_OBJECTIVE = 170.5145


def _own_model() -> list[Measure]:
    data, ssb = simulate(1, REPLICATES)
    known = TSA.fit(data, TsaSettings(flat_age=5, **TRUE_SD), False)
    start = time.process_time()
    found = TSA.fit(data, TsaSettings(flat_age=5), False)
    seconds = time.process_time() - start
    bias = np.nanmedian(found.ssb[-1] / ssb[-1] - 1)
    coverage, if_known = (
        (abs(np.log(each.ssb[-1] / ssb[-1])) < 1.96 * each.log_se["ssb"][-1]).mean()
        for each in (found, known)
    )
    return [
        Measure("own model: ms per fit", 1e3 * seconds / REPLICATES),
        Measure("  share converged", (found.status == Status.CONVERGED).mean(), at_least=0.98),
        Measure("  median bias in last-year SSB", bias, at_least=-0.05, at_most=0.05),
        Measure("  coverage of its 95% intervals", coverage),
        Measure("  coverage with the true variances given", if_known),
    ]


def _cod(folder: Path) -> list[Measure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stock = mcfish.read_stock(folder)
        ours = Timing("", 1, cpu_seconds(lambda: mcfish.assess(stock, "tsa"))).per_fit
    measures = [Measure("North Sea cod: ms per fit", 1e3 * ours)]
    if r_has("stockassessment"):
        printed = run_r(Path(__file__).with_name("sam.R"), folder, ROUNDS).splitlines()[-1]
        objective, *seconds = map(float, printed.split())
        sam = Timing("", 1, seconds).per_fit
        measures += [
            Measure("  SAM, ms per fit", 1e3 * sam),
            Measure("  error in SAM's objective", abs(objective - SAM_OBJECTIVE), at_most=1e-3),
            Measure("  times as fast as SAM", sam / ours, at_least=TARGET),
        ]
    return measures


def run() -> Measures:
    folder = reference() / "tsa" / "nscod_sam" / "input"
    title = "CPU per fit, with standard errors"
    if not folder.is_dir():
        return Measures(f"{title} (no cod data; set MCFISH_REFERENCE)", _own_model())
    if not r_has("stockassessment"):
        title += " (SAM is skipped: R has no package stockassessment)"
    return Measures(title, _own_model() + _cod(folder))
