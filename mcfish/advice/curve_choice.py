"""Stock-recruit curves for one stock, compared by fit, parsimony and stability.

ICES WGMG (2001), section 6.1.2. Pairs are (year, 1).
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from mcfish.advice.residuals import aicc
from mcfish.advice.stock_recruit import FITS, fit_curve
from mcfish.core.records import Array
from mcfish.core.stock_recruit import StockRecruit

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
        expected = np.log([np.broadcast_to(each.recruits(ssb), ssb.shape)[:, 0] for each in curves])
        residuals = np.log(recruits[:, 0]) - expected[-1]
        if np.isfinite(residuals).all():
            score = aicc(residuals, len(curves[-1].parameters))
            instability = np.abs(np.diff(expected, axis=0)).mean()
            candidates[model] = Candidate(curves[-1], residuals, score, instability)
    return candidates
