"""Following the narrow valley that a depleted stock makes in the sum of squares.

Below BMSY a history conditioned on yield is unstable, so later biomass can be extremely sensitive
to MSY, and any straight step leaves the valley. There the search is *anchored*: ln(B/K) in the most
sensitive year takes the place of ln MSY as a parameter, and MSY is solved for after each step.
"""

import math

from mcfish.assessment.production.state import (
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
    Anchor,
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
def anchored(anchor: Anchor) -> Mask:
    return finite(anchor.marks[YEAR])


@step
def drop_anchor(x: Packs, lanes: Mask, path: Path, anchor: Anchor) -> None:
    """Remember the point in these lanes. It is never anchored with MSY on one of its bounds."""
    marks, slopes = anchor.marks, anchor.slopes
    free = lanes & (x[MSY] > marks[LEAST_MSY]) & (x[MSY] < marks[MOST_MSY])
    marks[YEAR], steepest = where(lanes, math.nan, marks[YEAR]), full(_SENSITIVE)
    for j in range(PARAMETERS):
        anchor.x[j] = where(lanes, x[j], anchor.x[j])
        slopes[j] = where(lanes, 1.0 if j == MSY else 0.0, slopes[j])
    for y in range(path.log_x.size):
        steeper = free & (path.log_x_slopes[y, MSY] > steepest)
        steepest = where(steeper, path.log_x_slopes[y, MSY], steepest)
        marks[YEAR] = where(steeper, y, marks[YEAR])
        marks[LOG_X] = where(steeper, path.log_x[y], marks[LOG_X])
        for j in range(PARAMETERS):
            slopes[j] = where(steeper, path.log_x_slopes[y, j], slopes[j])


@inline
def _at_anchor(path: Path, anchor: Anchor) -> tuple[Lanes, Lanes]:
    """ln(B/K) in the anchor's year, NaN if any year is infeasible, and its slope by ln MSY."""
    log_x = slope = full(0.0)
    for y in range(path.log_x.size):
        log_x = where(anchor.marks[YEAR] == y, path.log_x[y], log_x)
        slope = where(anchor.marks[YEAR] == y, path.log_x_slopes[y, MSY], slope)
    return where(finite(path.log_x[-1]), log_x, math.nan), slope


@inline
def anchor_slopes(slopes: Packs, anchor: Anchor) -> None:
    """Turn slopes at fixed MSY into slopes at fixed biomass in the anchor's year."""
    by_biomass = slopes[MSY] / anchor.slopes[MSY]
    for j in range(PARAMETERS):
        slopes[j] = by_biomass if j == MSY else slopes[j] - by_biomass * anchor.slopes[j]


@inline
def _tangent(x: Packs, anchor: Anchor) -> tuple[Lanes, Lanes]:
    """The change of ln MSY that an anchored step needs to first order, and that step's length."""
    needed = x[MSY] - anchor.x[MSY]
    length = abs(needed)
    for j in range(PARAMETERS):
        if j != MSY:
            needed -= anchor.slopes[j] * (x[j] - anchor.x[j])
            length = maximum(length, abs(x[j] - anchor.x[j]))
    return needed / anchor.slopes[MSY], length


@inline
def _try(x: Packs, lanes: Mask, log_msy: Lanes, marks: Packs) -> None:
    x[MSY] = where(lanes, minimum(maximum(log_msy, marks[LEAST_MSY]), marks[MOST_MSY]), x[MSY])


@step
def take_aim(x: Packs, lanes: Mask, anchor: Anchor) -> None:
    """In these lanes `x[MSY]` has taken the step of the anchor's biomass. Make it a first trial."""
    marks, (change, length) = anchor.marks, _tangent(x, anchor)
    marks[TARGET] = where(lanes, marks[LOG_X] + x[MSY] - anchor.x[MSY], marks[TARGET])
    marks[LENGTH] = where(lanes, length, marks[LENGTH])
    marks[REACH] = where(lanes, 0.02 * length * length + 1.0 / anchor.slopes[MSY], marks[REACH])
    marks[LOW] = where(lanes, -math.inf, marks[LOW])
    marks[HIGH] = where(lanes, math.inf, marks[HIGH])
    marks[TRIALS] = where(lanes, 0.0, marks[TRIALS])
    _try(x, lanes, anchor.x[MSY] + change, marks)


@step
def home_in(x: Packs, going: Mask, path: Path, anchor: Anchor) -> Mask:
    """Of the lanes that are solving for MSY, those that go on. `x` gets their next trial.

    This is Newton's method within a bracket, in which an infeasible history counts as too
    little MSY.
    """
    marks, (log_x, slope) = anchor.marks, _at_anchor(path, anchor)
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
