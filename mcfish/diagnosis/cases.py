"""A method with its settings, and variations of one set of data to fit it to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mcfish.assessment.estimator import Estimator
from mcfish.assessment.registry import estimator_of
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Array, Data, Estimate

QUANTITIES = ("ssb", "fbar", "recruits")

# A fit that stops at its usual tolerance jumps with its count of iterations, by more than a
# small perturbation moves it.
_FINE_TOLERANCE = 1e-15
_CELLS_PER_CALL = 1_000_000


@dataclass(frozen=True)
class Method:
    settings: AssessmentSettings

    @property
    def estimator(self) -> Estimator:
        return estimator_of(self.settings)

    @property
    def name(self) -> str:
        return self.settings.method

    def fit(self, data: Data, diagnostics: bool = False) -> Estimate:
        # A case that overflows gets a status.
        with np.errstate(all="ignore"):
            return self.estimator.fit(data, self.settings, diagnostics)

    def finely(self) -> "Method":
        """With a tolerance fine enough to take differences between fits."""
        tol = vars(self.settings).get("tol", 0)
        if tol <= _FINE_TOLERANCE:
            return self
        return Method(self.settings.model_copy(update={"tol": _FINE_TOLERANCE}))


def most_cases(data: Data) -> int:
    return max(16, _CELLS_PER_CALL // (data.catch_n[..., 0].size * (len(data.indices) + 1)))


def batches(data: Data, cases: int) -> Iterator[range]:
    """Few enough cases at a time that memory does not grow with their number."""
    size = most_cases(data)
    return (range(start, min(start + size, cases)) for start in range(0, cases, size))


def scaled(data: Data, table: str, factor: Array) -> Data:
    """With "catch" or "m" multiplied by `factor`, which is (year, age, case)."""
    if table == "m":
        return replace(data, biology=replace(data.biology, m=data.biology.m * factor))
    discards = None if data.discards_n is None else data.discards_n * factor
    return replace(data, catch_n=data.catch_n * factor, discards_n=discards)
