"""The arrays that the production kernels share.

Years are counted from zero. Arrays marked (year + 1) also hold 1 January after the last catch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array
from mcfish.numerics.lanes import WIDTH, Packs, workspace

PARAMETERS = 4
B1, K, EXPONENT, MSY = range(PARAMETERS)
"""Where the logarithms of B1/K, K, n and MSY are among the parameters."""
YEAR_MEAN = -1.0
"""The `time` of an index that follows mean biomass."""


class Model(NamedTuple):
    logistic: bool
    max_f: float
    penalty_weight: float
    time: Array
    """(fleet,), as are the next two: when in the year the index is taken."""
    weight: Array
    known_log_q: Array
    """NaN where catchability is estimated."""


class Problems(NamedTuple):
    """Plain arrays with the replicate axis last."""

    yields: Array
    """(year,)"""
    log_index: Array
    """(fleet, year + 1), NaN where there is no observation."""
    x: Array
    """(parameter, search): the starts, as many for each replicate, and its own side by side."""
    lower: Array
    """(parameter,), as is `upper`."""
    upper: Array


class Path(NamedTuple):
    """The stock's history. Slopes have a last axis of parameters."""

    yields: Packs
    """(year,)"""
    log_x: Packs
    """(year + 1,): ln(B/K) on 1 January."""
    log_x_slopes: Packs
    f: Packs
    """(year,)"""
    f_slopes: Packs
    log_r_slopes: Packs
    p_slopes: Packs
    mean: Packs
    """(year,): of B/K."""
    log_mean_slopes: Packs
    elasticity: Packs
    """(year,): of yield with respect to F."""
    strain: Packs
    """(year,): a residual that is zero unless the yield is nearly more than can be taken."""
    strain_slopes: Packs


class Misfit(NamedTuple):
    log_index: Packs
    """(fleet, year + 1), as is `residual`. Both are NaN where there is no observation."""
    residual: Packs
    slopes: Packs
    """(fleet, year + 1, parameter): of the log prediction, with its catchability's."""
    log_q: Packs
    """(fleet,), as is `ssq`."""
    ssq: Packs
    row: Packs
    """(parameter,): spare."""


class Anchor(NamedTuple):
    """The point that a step starts from. Arrays are (parameter,)."""

    x: Packs
    slopes: Packs
    """Of ln(B/K) in the year most sensitive to MSY; of ln MSY if the search is not anchored."""
    marks: Packs
    """At the positions named below."""
    row: Packs
    """Spare."""


MARKS = 10
YEAR, LOG_X, LEAST_MSY, MOST_MSY, TARGET, LENGTH, LOW, HIGH, REACH, TRIALS = range(MARKS)
"""That year, or NaN, and its ln(B/K); the bounds of ln MSY; and for the step in hand, the ln(B/K)
that it aims at, its length, the bracket of ln MSY, how far to widen that, and the trials so far."""


class Queue(NamedTuple):
    """Which search each lane holds. Arrays are (lane,)."""

    lanes: Array
    """0, 1, 2 and so on."""
    held: NDArray[np.int64]
    """A number past the last search in a lane that is idle."""


class Ending(NamedTuple):
    """Where each search stopped. Plain arrays, with the search as their last axis."""

    x: Array
    """(parameter,)"""
    ssq: Array
    outcome: Array
    iterations: Array


class Report(NamedTuple):
    """The fit at that point. All arrays are empty when it is not wanted."""

    log_x: Array
    """(year + 1,), as is `biomass_se`."""
    biomass_se: Array
    f: Array
    """(year,), as are the next two."""
    f_se: Array
    strain: Array
    parameter_se: Array
    """(parameter + 1,): the last is of ln FMSY."""
    log_q: Array
    """(fleet,), as is `ssq`."""
    ssq: Array
    residual: Array
    """(fleet, year + 1)"""
    freedom: Array


def allocate(years: int, fleets: int) -> tuple[Path, Misfit, Anchor]:
    year, cell, row = (years,), (fleets, years + 1), (PARAMETERS,)
    sloped = [year, year + row]
    path = [year, (years + 1,), (years + 1, *row), *sloped, row, row, *sloped, year, *sloped]
    misfit = [cell, cell, cell + row, (fleets,), (fleets,), row]
    return (
        Path(*(workspace(*shape) for shape in path)),
        Misfit(*(workspace(*shape) for shape in misfit)),
        Anchor(workspace(*row), workspace(*row), workspace(MARKS), workspace(*row)),
    )


def new_queue(searches: int) -> Queue:
    return Queue(np.arange(WIDTH, dtype=float), np.full(WIDTH, searches))


def empty_report(years: int, fleets: int, count: int) -> Report:
    shapes = [(years + 1,)] * 2 + [(years,)] * 3 + [(PARAMETERS + 1,)] + [(fleets,)] * 2
    return Report(*(np.empty((*shape, count)) for shape in [*shapes, (fleets, years + 1), ()]))
