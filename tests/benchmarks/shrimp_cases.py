"""What the benchmarks of the methods without ages share: real data, and the timing of our fits."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Data, Estimate
from tests.benchmarks.harness import REFERENCE, Measure, Measures, Timing, cpu_seconds

BLOCK, CALLS = 496, 20


def case_folder(name: str) -> Path:
    return REFERENCE / "shrimp" / "cases" / name


def time_fits(data: Data, settings: AssessmentSettings) -> tuple[Timing, Timing, Estimate]:
    """A call for each fit, and a block of copies as a study would fit them; then the fit."""
    fit = ESTIMATORS[settings.method].fit
    block = replace(data, catch_n=np.repeat(data.catch_n, BLOCK, axis=-1))
    estimate = fit(data, settings, False)
    singly = cpu_seconds(lambda: [fit(data, settings, False) for _ in range(CALLS)])
    together = cpu_seconds(lambda: fit(block, settings, False))
    return Timing("mcfish", CALLS, singly), Timing("mcfish", BLOCK, together), estimate


def without_peer(title: str, singly: Timing, together: Timing) -> Measures:
    times = {"one at a time": singly, f"in a block of {BLOCK}": together}
    return Measures(title, [Measure(f"ms per fit, {k}", 1e3 * t.per_fit) for k, t in times.items()])
