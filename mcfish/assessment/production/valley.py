"""Following the narrow valley that a depleted stock makes in the sum of squares.

Below BMSY a history conditioned on yield is unstable, so later biomass can be extremely sensitive
to MSY, and any straight step leaves the valley. There the search is *anchored*: ln(B/K) in the most
sensitive year takes the place of ln MSY as a parameter, and MSY is solved for after each step.
"""

import math

from mcfish.assessment.production.model import project
from mcfish.assessment.production.state import MSY, PARAMETERS, Anchor, Model, Path
from mcfish.core.surplus_year import Growth
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import finite, maximum, minimum
from mcfish.numerics.lanes import Lanes, Mask, Packs, any_lane, full, where

_SENSITIVE = 20.0
_MOST_TRIALS = 40
_MISS = 0.01
"""How far that biomass may be from its target, as a share of the step."""


@step
def drop_anchor(x: Packs, lower: Lanes, upper: Lanes, path: Path, anchor: Anchor) -> Mask:
    """Remember the point, and tell where it is anchored: never with MSY on one of its bounds."""
    free = (x[MSY] > lower) & (x[MSY] < upper)
    anchor.year[0], anchor.slopes[MSY] = full(math.nan), full(_SENSITIVE)
    for y in range(path.log_x.size):
        steeper = free & (path.log_x_slopes[y, MSY] > anchor.slopes[MSY])
        anchor.year[0] = where(steeper, y, anchor.year[0])
        for j in range(PARAMETERS):
            anchor.slopes[j] = where(steeper, path.log_x_slopes[y, j], anchor.slopes[j])
    for j in range(PARAMETERS):
        anchor.x[j] = x[j]
    return finite(anchor.year[0])


@inline
def _at_anchor(path: Path, anchor: Anchor) -> tuple[Lanes, Lanes]:
    """ln(B/K) in the anchor's year, NaN if any year is infeasible, and its slope by ln MSY."""
    log_x = slope = full(0.0)
    for y in range(path.log_x.size):
        log_x = where(anchor.year[0] == y, path.log_x[y], log_x)
        slope = where(anchor.year[0] == y, path.log_x_slopes[y, MSY], slope)
    return where(finite(path.log_x[-1]), log_x, math.nan), slope


@step
def anchor_slopes(slopes: Packs, anchor: Anchor) -> None:
    """Turn slopes at fixed MSY into slopes at fixed biomass in the anchor's year."""
    by_biomass = slopes[MSY] / anchor.slopes[MSY]
    for j in range(PARAMETERS):
        changed = by_biomass if j == MSY else slopes[j] - by_biomass * anchor.slopes[j]
        slopes[j] = where(finite(anchor.year[0]), changed, slopes[j])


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


@step
def land(
    x: Packs, going: Mask, lower: Lanes, upper: Lanes, anchor: Anchor, model: Model, path: Path
) -> Growth:
    """Project from a trial point, first solving for MSY in the anchored lanes that are `going`.

    `path` comes in as the anchor's. This is Newton's method within a bracket, in which an
    infeasible history counts as too little MSY.
    """
    target = _at_anchor(path, anchor)[0] + x[MSY] - anchor.x[MSY]
    change, length = _tangent(x, anchor)
    trial, reach = anchor.x[MSY] + change, 0.02 * length * length + 1.0 / anchor.slopes[MSY]
    low, high = full(-math.inf), full(math.inf)
    for _ in range(_MOST_TRIALS):
        x[MSY] = where(going, minimum(maximum(trial, lower), upper), x[MSY])
        growth = project(x, model, path)
        log_x, slope = _at_anchor(path, anchor)
        miss = log_x - target
        low, high = where(miss > 0.0, low, x[MSY]), where(miss > 0.0, x[MSY], high)
        going &= ~(abs(miss) <= _MISS * length) & (low < upper) & (high > lower)
        middle = 0.5 * (low + high)
        going &= ~finite(middle) | ((middle > low) & (middle < high))
        if not any_lane(going):
            break
        newton = x[MSY] - miss / slope
        fallback = where(finite(middle), middle, x[MSY] + where(miss > 0.0, -reach, reach))
        trial, reach = where((newton > low) & (newton < high), newton, fallback), 4.0 * reach
    return growth
