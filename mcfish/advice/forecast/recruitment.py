"""Future recruitment: the choice of a curve, and the residuals about it."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from mcfish.advice.points.stock_recruit import FITS, fit_curve
from mcfish.core.records import Array
from mcfish.core.stock_recruit import StockRecruit
from mcfish.numerics.random import Draws

# Future residuals of log recruitment, as (year, replicate).


# Autoregressive and moving-average terms that are tried. Recruitment series are too short for more.
_ORDERS = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0))
_MOST_CORRELATED = 0.98


def aicc(residuals: Array, parameters: int) -> float:
    """Of a least-squares fit, whose variance counts as one more parameter."""
    count, k = len(residuals), parameters + 1
    deviance = count * math.log(max(float(np.mean(residuals**2)), 1e-300))
    return deviance + 2 * k * count / max(count - k - 1, 1)


def resampled(residuals: Array, years: range, draws: Draws) -> Array:
    chances = draws.uniform("forecast.recruitment", years, range(1))[:, 0]
    return residuals[(chances * len(residuals)).astype(int)]


class Arma(NamedTuple):
    """x(t) = sum of ar(i) x(t - i), + e(t) + sum of ma(j) e(t - j)"""

    ar: Array
    ma: Array

    def innovations(self, series: Array) -> Array:
        return np.asarray(lfilter([1, *-self.ar], [1, *self.ma], series))

    def continued(self, series: Array, years: range, draws: Draws) -> Array:
        """On from the end of `series`, with its own innovations resampled."""
        past = self.innovations(series)
        future = resampled(past - past.mean(), years, draws)
        whole = np.vstack([np.broadcast_to(past[:, None], (len(past), future.shape[1])), future])
        return np.asarray(lfilter([1, *self.ma], [1, *-self.ar], whole, axis=0)[len(past) :])


def _arma(free: Array, p: int) -> Arma:
    """From partial autocorrelations, which keep the series stationary."""
    ar = free[:p] if p < 2 else np.array([free[0] * (1 - free[1]), free[1]])
    return Arma(ar, free[p:])


def fit_arma(series: Array) -> Arma:
    """The order with the lowest AICc, by conditional least squares."""
    scored = []
    for p, q in _ORDERS:
        free = np.zeros(p + q)
        if p + q:
            limits = -_MOST_CORRELATED, _MOST_CORRELATED
            free = least_squares(
                lambda x, p=p: _arma(x, p).innovations(series), free + 0.1, bounds=limits
            ).x
        model = _arma(free, p)
        scored.append((aicc(model.innovations(series), p + q), model))
    return min(scored, key=lambda each: each[0])[1]


# Stock-recruit curves for one stock, compared by fit, parsimony and stability.
#
# ICES WGMG (2001), section 6.1.2. Pairs are (year, 1).


MODELS = ("constant", *FITS, "shepherd")
_YEARS_REMOVED = 5
_FEWEST_PAIRS = 6


@dataclass(frozen=True)
class Candidate:
    curve: StockRecruit
    residuals: Array
    """(year,), of log recruits."""
    aicc: float
    instability: float
    """The mean change in log expected recruits at the observed SSBs, as each year is added."""


def _shepherd(ssb: Array, recruits: Array) -> StockRecruit:
    """ln(R/S) = ln(alpha) - ln(1 + (S/beta)^gamma), with alpha profiled out."""
    x, y = np.log(ssb[:, 0]), np.log(recruits / ssb)[:, 0]

    def log_alphas(p: Array) -> Array:
        return y + np.logaddexp(0, np.exp(p[1]) * (x - p[0]))

    bounds = [x.mean() - 7, math.log(0.1)], [x.mean() + 7, math.log(10)]
    fits = (
        least_squares(lambda p: log_alphas(p) - log_alphas(p).mean(), start, bounds=bounds)
        for start in itertools.product(np.quantile(x, [0.1, 0.9]), np.log([1, 3]))
    )
    best = min(fits, key=lambda each: each.cost).x
    return StockRecruit("shepherd", tuple(np.exp([[log_alphas(best).mean()], *best[:, None]])))


def _fit(model: str, ssb: Array, recruits: Array) -> StockRecruit:
    if model == "constant":
        return StockRecruit(model, (np.exp(np.log(recruits).mean(axis=0)),))
    return _shepherd(ssb, recruits) if model == "shepherd" else fit_curve(model, ssb, recruits)


def compare_curves(ssb: Array, recruits: Array) -> dict[str, Candidate]:
    """Every curve that can be fitted to the positive pairs."""
    usable = ((ssb > 0) & (recruits > 0))[:, 0]
    ssb, recruits, candidates = ssb[usable], recruits[usable], {}
    count = len(ssb)
    for model in MODELS if count >= _FEWEST_PAIRS else ():
        ends = range(max(count - _YEARS_REMOVED, _FEWEST_PAIRS - 1), count + 1)
        curves = [_fit(model, ssb[:end], recruits[:end]) for end in ends]
        expected = np.log(
            [np.broadcast_to(curve.recruits(ssb), ssb.shape)[:, 0] for curve in curves]
        )
        residuals = np.log(recruits[:, 0]) - expected[-1]
        if np.isfinite(residuals).all():
            score = aicc(residuals, len(curves[-1].parameters))
            instability = np.abs(np.diff(expected, axis=0)).mean()
            candidates[model] = Candidate(curves[-1], residuals, score, instability)
    return candidates
