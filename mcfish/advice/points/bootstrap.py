"""EqSim's stock-recruit curves: for each replicate, the best fit to a resample of the pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.advice.points.stock_recruit import fit_curve
from mcfish.core.records import Array
from mcfish.numerics.arrays import exp, log, mean, ratio, total
from mcfish.numerics.random import Draws

AT_B_LIM = "segmented_at_b_lim"
# A Ricker curve that never bends fits exactly as well as a segmented one that breaks at the
# highest SSB. This gives the tie to the one that stays finite, whatever the rounding.
_TIE = 1e-9


@dataclass(frozen=True)
class Pairs:
    """Each SSB beside the recruits that it gave. Arrays are by year of spawning."""

    years: NDArray[np.int64]
    ssb: Array
    recruits: Array
    fitted: NDArray[np.bool_]
    """The others count only for the autocorrelation and the starting recruitment."""


class Shape(NamedTuple):
    """Any of the curves, as slope min(S, breakpoint) exp(-decline S) / (1 + saturation S)."""

    slope: Array
    breakpoint: Array
    decline: Array
    saturation: Array


@dataclass(frozen=True)
class Curves:
    """One for each replicate, with the parameters of `core.stock_recruit`."""

    model: NDArray[np.str_]
    alpha: Array
    beta: Array
    sigma: Array
    """The root mean square of the log residuals."""

    @property
    def shape(self) -> Shape:
        saturating, declining = self.model == "beverton_holt", self.model == "ricker"
        return Shape(
            np.where(saturating, ratio(self.alpha, self.beta), self.alpha),
            np.where(saturating | declining, np.inf, self.beta),
            np.where(declining, self.beta, 0.0),
            np.where(saturating, ratio(np.ones(1), self.beta), 0.0),
        )

    def recruits(self, ssb: Array) -> Array:
        """The median, for SSB as (any, replicate)."""
        slope, breakpoint, decline, saturation = self.shape
        return slope * np.minimum(ssb, breakpoint) * exp(-decline * ssb) / (1 + saturation * ssb)

    def autocorrelation(self, pairs: Pairs) -> Array:
        """Of each curve's log residuals on the original pairs, between neighbouring years."""
        residuals = log(pairs.recruits[:, None] / self.recruits(pairs.ssb[:, None]))
        neighbours = np.diff(pairs.years) == 1
        if neighbours.sum() < 3:
            return np.zeros_like(self.alpha)
        x, y = (
            part - mean(part) for part in (residuals[:-1][neighbours], residuals[1:][neighbours])
        )
        return np.clip(ratio(total(x * y), np.sqrt(total(x * x) * total(y * y)), 0.0), -1, 1)


def fitted_curves(model: str, ssb: Array, recruits: Array, b_lim: float = np.nan) -> Curves:
    """By maximum likelihood, to pairs as (year, replicate)."""
    count = ssb.shape[1]
    if model == AT_B_LIM:
        beta = np.full(count, b_lim)
    else:
        beta = fit_curve(model, ssb, recruits).parameters[1]
    # Where survival rises with SSB, the best Ricker curve is the line through the origin.
    beta = np.nan_to_num(beta) if model == "ricker" else beta
    names, ones = np.full(count, model), np.ones(count)
    log_alphas = log(recruits / Curves(names, ones, beta, ones).recruits(ssb))
    level = mean(log_alphas)
    return Curves(names, exp(level), beta, np.sqrt(mean(np.square(log_alphas - level))))


def bootstrapped_curves(pairs: Pairs, models: Sequence[str], b_lim: float, draws: Draws) -> Curves:
    """A model's weight is the share of the resamples that it wins."""
    ssb, recruits = pairs.ssb[pairs.fitted], pairs.recruits[pairs.fitted]
    chance = draws.uniform("eqsim pairs", range(ssb.size), range(1))[:, 0]
    drawn = (chance * ssb.size).astype(int)
    fits = [fitted_curves(model, ssb[drawn], recruits[drawn], b_lim) for model in models]
    best = np.argmin([fit.sigma + _TIE * (fit.beta == 0) for fit in fits], axis=0)
    return Curves(
        *(np.choose(best, part) for part in zip(*(vars(fit).values() for fit in fits), strict=True))
    )
