"""Fitting stock-recruit curves by least squares on the log scale. Pairs are (year, replicate)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array, Estimate
from mcfish.core.stock_recruit import StockRecruit
from mcfish.numerics.arrays import exp, log, ratio, total
from mcfish.numerics.roots import falling_root

# Beverton and Holt's beta is sought within this factor, in logs, of the mean SSB.
_BETA_RANGE = 7.0


def spawners_and_recruits(view: Estimate, lag: int) -> tuple[Array, Array]:
    """Each SSB beside the recruits that it gave; one pair of NaN if the series is too short."""
    if lag >= len(view.years):
        return np.full((1, 1), np.nan), np.full((1, 1), np.nan)
    ssb, recruits = np.broadcast_arrays(view.ssb, view.recruits)
    return ssb[: len(ssb) - lag], recruits[lag:]


def _known(ssb: Array, recruits: Array) -> NDArray[np.bool_]:
    """A zero is a stock that has died out, or a year class of which a method knows nothing."""
    return (ssb > 0) & (recruits > 0)


def median_survival(ssb: Array, recruits: Array) -> Array:
    """The median of recruits per SSB, over the pairs that are known."""
    known = _known(ssb, recruits)
    ordered, count = np.sort(np.where(known, ratio(recruits, ssb), np.nan), axis=0), known.sum(0)
    low, high = np.take_along_axis(ordered, np.array([(count - 1) // 2, count // 2]), axis=0)
    return (low + high) / 2


class _Pairs(NamedTuple):
    ssb: Array
    log_survival: Array
    """ln(R/S)"""
    known: NDArray[np.bool_]

    def total(self, values: Array, rows: slice = slice(None)) -> Array:
        return total(np.where(self.known, values, 0.0)[rows])

    def mean(self, values: Array, rows: slice = slice(None)) -> Array:
        return ratio(self.total(values, rows), self.known[rows].sum(axis=0, dtype=float))

    def centred(self, values: Array) -> Array:
        return values - self.mean(values)


def _ricker(pairs: _Pairs) -> tuple[Array, Array]:
    """ln(R/S) = ln(alpha) - beta S. A rising line is no Ricker curve."""
    x, y = pairs.centred(pairs.ssb), pairs.log_survival
    beta = -ratio(pairs.total(x * y), pairs.total(np.square(x)))
    return exp(pairs.mean(y + beta * pairs.ssb)), np.where(beta > 0, beta, np.nan)


def _beverton_holt(pairs: _Pairs) -> tuple[Array, Array]:
    """ln(R/S) = ln(alpha) - ln(beta + S), with alpha profiled out."""
    ssb, y, scale = pairs.ssb, pairs.log_survival, pairs.mean(pairs.ssb)

    def gradient(log_beta: Array) -> Array:
        denominator = scale * exp(log_beta) + ssb
        return -pairs.total(pairs.centred(y + log(denominator)) / denominator)

    root = falling_root(gradient, -_BETA_RANGE, _BETA_RANGE)
    bound = np.where(gradient(np.zeros(1)) > 0, _BETA_RANGE, -_BETA_RANGE)
    beta = scale * exp(np.where(np.isnan(root), bound, root))
    return exp(pairs.mean(y + log(beta + ssb))), beta


def _segmented(pairs: _Pairs) -> tuple[Array, Array]:
    """The best break point in each gap between the observed SSBs, and then the best of those."""
    order = np.argsort(np.where(pairs.known, pairs.ssb, np.inf), axis=0, kind="stable")
    pairs = _Pairs._make(np.take_along_axis(part, order, axis=0) for part in pairs)
    x, y = log(pairs.ssb), pairs.log_survival
    best = np.full((3, x.shape[1]), [[np.inf], [np.nan], [np.nan]])
    for left in range(1, len(x)):
        meeting = pairs.mean(x + y, slice(left, None)) - pairs.mean(y, slice(left))
        log_beta = np.clip(meeting, x[left - 1], x[left])
        log_alphas = y + x - np.minimum(x, log_beta)
        squares = pairs.total(np.square(pairs.centred(log_alphas)))
        better = (squares < best[0]) & pairs.known[left]
        best = np.where(better, [squares, pairs.mean(log_alphas), log_beta], best)
    return exp(best[1]), exp(best[2])


FITS: dict[str, Callable[[_Pairs], tuple[Array, Array]]] = {
    "beverton_holt": _beverton_holt,
    "ricker": _ricker,
    "segmented": _segmented,
}


def fit_curve(model: str, ssb: Array, recruits: Array) -> StockRecruit:
    ssb, recruits = np.broadcast_arrays(ssb, recruits)
    pairs = _Pairs(ssb, log(ratio(recruits, ssb)), _known(ssb, recruits))
    return StockRecruit(model, FITS[model](pairs))
