"""Bounds and starting points, and the choice among the searches that begin from them."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.production.search import search_packs
from mcfish.assessment.production.settings import ProductionSettings
from mcfish.assessment.production.state import (
    B1,
    EXPONENT,
    MSY,
    PARAMETERS,
    Ending,
    K,
    Model,
    Problems,
    Report,
    allocate,
    empty_report,
)
from mcfish.core.records import Array
from mcfish.numerics.arrays import dense, log, mean
from mcfish.numerics.least_squares import AT_LIMIT, CONVERGED, Limits, new_search

# MSY as a multiple of the mean yield, r, and B1/K. The first six are the default.
_GRID = [
    (msy, r, b1)
    for msy in (1.2, 2.0, 0.8)
    for rates in ((0.6, 0.2, 1.5), (0.35, 1.0, 0.1))
    for b1, r in product((0.8, 0.4), rates)
]
_MAX_STEP = 1.0
# A pack runs as long as its slowest lane, so unfinished searches are packed anew after this many
# steps, then after twice as many again, and so on.
_FIRST_LEG = 16
# Searches whose sums of squares are this close have found the same minimum.
_SAME_MINIMUM = 1e-6


def bounds(yields: Array, settings: ProductionSettings) -> Array:
    """(2, parameter, replicate), as logarithms. A fixed parameter has equal bounds."""
    most, b1, n = yields.max(axis=0), settings.b1_over_k_fixed, settings.fixed_exponent
    pairs = {
        B1: (b1, b1) if b1 else settings.b1_over_k_bounds,
        K: settings.k_bounds or (0.5 * most, 100 * most),
        EXPONENT: (n, n) if n else settings.exponent_bounds,
        MSY: settings.msy_bounds or (0.1 * mean(yields), 10 * most),
    }
    out = np.empty((2, PARAMETERS, yields.shape[-1]))
    for j, pair in pairs.items():
        out[0, j], out[1, j] = pair
    return log(out)


def starting_points(yields: Array, settings: ProductionSettings) -> Array:
    """(parameter, replicate, start), as logarithms."""
    level = mean(yields)
    grid = dict.fromkeys((msy, r, settings.b1_over_k_fixed or b1) for msy, r, b1 in _GRID)
    points: list[Any] = [(b1, 4 * msy * level / r, msy * level) for msy, r, b1 in grid]
    del points[settings.starts :]
    guesses = settings.b1_over_k_guess, settings.k_guess, settings.msy_guess
    if any(guesses):
        points.append(tuple(own or usual for own, usual in zip(guesses, points[0], strict=True)))
    out = np.full((PARAMETERS, level.size, len(points)), 2.0)
    for s, point in enumerate(points):
        out[B1, :, s], out[K, :, s], out[MSY, :, s] = point
    return log(out)


def _some(problems: Problems, chosen: NDArray[np.intp], x: Array) -> Problems:
    return Problems(*(each.take(chosen, axis=-1) for each in problems))._replace(x=dense(x))


def run(model: Model, problems: Problems, tol: float, steps: int) -> tuple[Ending, Report]:
    """With no steps, there is a report on the points given."""
    (years, count), fleets = problems.yields.shape, model.time.size
    ending = Ending(np.empty((PARAMETERS, count)), *np.empty((3, count)))
    report = empty_report(years, fleets, 0 if steps else count)
    limits, search = Limits(float(tol), steps, _MAX_STEP), new_search(PARAMETERS)
    search_packs(limits, model, problems, allocate(years, fleets), search, ending, report)
    return ending, report


def search_all(model: Model, problems: Problems, x: Array, settings: ProductionSettings) -> Ending:
    """Search from every start in `x`. Results end in (replicate, start)."""
    _, replicates, starts = x.shape
    owner = np.arange(replicates).repeat(starts)
    ending = Ending(x.reshape(PARAMETERS, -1).copy(), *np.zeros((3, owner.size)))
    going, done, leg = np.arange(owner.size), 0, _FIRST_LEG
    while going.size and done < settings.maxit:
        steps = min(leg, settings.maxit - done)
        part, _ = run(model, _some(problems, owner[going], ending.x[:, going]), settings.tol, steps)
        ending.x[:, going], ending.ssq[going], ending.outcome[going] = part[:3]
        ending.iterations[going] += part.iterations
        going, done, leg = going[part.outcome == AT_LIMIT], done + steps, 2 * leg
    return Ending(*(each.reshape(*each.shape[:-1], replicates, starts) for each in ending))


def at_lowest(ending: Ending) -> NDArray[np.bool_]:
    """(replicate, start): the searches that found the lowest minimum."""
    lowest = np.fmin.reduce(ending.ssq, axis=-1, keepdims=True)
    return ending.ssq <= lowest + _SAME_MINIMUM * (lowest + _SAME_MINIMUM)


def best_of(ending: Ending) -> Ending:
    """The lowest of each replicate's searches; among those at one minimum, one that converged."""
    tied = at_lowest(ending)
    settled = tied & (ending.outcome == CONVERGED)
    eligible = np.where(settled.any(axis=-1, keepdims=True), settled, tied)
    best = np.where(eligible, ending.ssq, np.inf).argmin(axis=-1)
    return Ending(*(dense(each[..., np.arange(best.size), best]) for each in ending))
