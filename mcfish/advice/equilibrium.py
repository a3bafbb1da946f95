"""Fishing mortalities defined at equilibrium, each as (replicate,) and NaN where there is none."""

import numpy as np

from mcfish.advice.per_recruit import PerRecruitCurves
from mcfish.core.records import Array
from mcfish.core.stock_recruit import StockRecruit
from mcfish.numerics.roots import falling_root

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
