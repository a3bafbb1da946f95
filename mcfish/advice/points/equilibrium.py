"""Yield and SSB per recruit, and the fishing mortalities that are defined at equilibrium."""

from typing import NamedTuple

import numpy as np

from mcfish.advice.exploitation import ExploitationPattern
from mcfish.core.records import Array
from mcfish.core.stock_recruit import StockRecruit
from mcfish.numerics.arrays import dense, exp
from mcfish.numerics.jit import kernel
from mcfish.numerics.lane_math import exp as lane_exp
from mcfish.numerics.lanes import WIDTH, full, load, store
from mcfish.numerics.roots import falling_root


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
    def __init__(self, pattern: ExploitationPattern) -> None:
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
        self._replicates = max(rate.shape[-1] for rate in rates)

    def at(self, fbar: Array) -> PerRecruit:
        out = PerRecruit(*np.empty((4, max(self._replicates, fbar.size))))
        _sum_over_ages(dense(fbar), self._rates, self._plus_group, out)
        return out


# Fishing mortalities defined at equilibrium, each as (replicate,) and NaN where there is none.


MAX_F = 10.0
"""No mean F above this is searched for."""

_STEP = 1e-6


def f01(curves: PerRecruitCurves) -> Array:
    """Where yield per recruit rises a tenth as steeply as at the origin."""
    tenth = curves.at(np.zeros(1)).catch_slope / 10
    return falling_root(lambda f: curves.at(f).catch_slope - tenth, 0.0, MAX_F)


def fmax(curves: PerRecruitCurves) -> Array:
    return falling_root(lambda f: curves.at(f).catch_slope, 0.0, MAX_F)


def f_for_ssb_per_recruit(curves: PerRecruitCurves, target: Array) -> Array:
    """Zero if even the unfished stock has less."""
    root = falling_root(lambda f: curves.at(f).ssb - target, 0.0, MAX_F)
    return np.where(curves.at(np.zeros(1)).ssb < target, 0.0, root)


def fmsy(curves: PerRecruitCurves, recruitment: StockRecruit) -> Array:
    """Where equilibrium recruits times yield per recruit is greatest.

    It is zero for a stock that cannot replace itself even without fishing.
    """

    def yield_slope(f: Array) -> Array:
        at = curves.at(f)
        low, recruits, high = (
            recruitment.equilibrium(at.ssb * (1 + k * _STEP)) for k in (-1, 0, 1)
        )
        recruits_slope = (high - low) / (2 * _STEP * at.ssb) * at.ssb_slope
        return np.where(recruits <= 0, -1.0, at.catch_slope * recruits + at.catch * recruits_slope)

    unfished = recruitment.equilibrium(curves.at(np.zeros(1)).ssb)
    return np.where(unfished <= 0, 0.0, falling_root(yield_slope, 0.0, MAX_F))
