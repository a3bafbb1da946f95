"""The arrays that the catch-survey kernels share.

The parameters are, in order: year by year, ln N and ln R; then each index's ln q. Without process
error only the first year has an ln N.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array
from mcfish.numerics.lanes import Packs, workspace

Integers = NDArray[np.int64]

RECRUITS, RECRUITED = range(2)
NO_PARAMETER = -1


class Model(NamedTuple):
    log_s: Array
    """(stage,): ln of catchability relative to that of the fully recruited."""
    weight: Array
    """(fleet, stage)"""
    time: Array
    """(fleet,): when in the year the index is taken."""
    process_weight: float
    place: Integers
    """(year + 1, stage): the parameter that is ln of these numbers, or `NO_PARAMETER`."""
    first_q: int
    columns: Integers
    """(year, parameter): first the parameters that bear on that year's residuals, in order."""
    counts: Integers
    """(year,): how many they are."""


class Problems(NamedTuple):
    """Plain arrays with the replicate axis last."""

    removed: Array
    """(year,): the catch as numbers on 1 January, C e^(M tau)."""
    m: Array
    """(year,)"""
    log_index: Array
    """(fleet, year, stage), NaN where there is no observation."""
    x: Array
    """(parameter,), as are its bounds."""
    lower: Array
    upper: Array
    spawning_weight: Array
    """(year, stage): what one fish on 1 January would add to the SSB if F were zero."""
    f_before_spawning: Array


class Stock(NamedTuple):
    """Fields are (year,) unless noted."""

    removed: Packs
    m: Packs
    log_n: Packs
    """(year + 1, stage). Of the year after the last, only the fully recruited."""
    recruit_share: Packs
    """R/(N + R)"""
    catch_f: Packs
    """The F that the catch alone accounts for."""
    odds: Packs
    """Fish caught for each one left, which is -d catch_f / d ln(N + R)."""
    log_left: Packs
    """ln of the survivors, before any process error."""


class Misfit(NamedTuple):
    log_index: Packs
    """(fleet, year, stage), as is `residual`. Both are NaN where there is no observation."""
    residual: Packs
    ssq: Packs
    """(fleet,), weighted."""


class Slopes(NamedTuple):
    """Derivatives with respect to the parameters, for the year in hand. Fields are (parameter,)."""

    log_n: Packs
    """Of the fully recruited."""
    log_total: Packs
    """Of ln(N + R)."""
    row: Packs
    """Spare, and zero between uses."""


class Results(NamedTuple):
    """Plain arrays with the replicate axis last."""

    x: Array
    log_n: Array
    """(year + 1, stage)"""
    log_left: Array
    """(year,), as is `catch_f`."""
    catch_f: Array
    stage_se: Array
    """(year + 1, stage): of ln numbers, and last of ln survivors."""
    f_se: Array
    """(year,): of F itself."""
    ssb_se: Array
    """(year,): of ln SSB."""
    residual: Array
    """(fleet, year, stage)"""
    index_ssq: Array
    """(fleet,)"""
    ssq: Array
    freedom: Array
    outcome: Array
    iterations: Array


def allocate(years: int, fleets: int, parameters: int) -> tuple[Stock, Misfit, Slopes]:
    stock = [(years,)] * 2 + [(years + 1, 2)] + [(years,)] * 4
    return (
        Stock(*(workspace(*shape) for shape in stock)),
        Misfit(workspace(fleets, years, 2), workspace(fleets, years, 2), workspace(fleets)),
        Slopes(*(workspace(parameters) for _ in Slopes._fields)),
    )


def empty_results(years: int, fleets: int, parameters: int, replicates: int) -> Results:
    year, stages = (years,), (years + 1, 2)
    shapes = [(parameters,), stages, year, year, stages, year, year, (fleets, years, 2), (fleets,)]
    return Results(*(np.zeros((*shape, replicates)) for shape in [*shapes, (), (), (), ()]))
