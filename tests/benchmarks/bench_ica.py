"""ICA on herring-like data, cold and from the fit of the year before, against XSA in one run."""

import math

import numpy as np

from mcfish.assessment.ica import ICA
from mcfish.assessment.selection import peel
from mcfish.assessment.xsa import XSA, XsaSettings
from mcfish.core.records import Biology, Data, Index, Status
from mcfish.numerics.random import Draws
from mcfish.plugins.registry import parse_assessment
from mcfish.simulation import observe
from mcfish.study.load import load_experiment
from tests.benchmarks import flxsa
from tests.benchmarks.harness import Measure, Measures, Timing, cpu_seconds

# For the herring cases. The benchmark data, with four surveys, have twice the parameters.
TARGET = 4
REPLICATES, XSA_CALLS = 496, 50
HERRING = {
    "method": "ica",
    "reference_age": 4,
    "catch_weight_by_age": {"1": 0.1},
    "weight_by_age": {"1": 0.1},
    "age_correlation": 1,
}
# West of Scotland herring at ages 1-8+, with the errors of its fishery and its real survey.
M = np.array([1, 0.3, 0.2, 0.1, 0.1, 0.1, 0.1, 0.1])[:, None]
SELECTIVITY = np.array([0.034, 0.787, 0.979, 1.024, 1.013, 0.985, 1.024, 1.024])[:, None]
SELECTIVITY_SD = np.array([1.64, 0.55, 0.43, 0.23, 0.24, 0.37, 0.18, 0.18])[:, None]
SURVEY_SD = np.array([1.6, 0.64, 0.42, 0.51, 0.58, 0.61, 0.79, 0.75])[:, None]
# Years of catch, years of survey, separable years, and the share of the real survey's error.
CASES = [(30, 9, 8, 0.25), (55, 34, 8, 0.25), (55, 34, 6, 0.25), (55, 36, 6, 1.0)]


def herring(years: int, surveyed: int, error: float, replicates: int = REPLICATES) -> Data:
    rng, shape = np.random.default_rng(1), (years, 8, replicates)
    f = 0.25 * rng.lognormal(0, 0.25, (years, 1, replicates)) * SELECTIVITY
    f = f * np.exp(SELECTIVITY_SD * rng.normal(size=shape).clip(-2, 2))
    z, n = f + M, 6e5 * rng.lognormal(0, 0.57, shape)
    n[0, 1:] *= np.exp(-np.cumsum(z[0, :-1], axis=0))
    for y in range(1, years):
        left = n[y - 1] * np.exp(-z[y - 1])
        n[y, 1:] = left[:-1]
        n[y, -1] += left[-1]
    span, ages = range(1970, 1970 + years), range(1, 9)
    seen = n * np.exp(error * SURVEY_SD * rng.normal(size=shape) - 0.545 * z)
    survey = Index("acoustic", span[-surveyed:], ages, (0.545, 0.545), seen[-surveyed:])
    ones, age = np.ones((years, 8, 1)), np.array(ages)[:, None]
    weight = 0.06 * age**0.7 * rng.lognormal(0, 0.08, shape)
    biology = Biology(M * ones, weight, weight, (age > 1) * ones, 0.67 * ones, 0.67 * ones)
    return Data(span, ages, True, n * f / z * -np.expm1(-z), biology, (survey,))


def _measure(
    case: str, data: Data, table: dict[str, object], xsa: float, target: float = TARGET
) -> list[Measure]:
    settings = parse_assessment(table)
    previous = ICA.fit(peel(data, 1), settings, False)
    cold = Timing("", REPLICATES, cpu_seconds(lambda: ICA.fit(data, settings, False))).per_fit
    warm = Timing("", REPLICATES, cpu_seconds(lambda: ICA.refit(data, settings, previous))).per_fit
    converged = ICA.refit(data, settings, previous).status == Status.CONVERGED
    return [
        Measure(f"{case}: cold, ms", 1e3 * cold),
        Measure("  warm, ms", 1e3 * warm),
        Measure("  warm, in XSA fits", warm / xsa, at_most=target),
        Measure("  share converged", converged.mean(), at_least=0.99),
    ]


def run() -> Measures:
    data, control = flxsa.benchmark_case()
    settings = XsaSettings(**control)
    XSA.fit(data, settings, False)
    seconds = cpu_seconds(lambda: all(XSA.fit(data, settings, False) for _ in range(XSA_CALLS)))
    xsa = Timing("", XSA_CALLS * flxsa.REPLICATES, seconds).per_fit
    measures = [Measure("XSA on the benchmark data, ms", 1e3 * xsa)]
    for years, surveyed, separable, error in CASES:
        case = f"{years} years, {surveyed} surveyed, {separable} separable, error x {error:g}"
        table = HERRING | {"separable_years": separable}
        measures += _measure(case, herring(years, surveyed, error), table, xsa)
    study = load_experiment("benchmark")
    data = observe(study.scenario(0), Draws(study.seed, range(REPLICATES)))
    measures += _measure(
        "the benchmark data, default settings", data, {"method": "ica"}, xsa, math.inf
    )
    return Measures(f"CPU per fit, in blocks of {REPLICATES} replicates", measures)
