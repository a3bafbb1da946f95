"""The arrays that ICA's kernels share.

Years and ages are counted from zero, and tables by year end with the year after the last catch.
The parameters are, in order: ln f of each separable year; ln S; ln N of each cohort in its last
separable cell; ln recruits of the year after, if an index sees them; each series' own. A *series*
is the catch or one index at one age, an SSB index, or the stock-recruit term.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array
from mcfish.numerics.lanes import Packs, workspace

Integers = NDArray[np.int64]

CATCH, AT_AGE, SSB, RECRUITS = range(4)
"""The kinds of series."""
LINKED, STARTED, EMPTY = 0.0, 1.0, 2.0
"""N comes from the cohort's next cell, from the cell's own catch, or from last year's survivors."""
NONE = -1
"""The column of what is not a parameter."""
FIRST_F = 0.3


class Layout(NamedTuple):
    first_separable: int
    first_tuned: int
    """The first year that any series looks at."""
    last_age: int
    """The last true age. Any age after it is the plus group."""
    reference_age: int
    last_selection: float
    lag: int
    """From spawning to recruitment."""
    stock_parameters: int
    """How many parameters come before those of the series."""
    s_column: Integers
    """(age,)"""
    n_column: Integers
    """(year, age)"""


class Series(NamedTuple):
    """Fields are (series,) unless noted."""

    kind: Integers
    first_year: Integers
    end_year: Integers
    first_age: Integers
    end_age: Integers
    """The series sees the sum over these ages."""
    first_column: Integers
    second_column: Integers
    """Of K and ln q, or of ln alpha and ln beta."""
    timing: Array
    weight: Array
    """(year, series)"""


class Tables(NamedTuple):
    """The data, as (year, age, replicate) over the years of the catch."""

    catch: Array
    m: Array
    stock_wt: Array
    maturity: Array
    f_before_spawning: Array
    m_before_spawning: Array
    negligible_catch: Array
    """(replicate,)"""


class Earlier(NamedTuple):
    """A fit to start from."""

    first_year: int
    n: Array
    """(year, age, replicate) from `first_year` on, as is `f`."""
    f: Array
    converged: Array
    """(replicate,): 1 or 0."""


class Stock(NamedTuple):
    """Fields are (year, age) unless noted."""

    catch: Packs
    m: Packs
    unfished_weight: Packs
    """What one fish on 1 January would add to the SSB if F were zero."""
    f_before_spawning: Packs
    half_survival: Packs
    """exp(-M/2)"""
    role: Packs
    """LINKED, STARTED or EMPTY."""
    n: Packs
    log_n: Packs
    """Kept beside N, since along a cohort it is a sum and needs no logarithm."""
    f: Packs
    s: Packs
    """(age,)"""
    terminal_gain: Packs
    """(year,): d terminal F / d (sum of F/S), and zero where that sum does not give it."""


class Misfit(NamedTuple):
    """Fields are (series, year) unless noted."""

    log_observed: Packs
    """NaN where there is no observation."""
    log_seen: Packs
    """ln of the catch, numbers or SSB that the series sees, before catchability."""
    weight: Packs
    """Zero where there is no residual, as is `residual`."""
    residual: Packs
    ssq: Packs
    """(series,), weighted."""


class Slopes(NamedTuple):
    """Derivatives with respect to the stock's parameters, for standard errors."""

    log_n: Packs
    """(year, age, parameter), as is `f`."""
    f: Packs


class Row(NamedTuple):
    """The derivatives of one quantity, few of which are not zero. Fields are (parameter,)."""

    values: Packs
    """All zero between uses, as is `touched`."""
    touched: Integers
    columns: Integers
    """Room to list those that were touched."""


class Results(NamedTuple):
    """Plain arrays with the replicate axis last. Those marked * are empty without diagnostics."""

    n: Array
    """(year, age), over the years of the catch, as are `f`, `n_se`* and `f_se`*."""
    f: Array
    n_se: Array
    f_se: Array
    yearly_se: Array
    """(3, year): of ln SSB, ln mean F and ln recruits, in the last year or in all."""
    survivors_se: Array
    """(age,)"""
    x: Array
    """(parameter,), as is `x_se`*."""
    x_se: Array
    covariance: Array
    """(parameter, parameter)*"""
    ssq: Array
    """(series,)"""
    residuals: Array
    """(year, series)*"""
    status: Array
    iterations: Array


def new_stock(layout: Layout) -> Stock:
    years, ages = layout.n_column.shape
    tables = workspace(len(Stock._fields) - 2, years, ages)
    return Stock._make([*tables, workspace(ages), workspace(years)])


def new_misfit(series: Series) -> Misfit:
    tables = workspace(len(Misfit._fields) - 1, *series.weight.T.shape)
    return Misfit._make([*tables, workspace(series.kind.size)])


def new_slopes(layout: Layout) -> Slopes:
    years, ages = layout.n_column.shape
    return Slopes(*workspace(2, years - 1, ages, layout.stock_parameters))


def new_row(parameters: int) -> Row:
    return Row(workspace(parameters), *np.zeros((2, parameters), np.int64))
