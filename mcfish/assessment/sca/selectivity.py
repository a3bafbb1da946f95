"""ln selectivity at age and its derivatives, from the parameters `shape`.

Each curve is written so that its limits, such as a flat limb, lie at finite parameter values.
"""

from mcfish.assessment.sca.state import DOUBLE_GAUSSIAN, LOGISTIC
from mcfish.numerics.jit import step
from mcfish.numerics.lane_math import exp, log_of_normal
from mcfish.numerics.lanes import Packs, full, where


@step
def _double_gaussian(shape: Packs, log_s: Packs, slopes: Packs) -> None:
    """ln s = -(a - peak)^2 / sigma, with a sigma for each side (Kraak et al. 2009, Appendix C).

    In place of each sigma is the drop in ln s from the peak to that end of the ages.
    """
    peak, left_drop, right_drop = shape[0], shape[1], shape[2]
    last = log_s.size - 1
    for a in range(1, last):
        left = a < peak
        drop, reach = where(left, left_drop, right_drop), where(left, -peak, last - peak)
        way = (a - peak) / reach
        log_s[a] = -drop * way * way
        slopes[a, 0] = 2.0 * drop * way * (1.0 - way) / reach
        slopes[a, 1], slopes[a, 2] = where(left, -way * way, 0.0), where(left, 0.0, -way * way)
    log_s[0], slopes[0, 1] = -left_drop, full(-1.0)
    log_s[last], slopes[last, 2] = -right_drop, full(-1.0)


@step
def _logistic(shape: Packs, log_s: Packs, slopes: Packs) -> None:
    """logit s = first + steepness a, scaled so that s is 1 at the last age."""
    first, steepness = shape[0], shape[1]
    for a in range(log_s.size):
        odds_against = exp(-(first + steepness * a))
        missed = odds_against / (1.0 + odds_against)
        log_s[a] = -log_of_normal(1.0 + odds_against)
        slopes[a, 0], slopes[a, 1] = missed, missed * a
    for a in range(log_s.size):
        log_s[a] -= log_s[-1]
        slopes[a, 0] -= slopes[-1, 0]
        slopes[a, 1] -= slopes[-1, 1]


@step
def set_selectivity(form: int, shape: Packs, log_s: Packs, slopes: Packs) -> None:
    """`log_s` is (age,) and `slopes` (age, parameter). Entries that are always zero are left."""
    if form == DOUBLE_GAUSSIAN:
        _double_gaussian(shape, log_s, slopes)
    elif form == LOGISTIC:
        _logistic(shape, log_s, slopes)
    else:
        for a in range(shape.size):
            log_s[a], slopes[a, a] = shape[a], full(1.0)
