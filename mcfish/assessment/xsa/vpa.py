"""Back-calculation of numbers and F along cohorts, from their survivors."""

import math

from mcfish.assessment.xsa.state import Cells
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp, exprel, log_of_normal, maximum
from mcfish.numerics.lanes import Lanes, Mask, any_lane, where

_NO_FISH = 1e-300


@inline
def _log_numbers(n: Lanes) -> Lanes:
    return where(n > _NO_FISH, log_of_normal(n), -math.inf)


@inline
def _exact_f(f: Lanes, m: Lanes, catch_per_survivor: Lanes, open_lanes: Mask) -> Lanes:
    """Newton's method on C/N' = F (exp(Z) - 1)/Z, which is convex, from Pope's F."""
    for _ in range(50):
        z = f + m
        growth = exprel(z)
        slope_times_z = m * growth + f * (1.0 + z * growth)
        change = (f * growth - catch_per_survivor) * z / slope_times_z
        f = where(open_lanes, f - change, f)
        # Convergence is quadratic, so the next change would be below the rounding error.
        open_lanes &= abs(change) > 1e-8 * f
        if not any_lane(open_lanes):
            break
    return f


@step
def back_calculate(cells: Cells, exact: bool, first_tuned_year: int) -> None:
    """Fill N and F from the survivors on the border of `cells`."""
    for y in range(cells.n.shape[0] - 2, -1, -1):
        for a in range(cells.n.shape[1] - 1):
            m, after, log_after = cells.m[y, a], cells.n[y + 1, a + 1], cells.log_n[y + 1, a + 1]
            unfished = after * cells.exp_m[y, a]
            n = unfished + cells.pope_catch[y, a]
            log_n = _log_numbers(n)
            # F is exactly zero without catch: a rounding error would count in F shrinkage.
            fished = (cells.pope_catch[y, a] > 0.0) & (after > _NO_FISH)
            f = where(fished, maximum(log_n - log_after - m, 0.0), 0.0)
            if exact:
                f = _exact_f(f, m, cells.catch[y, a] / after, f > 0.0)
                n = where(fished, after * exp(f + m), n)
                log_n = where(fished, log_after + f + m, log_n)
            cells.n[y, a], cells.log_n[y, a], cells.f[y, a] = n, log_n, f
            if y >= first_tuned_year:
                cells.z[y, a] = z = f + m
                cells.cum_z[y, a] = cells.cum_z[y + 1, a + 1] + z
                cells.discount[y, a] = cells.discount[y + 1, a + 1] * where(fished, unfished / n, 1)
