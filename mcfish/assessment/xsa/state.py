"""The arrays that XSA's kernels share.

Years and ages are counted from zero, and only true ages appear: the plus group never feeds back
into the fit. A *series* is one fleet at one age. The cohort of cell (y, a) is y - a + ages - 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array
from mcfish.numerics.lanes import Packs, workspace


class Controls(NamedTuple):
    tol: float
    maxit: int
    min_variance: float
    f_shrinkage_weight: float
    shk_yrs: int
    shk_ages: int
    power_ages: int
    """How many of the youngest ages use the power model."""
    shk_n: bool
    vpa: bool
    taper: Array
    """(year,)"""


class Start(NamedTuple):
    survivors: Array
    """(cohort, replicate)"""
    closed: Array
    """(replicate,): 1 where the last year was hardly fished, and otherwise 0."""


class Series(NamedTuple):
    """Each field is (series,). A fleet's series follow one another in order of age."""

    age: NDArray[np.int64]
    first_year: NDArray[np.int64]
    end_year: NDArray[np.int64]
    plateau: NDArray[np.int64]
    """The series whose catchability this one takes, which is itself up to `qage`."""
    alpha: Array
    beta: Array


class Cells(NamedTuple):
    """(year + 1, age + 1). The extra row and column hold each cohort's survivors."""

    catch: Packs
    m: Packs
    exp_m: Packs
    pope_catch: Packs
    """C exp(M/2)"""
    n: Packs
    log_n: Packs
    f: Packs
    z: Packs
    """This and the rest are set only in the years of the indices."""
    cum_z: Packs
    """Z summed from this cell to the end of its cohort."""
    discount: Packs
    """exp(-F summed likewise)"""


class Tuning(NamedTuple):
    log_index: Packs
    """(series, year)"""
    t: Packs
    """(series, year): the time weight, zero where there is no observation."""
    h: Packs
    """(series, year): what each observation says of ln N."""
    points: Packs
    """(series,), as are `t_sum`, `log_q`, `slope` and `used`."""
    t_sum: Packs
    log_q: Packs
    slope: Packs
    used: Packs
    """1 where the series entered the last update of the survivors."""
    u: Packs
    """(year,): the current series' log index, referred to 1 January."""
    precision: Packs
    """(year,): one over the variance of the current series' `h`; see `precision_of`."""


class Cohorts(NamedTuple):
    """(cohort,): the log survivors, and sums over the terms that estimate them."""

    log_s: Packs
    w: Packs
    we: Packs
    terms: Packs
    """This and the rest are set only for the standard errors."""
    fleet_mean: Packs
    """The log survivors that the fleet terms alone would give."""
    wwv: Packs
    squares: Packs


class Results(NamedTuple):
    """Plain arrays with the replicate axis last."""

    n: Array
    """(year, age), as is `f`."""
    f: Array
    survivors: Array
    """(age,), as are the standard errors."""
    se_internal: Array
    se_external: Array
    status: Array
    iterations: Array
    residuals: Array
    """(series, year); with no series when diagnostics are not wanted."""
    log_q: Array
    """(series,), as is `slope`."""
    slope: Array


def allocate(years: int, ages: int, series: int) -> tuple[Cells, Tuning, Cohorts]:
    cells = Cells(*(workspace(years + 1, ages + 1) for _ in Cells._fields))
    shapes = [(series, years)] * 3 + [(series,)] * 5 + [(years,)] * 2
    tuning = Tuning(*(workspace(*shape) for shape in shapes))
    return cells, tuning, Cohorts(*(workspace(years + ages - 1) for _ in Cohorts._fields))
