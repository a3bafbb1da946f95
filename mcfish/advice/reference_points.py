"""Reference points, each as (replicate,) and NaN where it does not exist."""

import numpy as np

from mcfish.advice.per_recruit import PerRecruitCurves
from mcfish.core.records import Array
from mcfish.numerics.roots import falling_root

MAX_F = 10.0
"""No mean F above this is searched for."""


def f01(curves: PerRecruitCurves) -> Array:
    """Where yield per recruit rises a tenth as steeply as at the origin."""
    tenth = curves.at(np.zeros(1)).catch_slope / 10
    return falling_root(lambda f: curves.at(f).catch_slope - tenth, 0.0, MAX_F)
