"""Future weights at age, and how well each way of forecasting them has done."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mcfish.core.equations import sum_of_products
from mcfish.core.pooling import mean_of_positive
from mcfish.core.records import Array
from mcfish.numerics.arrays import ratio, total

WeightRule = Literal["mean", "cohort"]

# From the last data to the TAC year.
_AHEAD = 2


@dataclass(frozen=True)
class Weights:
    """One year's weights, and how they change. Arrays are (age, replicate)."""

    now: Array
    recent_mean: Array
    increments: Array | None
    """What a cohort gains on reaching each age; NaN where the recent mean is used instead."""

    @classmethod
    def last(cls, table: Array, years: int, rule: WeightRule, plus_group: bool) -> "Weights":
        """Those of a table's last year. A zero weight is no sample."""
        recent = mean_of_positive(table[-years:])
        if rule == "mean":
            return cls(recent, recent, None)
        before, after = table[:-1, :-1][-years:], table[1:, 1:][-years:]
        sampled = (before > 0) & (after > 0)
        gains = ratio(total(np.where(sampled, after - before, 0.0)), total(sampled.astype(float)))
        increments = np.concatenate([np.full_like(gains[:1], np.nan), gains])
        if plus_group:
            increments[-1] = np.nan  # it holds many cohorts
        return cls(np.where(table[-1] > 0, table[-1], recent), recent, increments)

    def next_year(self) -> "Weights":
        if self.increments is None:
            return self
        grown = np.roll(self.now, 1, axis=0) + self.increments
        return Weights(
            np.where(grown > 0, grown, self.recent_mean), self.recent_mean, self.increments
        )


def hindcast(
    catch_n: Array, catch_wt: Array, years: int, rule: WeightRule, plus_group: bool
) -> Array:
    """(year, replicate): the relative error in each year's catch weight, had its numbers been known
    and its weights forecast two years before (ICES WGMG 2001, Appendices B and C).
    """
    errors = np.full((len(catch_n), catch_n.shape[-1]), np.nan)
    for year in range(years - 1 + _AHEAD, len(catch_n)):
        weights = Weights.last(catch_wt[: year - _AHEAD + 1], years, rule, plus_group)
        for _ in range(_AHEAD):
            weights = weights.next_year()
        forecast, actual = (
            sum_of_products(catch_n[year], w) for w in (weights.now, catch_wt[year])
        )
        errors[year] = ratio(forecast, actual) - 1
    return errors
