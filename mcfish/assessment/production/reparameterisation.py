"""Following the narrow valley that a depleted stock makes in the sum of squares.

Below BMSY a history conditioned on yield is unstable, so later biomass can be extremely sensitive
to MSY, and any straight step leaves the valley. There the search is reparameterised: ln(B/K) in the
most sensitive year takes the place of ln MSY, and MSY is solved for after each step.
"""

import math

from mcfish.assessment.production.model import (
    HIGH,
    LEAST_MSY,
    LENGTH,
    LOG_X,
    LOW,
    MOST_MSY,
    MSY,
    PARAMETERS,
    REACH,
    TARGET,
    TRIALS,
    YEAR,
    Origin,
    Path,
)
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import finite, maximum, minimum
from mcfish.numerics.lanes import Lanes, Mask, Packs, full, where

_SENSITIVE = 20.0
_MOST_TRIALS = 40
_MISS = 0.01
"""How far that biomass may be from its target, as a share of the step."""


@inline
def is_reparameterised(origin: Origin) -> Mask:
    return finite(origin.marks[YEAR])


@step
def set_origin(x: Packs, lanes: Mask, path: Path, origin: Origin) -> None:
    """Remember the point in these lanes. With MSY on a bound it is not reparameterised."""
    marks, derivatives = origin.marks, origin.derivatives
    free = lanes & (x[MSY] > marks[LEAST_MSY]) & (x[MSY] < marks[MOST_MSY])
    marks[YEAR], steepest = where(lanes, math.nan, marks[YEAR]), full(_SENSITIVE)
    for j in range(PARAMETERS):
        origin.x[j] = where(lanes, x[j], origin.x[j])
        derivatives[j] = where(lanes, 1.0 if j == MSY else 0.0, derivatives[j])
    for y in range(path.log_x.size):
        steeper = free & (path.log_x_derivatives[y, MSY] > steepest)
        steepest = where(steeper, path.log_x_derivatives[y, MSY], steepest)
        marks[YEAR] = where(steeper, y, marks[YEAR])
        marks[LOG_X] = where(steeper, path.log_x[y], marks[LOG_X])
        for j in range(PARAMETERS):
            derivatives[j] = where(steeper, path.log_x_derivatives[y, j], derivatives[j])


@inline
def _at_origin(path: Path, origin: Origin) -> tuple[Lanes, Lanes]:
    """ln(B/K) in the sensitive year, NaN if any year is infeasible, and its slope by ln MSY."""
    log_x = slope = full(0.0)
    for y in range(path.log_x.size):
        log_x = where(origin.marks[YEAR] == y, path.log_x[y], log_x)
        slope = where(origin.marks[YEAR] == y, path.log_x_derivatives[y, MSY], slope)
    return where(finite(path.log_x[-1]), log_x, math.nan), slope


@inline
def reparameterise(derivatives: Packs, origin: Origin) -> None:
    """Turn derivatives at fixed MSY into derivatives at fixed biomass in the sensitive year."""
    by_biomass = derivatives[MSY] / origin.derivatives[MSY]
    for j in range(PARAMETERS):
        derivatives[j] = (
            by_biomass if j == MSY else derivatives[j] - by_biomass * origin.derivatives[j]
        )


@inline
def _tangent(x: Packs, origin: Origin) -> tuple[Lanes, Lanes]:
    """The change of ln MSY that such a step needs to first order, and that step's length."""
    needed = x[MSY] - origin.x[MSY]
    length = abs(needed)
    for j in range(PARAMETERS):
        if j != MSY:
            needed -= origin.derivatives[j] * (x[j] - origin.x[j])
            length = maximum(length, abs(x[j] - origin.x[j]))
    return needed / origin.derivatives[MSY], length


@inline
def _try(x: Packs, lanes: Mask, log_msy: Lanes, marks: Packs) -> None:
    x[MSY] = where(lanes, minimum(maximum(log_msy, marks[LEAST_MSY]), marks[MOST_MSY]), x[MSY])


@step
def start_root_search(x: Packs, lanes: Mask, origin: Origin) -> None:
    """In these lanes `x[MSY]` has taken the step of that year's biomass. Make it a first trial."""
    marks, (change, length) = origin.marks, _tangent(x, origin)
    marks[TARGET] = where(lanes, marks[LOG_X] + x[MSY] - origin.x[MSY], marks[TARGET])
    marks[LENGTH] = where(lanes, length, marks[LENGTH])
    marks[REACH] = where(
        lanes, 0.02 * length * length + 1.0 / origin.derivatives[MSY], marks[REACH]
    )
    marks[LOW] = where(lanes, -math.inf, marks[LOW])
    marks[HIGH] = where(lanes, math.inf, marks[HIGH])
    marks[TRIALS] = where(lanes, 0.0, marks[TRIALS])
    _try(x, lanes, origin.x[MSY] + change, marks)


@step
def step_root_search(x: Packs, going: Mask, path: Path, origin: Origin) -> Mask:
    """Of the lanes that are solving for MSY, those that go on. `x` gets their next trial.

    This is Newton's method within a bracket, in which an infeasible history counts as too
    little MSY.
    """
    marks, (log_x, slope) = origin.marks, _at_origin(path, origin)
    miss, reach = log_x - marks[TARGET], marks[REACH]
    low, high = where(miss > 0.0, marks[LOW], x[MSY]), where(miss > 0.0, x[MSY], marks[HIGH])
    marks[LOW], marks[HIGH], marks[REACH] = low, high, 4.0 * reach
    marks[TRIALS] += 1.0
    middle, newton = 0.5 * (low + high), x[MSY] - miss / slope
    going &= ~(abs(miss) <= _MISS * marks[LENGTH]) & (marks[TRIALS] < _MOST_TRIALS)
    going &= (low < marks[MOST_MSY]) & (high > marks[LEAST_MSY])
    going &= ~finite(middle) | ((middle > low) & (middle < high))
    fallback = where(finite(middle), middle, x[MSY] + where(miss > 0.0, -reach, reach))
    _try(x, going, where((newton > low) & (newton < high), newton, fallback), marks)
    return going
