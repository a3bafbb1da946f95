"""Bounds and starting points, and the choice among the searches that begin from them."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.production.search import run_searches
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
    new_queue,
)
from mcfish.core.records import Array
from mcfish.numerics.arrays import dense, log, mean
from mcfish.numerics.least_squares import CONVERGED, Limits, new_search

# MSY as a multiple of the mean yield, r, and B1/K. The first six are the default.
_GRID = [
    (msy, r, b1)
    for msy in (1.2, 2.0, 0.8)
    for rates in ((0.6, 0.2, 1.5), (0.35, 1.0, 0.1))
    for b1, r in product((0.8, 0.4), rates)
]
_MAX_STEP = 1.0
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


def run(model: Model, problems: Problems, tol: float, steps: int) -> tuple[Ending, Report]:
    """With no steps, there is a report on the points given."""
    years, fleets, count = len(problems.yields), model.time.size, problems.x.shape[1]
    ending = Ending(np.empty((PARAMETERS, count)), *np.empty((3, count)))
    report = empty_report(years, fleets, 0 if steps else count)
    scratch = allocate(years, fleets), new_queue(count), new_search(PARAMETERS)
    run_searches(Limits(float(tol), steps, _MAX_STEP), model, problems, *scratch, ending, report)
    return ending, report


def search_all(model: Model, problems: Problems, x: Array, settings: ProductionSettings) -> Ending:
    """Search from every start in `x`. Results end in (replicate, start)."""
    problems = problems._replace(x=x.reshape(PARAMETERS, -1))
    ending, _ = run(model, problems, settings.tol, settings.maxit)
    return Ending(*(each.reshape(*each.shape[:-1], *x.shape[1:]) for each in ending))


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
