"""Yield and SSB per recruit at equilibrium, with their slopes in mean F."""

from typing import NamedTuple

import numpy as np

from mcfish.advice.pattern import Pattern
from mcfish.core.records import Array
from mcfish.numerics.arrays import dense, exp
from mcfish.numerics.jit import kernel
from mcfish.numerics.lane_math import exp as lane_exp
from mcfish.numerics.lanes import WIDTH, full, load, store


class PerRecruit(NamedTuple):
    """Each is (replicate,)."""

    catch: Array
    catch_slope: Array
    ssb: Array
    ssb_slope: Array


class _Rates(NamedTuple):
    """Each is (age, replicate)."""

    selectivity: Array
    m: Array
    catch_wt: Array
    spawning_wt: Array
    """Maturity x weight x survival from M up to spawning."""
    f_before_spawning: Array


@kernel
def _sum_over_ages(fbar: Array, rates: _Rates, plus_group: bool, out: PerRecruit) -> None:
    """`n` is numbers per recruit, and d ln(n)/dF = -`fished`, the sum of earlier selectivities."""
    ages = rates.m.shape[0]
    for start in range(0, out.catch.size, WIDTH):
        f, n, fished = load(fbar, start), full(1.0), full(0.0)
        catch, catch_slope, ssb, ssb_slope = full(0.0), full(0.0), full(0.0), full(0.0)
        for a in range(ages):
            s = load(rates.selectivity[a], start)
            z = s * f + load(rates.m[a], start)
            survival = lane_exp(-z)
            if plus_group and a == ages - 1:
                n /= 1.0 - survival
                fished += s * survival / (1.0 - survival)
            # Mean numbers through the year are n g.
            g = (1.0 - survival) / z
            caught = n * s * load(rates.catch_wt[a], start)
            catch += caught * f * g
            catch_slope += caught * (g + f * (s * (survival - g) / z - fished * g))
            before = s * load(rates.f_before_spawning[a], start)
            spawners = n * load(rates.spawning_wt[a], start) * lane_exp(-before * f)
            ssb += spawners
            ssb_slope -= spawners * (fished + before)
            n, fished = n * survival, fished + s
        store(out.catch, start, catch)
        store(out.catch_slope, start, catch_slope)
        store(out.ssb, start, ssb)
        store(out.ssb_slope, start, ssb_slope)


# Keeps the formulas finite at an age with no mortality at all.
_LEAST_M = 1e-7


class PerRecruitCurves:
    def __init__(self, pattern: Pattern) -> None:
        biology = pattern.biology
        spawning_wt = (
            biology.maturity * biology.stock_wt * exp(-biology.m * biology.m_before_spawning)
        )
        rates = _Rates(
            pattern.selectivity,
            np.maximum(biology.m, _LEAST_M),
            biology.catch_wt,
            spawning_wt,
            biology.f_before_spawning,
        )
        self._rates = _Rates(*map(dense, rates))
        self._plus_group = pattern.plus_group
        self._replicates = max(each.shape[-1] for each in rates)

    def at(self, fbar: Array) -> PerRecruit:
        out = PerRecruit(*np.empty((4, max(self._replicates, fbar.size))))
        _sum_over_ages(dense(fbar), self._rates, self._plus_group, out)
        return out
