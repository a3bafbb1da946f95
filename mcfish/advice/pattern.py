"""The recent conditions that per-recruit curves and forecasts take to continue."""

from dataclasses import dataclass

from mcfish.core.equations import AGE
from mcfish.core.pooling import map_biology, mean_of_positive
from mcfish.core.records import Array, Biology, Estimate
from mcfish.core.settings import positions
from mcfish.numerics.arrays import mean, ratio


@dataclass(frozen=True)
class Pattern:
    """Means over the last years. Arrays are (age, replicate)."""

    selectivity: Array
    """F at age over mean F."""
    fbar: Array
    """(replicate,)"""
    biology: Biology
    plus_group: bool


def recent_pattern(view: Estimate, years: int) -> Pattern:
    f = mean(view.f[-years:])
    fbar = mean(f[positions(view.fbar_ages, view.ages)], AGE)
    means = vars(map_biology(view.biology, lambda values: mean(values[-years:])))
    for name in ("stock_wt", "catch_wt"):
        means[name] = mean_of_positive(getattr(view.biology, name)[-years:])
    return Pattern(ratio(f, fbar), fbar, Biology(**means), view.plus_group)
