"""The arrays that the catch-at-age kernels share.

Years and ages are counted from zero. The parameters are, in order: ln N of each cohort in its
first cell, the cohort of cell (y, a) being y - a + ages - 1; ln f of each year; and those of
selectivity. A *series* is the catch or one index at one age.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array
from mcfish.numerics.lanes import Packs, workspace

Integers = NDArray[np.int64]

DOUBLE_GAUSSIAN, LOGISTIC, FREE = range(3)
CATCH = -1
"""The catchability group of the catch, which has none."""


class Layout(NamedTuple):
    form: int
    """Of selectivity."""
    plus_group: bool
    first_f: int
    first_shape: int
    """Where ln f and the parameters of selectivity begin."""
    columns: Integers
    """(year, age, parameter): first the parameters that bear on that cell, in order."""
    counts: Integers
    """(year, age): how many they are."""


class Series(NamedTuple):
    """Fields are (series,). The series are in order of age, with each age's catch first."""

    first_of_age: Integers
    """(age + 1,)"""
    first_year: Integers
    end_year: Integers
    group: Integers
    """Series of one group share a catchability."""
    alpha: Array
    beta: Array
    weight: Array


class Stock(NamedTuple):
    """Fields are (year, age) unless noted."""

    m: Packs
    fished: Packs
    """0 in a year or at an age whose catches are all zero, and otherwise 1."""
    f: Packs
    log_n: Packs
    log_s: Packs
    """(age,)"""
    s_slopes: Packs
    """(age, parameter of selectivity): the derivatives of `log_s`."""
    stayers: Packs
    """(year,): the share of the plus group that was in it the year before."""


class Misfit(NamedTuple):
    log_observed: Packs
    """(year, series), NaN where there is no observation."""
    residual: Packs
    """(year, series), zero where there is no observation."""
    f_slope: Packs
    """(year, series): d ln(prediction) / d ln F, with N on 1 January held."""
    ssq: Packs
    """(series,), weighted."""
    log_q: Packs
    """(group,), as is `count`."""
    count: Packs


class Slopes(NamedTuple):
    """Derivatives with respect to the parameters."""

    log_n: Packs
    """(age, parameter), for the year in hand. Row c % ages belongs to cohort c."""
    log_f: Packs
    """(parameter,), for the cell in hand."""
    work: Packs
    """(parameter,)"""
    group_sums: Packs
    """(group, parameter): of the sum of the group's log predictions."""
    group_weights: Packs
    """(group,)"""


class Summaries(NamedTuple):
    """What defines SSB and mean F. Arrays are (year, age, replicate)."""

    unfished_weight: Array
    """What one fish on 1 January would add to the SSB if F were zero."""
    f_before_spawning: Array
    first_fbar_age: int
    end_fbar_age: int


class Results(NamedTuple):
    """Plain arrays with the replicate axis last."""

    n: Array
    """(year, age), as is `f`."""
    f: Array
    x: Array
    """(parameter,)"""
    log_s: Array
    """(age,), as is `survivors_se`."""
    survivors_se: Array
    yearly_se: Array
    """(3, year): of ln SSB, ln mean F and ln recruits. A pilot fit has no years, and no status."""
    ssq: Array
    """(series,)"""
    log_q: Array
    """(group,)"""
    residuals: Array
    """(year, series); with no years when diagnostics are not wanted."""
    status: Array
    iterations: Array


def allocate(layout: Layout, series: Series) -> tuple[Stock, Misfit, Slopes]:
    years, ages, parameters = layout.columns.shape
    count, groups = series.group.size, int(series.group.max()) + 1
    stock = [(years, ages)] * 4 + [(ages,), (ages, parameters - layout.first_shape), (years,)]
    misfit = [(years, count)] * 3 + [(count,), (groups,), (groups,)]
    slopes = [(ages, parameters), (parameters,), (parameters,), (groups, parameters), (groups,)]
    return (
        Stock(*(workspace(*shape) for shape in stock)),
        Misfit(*(workspace(*shape) for shape in misfit)),
        Slopes(*(workspace(*shape) for shape in slopes)),
    )
