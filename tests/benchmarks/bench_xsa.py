"""XSA on the data of the `benchmark` study, against FLXSA or else the NumPy oracle."""

import numpy as np

from mcfish.assessment.xsa import XSA, XsaSettings
from mcfish.core.records import Array, Data
from tests.assessment.stocks import oracle_fit
from tests.benchmarks.flxsa import REPLICATES, benchmark_case, flxsa
from tests.benchmarks.harness import Comparison, Timing, cpu_seconds, r_has

TARGET = 350
# One call of ours is too short to time on its own.
CALLS = 50


def run() -> Comparison:
    data, control = benchmark_case()
    settings, with_r = XsaSettings(**control), r_has("FLXSA")
    peer, expected = flxsa() if with_r else _oracle(data, control)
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
