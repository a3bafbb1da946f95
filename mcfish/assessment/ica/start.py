"""Where the search starts, cold or from an earlier fit, and how far it may go."""

import math

import numpy as np

from mcfish.assessment.ica.design import Design
from mcfish.assessment.ica.state import FIRST_F, NONE, RECRUITS, Layout
from mcfish.core.equations import catch_numbers, grow_older
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.replicates import count_replicates
from mcfish.numerics.arrays import exp, log, total

# A start, a lower bound and an upper bound.
_LOG_F = math.log(FIRST_F), math.log(1e-5), math.log(10)
_LOG_S = 0.0, math.log(1e-8), math.log(20)
_LOG_N_RANGE = 0.0, -15.0, 15.0
_POWER = 1.0, -10.0, 10.0
_FREE = 0.0, -1e3, 1e3
_FIRST_AGE_SELECTION = 0.1
_LOG_F_OF_CLOSURE = math.log(1e-12)


def _parameters_of(layout: Layout, n: Array, f: Array) -> Array:
    """The stock's parameters, from N and F as (separable year, age, replicate)."""
    values = np.empty((layout.stock_parameters, max(n.shape[-1], f.shape[-1])))
    level, free = f[:, layout.reference_age], layout.s_column != NONE
    values[: len(f)] = level
    values[layout.s_column[free]] = f[-1, free] / level[-1]
    columns = layout.n_column[layout.first_separable :]
    years, ages = np.nonzero(columns != NONE)
    # Next year's recruits start at this year's.
    values[columns[years, ages]] = n[np.minimum(years, len(n) - 1), ages]
    return log(values)


def _cold_stock(data: Data, layout: Layout) -> Array:
    """N = C/h at a middling F, with the smallest catch of an age standing in for its gaps."""
    catch, m = data.catch_n[layout.first_separable :], data.biology.m[layout.first_separable :]
    least = np.where(catch > 0, catch, np.inf).min(axis=0)
    least = np.where(np.isfinite(least), least, least.min(axis=0))
    f = np.full((*catch.shape[:2], 1), FIRST_F)
    f[:, 0] *= _FIRST_AGE_SELECTION if layout.reference_age else 1
    f[:, layout.last_age] *= layout.last_selection
    n = np.where(catch > 0, catch, least) / catch_numbers(np.ones(1), f, f + m)
    return _parameters_of(layout, n, f)


def _next_year(data: Data, y: int, survivors: Array, f: Array, recruits: Array) -> list[Array]:
    """N and F in a year that the earlier fit did not reach, roughly matched to its catch."""
    catch, m = data.catch_n[y], data.biology.m[y]
    n, caught = grow_older(survivors, recruits, data.plus_group), catch > 0
    expected = np.where(caught, catch_numbers(n, f, f + m), 0.0)
    change = total(np.where(caught, catch, 0.0)[1:]) / total(expected[1:])
    f = f * np.where(change > 0, change, 1.0)
    raised = catch[0] / catch_numbers(np.ones(1), f[0], f[0] + m[0])
    return [grow_older(survivors, np.where(caught[0], raised, recruits), data.plus_group), f]


def _warm_stock(data: Data, layout: Layout, previous: Estimate) -> Array:
    """Not finite in a replicate that had not converged."""
    offset = previous.years.start - data.years.start
    cells = {y + offset: [previous.n[y], previous.f[y]] for y in range(len(previous.years))}
    survivors = previous.survivors
    for y in range(max(cells) + 1, len(data.years)):
        n, f = cells[y] = _next_year(data, y, survivors, cells[y - 1][1], cells[y - 1][0][0])
        survivors = n * exp(-f - data.biology.m[y])
    years = range(layout.first_separable, len(data.years))
    n, f = (np.stack(np.broadcast_arrays(*(cells[y][k] for y in years))) for k in range(2))
    return np.where(previous.status == Status.CONVERGED, _parameters_of(layout, n, f), np.nan)


def _can_start_from(data: Data, layout: Layout, previous: Estimate) -> bool:
    return (
        previous.ages == data.ages
        and data.years.start < previous.years.stop
        and previous.years.start <= data.years[layout.first_separable]
        and previous.status.size in (1, count_replicates(data))
    )


def make_guess(data: Data, design: Design, previous: Estimate | None) -> Array:
    """(3, parameter, replicate): the start and bounds. The bounds do not depend on `previous`.

    The kernel moves ln q, ln alpha and ln beta to suit the stock that it starts from.
    """
    layout, series = design.layout, design.series
    limits, n_columns = np.array([_FREE] * len(design.names)), layout.n_column[layout.n_column >= 0]
    closed = (data.catch_n[layout.first_separable :] == 0).all(axis=1)
    limits[: len(closed)], limits[layout.s_column[layout.s_column >= 0]] = _LOG_F, _LOG_S
    limits[n_columns] = _LOG_N_RANGE
    limits[series.first_column[(series.first_column >= 0) & (series.kind != RECRUITS)]] = _POWER
    guess = limits.T[..., None].repeat(count_replicates(data), axis=2)
    start = guess[0, : layout.stock_parameters]
    with np.errstate(all="ignore"):
        start[:] = _cold_stock(data, layout)
        guess[1:, n_columns] += start[n_columns]
        if previous is not None and _can_start_from(data, layout, previous):
            warm = _warm_stock(data, layout, previous)
            start[:] = np.where(np.isfinite(warm).all(axis=0), warm, start)
    guess[:, : len(closed)] = np.where(closed, _LOG_F_OF_CLOSURE, guess[:, : len(closed)])
    guess[0] = np.clip(*guess)
    return np.ascontiguousarray(guess)
