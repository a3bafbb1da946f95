"""Fitting stock-recruit curves by least squares on the log scale. Pairs are (year, replicate)."""

from collections.abc import Callable

import numpy as np

from mcfish.core.records import Array, Estimate
from mcfish.core.stock_recruit import StockRecruit
from mcfish.numerics.arrays import exp, log, mean, total
from mcfish.numerics.roots import falling_root

# Beverton and Holt's beta is sought within this factor, in logs, of the mean SSB.
_BETA_RANGE = 7.0


def spawners_and_recruits(view: Estimate, lag: int) -> tuple[Array, Array]:
    """Each SSB beside the recruits that it gave; one pair of NaN if the series is too short."""
    if lag >= len(view.years):
        return np.full((1, 1), np.nan), np.full((1, 1), np.nan)
    ssb, recruits = np.broadcast_arrays(view.ssb, view.recruits)
    return ssb[: len(ssb) - lag], recruits[lag:]


def _centred(values: Array) -> Array:
    return values - mean(values)


def _ricker(ssb: Array, log_survival: Array) -> tuple[Array, Array]:
    """ln(R/S) = ln(alpha) - beta S. A rising line is no Ricker curve."""
    beta = -total(_centred(ssb) * log_survival) / total(np.square(_centred(ssb)))
    return exp(mean(log_survival + beta * ssb)), np.where(beta > 0, beta, np.nan)


def _beverton_holt(ssb: Array, log_survival: Array) -> tuple[Array, Array]:
    """ln(R/S) = ln(alpha) - ln(beta + S), with alpha profiled out."""
    scale = mean(ssb)

    def descent(log_beta: Array) -> Array:
        crowding = scale * exp(log_beta) + ssb
        return -total(_centred(log_survival + log(crowding)) / crowding)

    root = falling_root(descent, -_BETA_RANGE, _BETA_RANGE)
    bound = np.where(descent(np.zeros(1)) > 0, _BETA_RANGE, -_BETA_RANGE)
    beta = scale * exp(np.where(np.isnan(root), bound, root))
    return exp(mean(log_survival + log(beta + ssb))), beta


def _segmented(ssb: Array, log_survival: Array) -> tuple[Array, Array]:
    """The best break point in each gap between the observed SSBs, and then the best of those."""
    order = np.argsort(ssb, axis=0, kind="stable")
    x, y = (np.take_along_axis(each, order, axis=0) for each in (log(ssb), log_survival))
    best = np.full((3, x.shape[1]), [[np.inf], [np.nan], [np.nan]])
    for left in range(1, len(x)):
        log_beta = np.clip(mean((x + y)[left:]) - mean(y[:left]), x[left - 1], x[left])
        log_alphas = y + x - np.minimum(x, log_beta)
        squares = total(np.square(_centred(log_alphas)))
        best = np.where(squares < best[0], [squares, mean(log_alphas), log_beta], best)
    return exp(best[1]), exp(best[2])


FITS: dict[str, Callable[[Array, Array], tuple[Array, Array]]] = {
    "beverton_holt": _beverton_holt,
    "ricker": _ricker,
    "segmented": _segmented,
}


def fit_curve(model: str, ssb: Array, recruits: Array) -> StockRecruit:
    return StockRecruit(model, FITS[model](ssb, log(recruits / ssb)))
