"""Stock-recruit curves, for populations and reference points alike.

S is SSB and R is recruits. A curve's equilibrium is the R that replaces itself at a given SSB per
recruit, and is not positive where the stock cannot persist.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcfish.core.records import Array
from mcfish.numerics.arrays import exp, log, power, ratio


class CurveEquations(NamedTuple):
    recruits: Callable[..., Array]
    equilibrium: Callable[..., Array]


CURVES = {
    "constant": CurveEquations(
        lambda ssb, level: level,
        lambda spr, level: level,
    ),
    "beverton_holt": CurveEquations(
        lambda ssb, alpha, beta: ratio(alpha * ssb, beta + ssb, otherwise=0.0),
        lambda spr, alpha, beta: alpha - beta / spr,
    ),
    "ricker": CurveEquations(
        lambda ssb, alpha, beta: alpha * ssb * exp(-beta * ssb),
        lambda spr, alpha, beta: log(alpha * spr) / (beta * spr),
    ),
    "shepherd": CurveEquations(
        lambda ssb, alpha, beta, gamma: alpha * ssb / (1 + power(ratio(ssb, beta, np.inf), gamma)),
        lambda spr, alpha, beta, gamma: (
            beta * power(np.maximum(alpha * spr - 1, 0), 1 / gamma) / spr
        ),
    ),
    "segmented": CurveEquations(
        lambda ssb, alpha, beta: alpha * np.minimum(ssb, beta),
        lambda spr, alpha, beta: np.where(alpha * spr >= 1, alpha * beta, 0.0),
    ),
}


@dataclass(frozen=True)
class StockRecruit:
    """A curve with its parameters, each of which broadcasts over replicates."""

    model: str
    parameters: tuple[Array, ...]

    def recruits(self, ssb: Array) -> Array:
        return CURVES[self.model].recruits(ssb, *self.parameters)

    def equilibrium(self, ssb_per_recruit: Array) -> Array:
        return CURVES[self.model].equilibrium(ssb_per_recruit, *self.parameters)
