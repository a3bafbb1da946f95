"""What fits by least squares share: the loop over packs, the status and the delta method."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.packs import store_table
from mcfish.core.records import Array, Status
from mcfish.numerics import least_squares
from mcfish.numerics.jit import inline, kernel, runtime_int, step
from mcfish.numerics.lanes import WIDTH, Lanes, Packs, full, sqrt, store, where
from mcfish.numerics.least_squares import CONVERGED, FAILED, Limits, Search, begin, judge, propose
from mcfish.numerics.linear import clear

Flags = NDArray[np.bool_]


class Minimum(NamedTuple):
    """Where each replicate's search ended."""

    x: Annotated[Array, "parameter"]
    ssq: Array
    degrees_of_freedom: Array
    outcome: Array
    iterations: Array
    first_on_bound: Array
    """The position of the first such parameter, or infinity. Equal bounds do not count."""

    def status(self, on_bound: Flags, usable: Flags | np.bool_ = np.True_) -> NDArray[np.uint8]:
        return status_of(self.outcome, on_bound, usable & (self.degrees_of_freedom > 0))


def status_of(outcome: Array, on_bound: Flags, usable: Flags) -> NDArray[np.uint8]:
    """Failure outranks a bound, and a bound outranks the limit on iterations."""
    status = np.where(outcome == CONVERGED, Status.CONVERGED, Status.ITERATION_LIMIT)
    status[on_bound] = Status.ON_BOUND
    return np.where(usable & (outcome != FAILED), status, Status.FAILED).astype(np.uint8)


@step
def store_minimum(search: Search, ssq: Lanes, degrees: Lanes, start: int, out: Minimum) -> None:
    first = full(math.inf)
    for i in range(search.x.size - 1, -1, -1):
        free = search.lower[i] < search.upper[i]
        first = where(least_squares.on_bound(search, i) & free, i, first)
    store_table(out.x, start, search.x)
    store(out.ssq, start, ssq)
    store(out.degrees_of_freedom, start, degrees)
    store(out.outcome, start, least_squares.outcome(search))
    store(out.iterations, start, least_squares.iterations(search))
    store(out.first_on_bound, start, first)


@inline
def scaled_error(unscaled: Lanes, residual_variance: Lanes) -> Lanes:
    """From g'(J'WJ)^-1 g. What is undetermined stays so even when the fit is perfect."""
    return where(unscaled == math.inf, math.inf, sqrt(residual_variance * unscaled))


@step
def standard_error(search: Search, row: Packs, residual_variance: Lanes, first: int = 0) -> Lanes:
    """By the delta method, of a quantity whose derivatives are `row` and zero before `first`.

    `residual_variance` is S/(n - p), and the covariance has been prepared. Empties `row`.
    """
    unscaled = least_squares.variance(search, row, runtime_int(first))
    clear(row)
    return scaled_error(unscaled, residual_variance)


def pack_fitter(
    prepare: Callable[[Any, int, Any, Search], Lanes],
    predict: Callable[[Packs, Any], Lanes],
    accumulate: Callable[[Search, Any], None],
    store_fit: Callable[[Any, int, Any], None],
    store_errors: Callable[[Search, Any, Any, Lanes, int, Any], None],
) -> Callable[[Limits, Any, Any, bool, Search, Any], None]:
    """The kernel that fits a model to every replicate, from the model's own steps.

    `problems` holds the data of all replicates, and `state` the model and its workspaces.
    `results` has a field `minimum`. `prepare` loads a pack, sets the start and the bounds, and
    gives the number of observations, less any parameters that are not in the search.
    """

    @kernel
    def fit_packs(
        limits: Limits, problems: Any, state: Any, errors: bool, search: Search, results: Any
    ) -> None:
        for start in range(0, results.minimum.ssq.size, WIDTH):
            degrees = prepare(problems, start, state, search)
            begin(search)
            ssq = predict(search.x, state)
            while True:
                accumulate(search, state)
                if not propose(search, limits, ssq):
                    break
                ssq = predict(search.x, state)
                if not judge(search, ssq):
                    ssq = predict(search.x, state)
            store_fit(state, start, results)
            if errors:
                degrees -= least_squares.prepare_covariance(search)
                store_errors(search, problems, state, ssq / degrees, start, results)
            store_minimum(search, ssq, degrees, start, results.minimum)

    return fit_packs
