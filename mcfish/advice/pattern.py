"""The recent conditions that per-recruit curves and forecasts take to continue."""

from dataclasses import dataclass

import numpy as np

from mcfish.core.equations import AGE
from mcfish.core.pooling import map_biology, mean_of_positive
from mcfish.core.records import Array, Biology, Estimate
from mcfish.core.settings import positions
from mcfish.numerics.arrays import mean, ratio

# A method that works on logs gives a closure a tiny F, and not zero.
CLOSED_F = 1e-9


@dataclass(frozen=True)
class Pattern:
    """Means over the last years. Arrays are (age, replicate)."""

    selectivity: Array
    """F at age over mean F."""
    fbar: Array
    """(replicate,)"""
    biology: Biology
    plus_group: bool
    fbar_when_fished: Array | None = None
    """After a closure, that of the last years that were fished. By default it is `fbar`."""


def when_last_fished(view: Estimate, years: int) -> Array:
    """(age, replicate): the mean F at age over `years`, which end with the last year of fishing
    wherever all the last ones were closed. It is zero for a stock that was never fished.
    """
    f, fished = mean(view.f[-years:]), view.fbar > CLOSED_F
    closed = ~fished[-years:].any(axis=0) | (mean(view.fbar[-years:]) <= CLOSED_F)
    closed &= np.isfinite(view.fbar[-1])
    if not closed.any():
        return f
    f = np.where(closed, 0.0, f)
    ends = len(fished) - fished[::-1].argmax(axis=0)
    for end in np.unique(ends[closed]):
        rows = slice(max(end - years, 0), end)
        before = mean(np.where(fished[rows, None], view.f[rows], 0.0))
        f = np.where(closed & (ends == end), before, f)
    return f


def current_f(view: Estimate, years: int) -> Array:
    """Never negative, though a method with process error can make a year's F so."""
    f = mean(view.f[-years:])
    return np.maximum(mean(f[positions(view.fbar_ages, view.ages)], AGE), 0)


def recent_pattern(view: Estimate, years: int) -> Pattern:
    """With no fishing at all to learn from, every age is taken to be fully selected."""
    f = when_last_fished(view, years)
    fbar = mean(f[positions(view.fbar_ages, view.ages)], AGE)
    means = vars(map_biology(view.biology, lambda values: mean(values[-years:])))
    for name in ("stock_wt", "catch_wt"):
        means[name] = _recent_weight(getattr(view.biology, name), years)
    selectivity = ratio(f, fbar, otherwise=1.0)
    return Pattern(selectivity, current_f(view, years), Biology(**means), view.plus_group, fbar)


def _recent_weight(table: Array, years: int) -> Array:
    """An age with no sample in those years, as in a closure, takes its mean over all years."""
    recent = mean_of_positive(table[-years:])
    return recent if recent.all() else np.where(recent > 0, recent, mean_of_positive(table))
