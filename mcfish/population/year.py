"""One year of death and movement, season by season (Kraak et al. 2009, Appendix A).

F, M and emigration act together. Migrants arrive half way through the season, and then meet the F
and M of their new area. With one area this is Baranov's equation.
"""

from typing import NamedTuple

import numpy as np

from mcfish.core.records import Array
from mcfish.numerics import arrays
from mcfish.numerics.arrays import dense
from mcfish.numerics.jit import inline, kernel
from mcfish.numerics.lane_math import exp, exprel
from mcfish.numerics.lanes import WIDTH, Lanes, Packs, full, load, store, where, workspace


class MortalityRates(NamedTuple):
    """Rates per year. The last two axes are (age, replicate)."""

    f: Array
    """(fleet, replicate), where selectivity is one."""
    selectivity: Array
    """(fleet, season, ...), with one season if all are alike."""
    by_area: Array
    """(fleet, area, ...)"""
    by_season: Array
    """(fleet, season): shares."""
    m: Array
    migration: Array
    """(from, to, ...)"""


class YearResult(NamedTuple):
    """The last two axes are (age, replicate)."""

    survivors: Array
    """(area, ...)"""
    catch_n: Array
    """(fleet, season, ...)"""
    f: Array
    """Over all areas: in each season, catch over mean numbers, as in Kraak's F total."""
    f_by_area: Array


class _Work(NamedTuple):
    """For one age and pack of replicates, each by area."""

    n: Packs
    f: Packs
    """In the season."""
    year_f: Packs
    mean_n: Packs
    arrivals: Packs


@inline
def _fleet_f(
    mortality: MortalityRates, fleet: int, season: int, area: int, a: int, start: int
) -> Lanes:
    selectivity = mortality.selectivity[fleet, min(season, mortality.selectivity.shape[1] - 1), a]
    level = load(mortality.f[fleet], start) * mortality.by_season[fleet, season]
    return level * load(selectivity, start) * load(mortality.by_area[fleet, area, a], start)


@inline
def _die_and_move(mortality: MortalityRates, work: _Work, a: int, start: int) -> None:
    """Take `n` through a season, and leave the mean numbers during it in `mean_n`."""
    areas, length = work.n.size, 1.0 / mortality.by_season.shape[1]
    m = load(mortality.m[a], start) * length
    for area in range(areas):
        work.arrivals[area] = full(0.0)
    for area in range(areas):
        z = work.f[area] + m
        for other in range(areas):
            z += load(mortality.migration[area, other, a], start) * length
        work.mean_n[area] = work.n[area] * exprel(-z)
        work.n[area] = work.n[area] * exp(-z)
        for other in range(areas):
            leaving = load(mortality.migration[area, other, a], start) * length * work.mean_n[area]
            work.arrivals[other] = work.arrivals[other] + leaving
    for area in range(areas if areas > 1 else 0):
        half = (work.f[area] + m) * 0.5
        work.mean_n[area] = work.mean_n[area] + work.arrivals[area] * 0.5 * exprel(-half)
        work.n[area] = work.n[area] + work.arrivals[area] * exp(-half)


@inline
def _stock_f(work: _Work) -> Lanes:
    """The areas' F weighted by mean numbers, or their plain mean where there are no fish."""
    caught, fish, plain = full(0.0), full(0.0), full(0.0)
    for area in range(work.n.size):
        caught += work.f[area] * work.mean_n[area]
        fish += work.mean_n[area]
        plain += work.f[area]
    return plain if work.n.size == 1 else where(fish > 0.0, caught / fish, plain / work.n.size)


@inline
def _season(
    mortality: MortalityRates, work: _Work, outcome: YearResult, season: int, a: int, start: int
) -> Lanes:
    fleets, areas = mortality.f.shape[0], work.n.size
    for area in range(areas):
        f = full(0.0)
        for fleet in range(fleets):
            f += _fleet_f(mortality, fleet, season, area, a, start)
        work.f[area], work.year_f[area] = f, work.year_f[area] + f
    _die_and_move(mortality, work, a, start)
    for fleet in range(fleets):
        catch = full(0.0)
        for area in range(areas):
            catch += _fleet_f(mortality, fleet, season, area, a, start) * work.mean_n[area]
        store(outcome.catch_n[fleet, season, a], start, catch)
    return _stock_f(work)


@kernel
def _step_year(n: Array, mortality: MortalityRates, work: _Work, outcome: YearResult) -> None:
    for a in range(n.shape[1]):
        for start in range(0, outcome.f.shape[1], WIDTH):
            for area in range(n.shape[0]):
                work.n[area], work.year_f[area] = load(n[area, a], start), full(0.0)
            f = full(0.0)
            for season in range(mortality.by_season.shape[1]):
                f += _season(mortality, work, outcome, season, a, start)
            store(outcome.f[a], start, f)
            for area in range(n.shape[0]):
                store(outcome.survivors[area, a], start, work.n[area])
                store(outcome.f_by_area[area, a], start, work.year_f[area])


def step_year(n: Array, mortality: MortalityRates) -> YearResult:
    """What becomes of `n` (area, age, replicate) between 1 January and the year's end."""
    replicates = max(each.shape[-1] for each in (n, *mortality) if each is not mortality.by_season)
    areas, cells = n.shape[0], (n.shape[1], replicates)
    survivors, f_by_area = np.empty((2, areas, *cells))
    outcome = YearResult(
        survivors, np.empty((*mortality.by_season.shape, *cells)), np.empty(cells), f_by_area
    )
    work = workspace(len(_Work._fields), areas)
    _step_year(dense(n), MortalityRates(*map(dense, mortality)), _Work(*work), outcome)
    return outcome


def partial_f(mortality: MortalityRates) -> Array:
    """(fleet, area, age, replicate), for a year of one season."""
    return mortality.f[:, None, None] * mortality.selectivity[:, :1] * mortality.by_area


def catch_by_stage(n: Array, mortality: MortalityRates, recruited: Array) -> Array:
    """Cadrin (2000), equations 13 and 23: all meet the full Z; recruits are half as catchable."""
    full_f = mortality.f[:, None, None] * mortality.by_area
    exposed = (
        n * (recruited[0] + recruited[1]) / 2 * arrays.exprel(-arrays.total(full_f) - mortality.m)
    )
    return arrays.total(full_f * exposed, axis=1)[:, None]


def survivors_of_catch(n: Array, catch_n: Array, m: Array) -> Array:
    """Pope's approximation: the catch (fleet, 1, age, replicate) is taken at mid-year."""
    half, whole = arrays.exp(-m / 2), arrays.total(n)
    return (whole * half - arrays.total(catch_n)[0]) * half * arrays.ratio(n, whole, 0.0)
