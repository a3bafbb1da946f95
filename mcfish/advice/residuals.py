"""Future residuals of log recruitment, as (year, replicate)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from mcfish.core.records import Array
from mcfish.numerics.random import Draws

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
