"""The method `given`: another program's numbers and F, from the stock's own tables."""

from typing import Literal

import numpy as np

from mcfish.assessment.checks import list_cells, source_of
from mcfish.assessment.estimator import Estimator, estimate_from, with_details
from mcfish.assessment.observation_model import ObservationModel, completed
from mcfish.assessment.residuals import index_residuals
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.equations import catch_numbers
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.settings import SettingError
from mcfish.errors import InputError, warn
from mcfish.numerics.arrays import exp

# A model's catch differs from the recorded one by some per cent, and wrong units by far more.
_FARTHEST_CATCH = 2.0


class GivenSettings(AssessmentSettings):
    method: Literal["given"] = "given"


def _estimate(data: Data, settings: GivenSettings, n: Array, f: Array) -> Estimate:
    count = n.shape[-1]
    return estimate_from(
        data,
        settings,
        n=n,
        f=f,
        survivors=n[-1] * exp(-f[-1] - data.biology.m[-1]),
        status=np.full(count, Status.CONVERGED),
        iterations=np.zeros(count),
        log_se={},
        details={},
        statistics={},
    )


def _central(iterations: Array) -> Array:
    """The median, or where that is zero the mean, so that each iteration is a multiple of it."""
    median = np.median(iterations, axis=-1, keepdims=True)
    return np.where(median > 0, median, iterations.mean(axis=-1, keepdims=True))


def fit(data: Data, settings: GivenSettings, diagnostics: bool = False) -> Estimate:
    assert data.given is not None
    estimate = _estimate(data, settings, _central(data.given.n), _central(data.given.f))
    details = {"residuals": index_residuals(data, estimate)} if diagnostics else {}
    return with_details(estimate, details)


def iterations(data: Data, settings: GivenSettings) -> Estimate:
    assert data.given is not None
    n, f = (each.copy() for each in np.broadcast_arrays(data.given.n, data.given.f))
    return _estimate(data, settings, n, f)


def check(data: Data, settings: GivenSettings) -> None:
    if data.given is None:
        problem = "given needs the stock's own N and F at age, and these data do not hold both"
        remedy = ". Simulated data never do: to take a real stock's as the truth, use --truth given"
        raise SettingError("method", problem + ("" if data.sources else remedy))
    counts = data.given.n.shape[-1], data.given.f.shape[-1]
    if counts[0] != counts[1] and 1 not in counts:
        raise InputError(
            f"{source_of(data, 'n')}the stock numbers have {counts[0]} iterations, "
            f"but F has {counts[1]}"
        )
    for key, name in (("n", "stock numbers are"), ("f", "F is")):
        table = getattr(data.given, key)
        if (wrong := ~(np.isfinite(table) & (table >= 0)).all(axis=-1)).any():
            raise InputError(
                f"{source_of(data, key)}{name} missing or negative in "
                f"{list_cells(wrong, data.years, data.ages)}; "
                "the settings years and ages can leave those cells out"
            )


def review(data: Data, settings: GivenSettings, estimate: Estimate) -> None:
    caught = catch_numbers(estimate.n, estimate.f, estimate.f + data.biology.m)
    if (known := (data.catch_n > 0) & (caught > 0)).any():
        times = np.median(caught[known] / data.catch_n[known])
        if not 1 / _FARTHEST_CATCH < times < _FARTHEST_CATCH:
            warn(
                f"{source_of(data, 'n')}the given numbers and F imply {times:.3g} times the "
                "recorded catch; check that numbers and catch are in the same unit"
            )


GIVEN = Estimator(
    GivenSettings,
    fit,
    check,
    review,
    lambda data, settings: 0.0,
    needs_complete_catch=False,
    needs_index=False,
    observation_model=lambda data, settings, fit: completed(ObservationModel({}), data, fit),
    iterations=iterations,
)
