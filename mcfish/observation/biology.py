"""Weights and maturity at age, as they come out of sampling and age reading."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from mcfish.core.pooling import map_biology, mean_of_positive, weighted_mean
from mcfish.core.records import Array, Biology, Lengths, Truth
from mcfish.core.settings import SettingError, Settings, Span, positions
from mcfish.numerics.arrays import mean, scaled, stack
from mcfish.numerics.jit import kernel
from mcfish.numerics.lane_math import exp, log
from mcfish.numerics.tables import Table, get, map_tables, packs, put
from mcfish.observation.ageing import mean_at_read_age, misread


class BiologySampling(Settings):
    sampled_by: list[str] | None = None
    """The surveys or fleets whose readers age equal parts of the samples for stock weight and
    maturity; by default the surveys, or the fleets if there are none."""
    mean_period: Span | None = None
    """After `known_until`, the assessment is told only the means of these years."""
    known_until: int | None = Field(None, ge=0, le=1_000_000)
    """By default the last year of that period."""

    @model_validator(mode="after")
    def _period_is_known(self) -> Self:
        if self.known_until is not None:
            if self.mean_period is None:
                raise SettingError("known_until", "goes with mean_period")
            if self.known_until < (last := self.mean_period[-1]):
                raise SettingError("known_until", f"should be {last} or later, as mean_period is")
        return self

    def hides(self, year: int) -> bool:
        return self.mean_period is not None and year > (self.known_until or self.mean_period[-1])

    def told(self, biology: Biology, years: range) -> Biology:
        """What an assessment is given of tables over those years, which include the period."""
        if self.mean_period is None or not self.hides(years[-1]):
            return biology
        known = sum(not self.hides(year) for year in years)
        rows, tables = positions(self.mean_period, years), vars(map_biology(biology, np.array))
        for name, table in tables.items():
            table[known:] = (mean_of_positive if name.endswith("_wt") else mean)(table[rows])
        return Biology(**tables)


@kernel
def _allometric(length: Table, a: Table, b: Table, out: Table) -> None:
    cubed = b[0, 0, 0, 0, 0] == 3
    for at in np.ndindex(packs(out)):
        x = get(length, at)
        put(out, at, get(a, at) * (x * x * x if cubed else exp(get(b, at) * log(x))))


def _weight_at(length: Array, lengths: Lengths) -> Array:
    """W = a L^b"""
    return map_tables(_allometric, length, lengths.weight_a, lengths.weight_b)


def catch_weight(truth: Truth, fleet: str, recorded: Array, matrices: Array | None) -> Array:
    """One fleet's mean weights, given the share of its catch at each true age that is recorded.

    With lengths, each season has the weight at its mean length, as is usual in practice.
    """
    fishery = truth.fleets[fleet]
    if truth.lengths is None or fishery.length is None:
        if matrices is None:
            return fishery.catch_wt
        return mean_at_read_age(fishery.catch_wt, scaled(fishery.catch_n, recorded), matrices)
    numbers = scaled(fishery.catch_by_season, recorded[:, None])
    length = mean_at_read_age(fishery.length, numbers, matrices)
    return weighted_mean(_weight_at(length, truth.lengths), misread(numbers, matrices), axis=1)


def stock_biology(truth: Truth, readers: Sequence[Array | None]) -> Biology:
    """From unbiased samples of the stock on 1 January, divided equally among the readers."""
    biology, lengths = truth.biology, truth.lengths
    if all(reader is None for reader in readers):
        if lengths is None:
            return biology
        readers = [None]
    size, mature = (
        (lengths.in_stock, lengths.mature) if lengths else (biology.stock_wt, biology.maturity)
    )
    numbers = stack([misread(truth.n, reader) for reader in readers])
    sizes, shares = (
        stack([mean_at_read_age(values, truth.n, reader) for reader in readers])
        for values in (size, mature)
    )
    weights = _weight_at(sizes, lengths) if lengths else sizes
    return replace(
        biology,
        stock_wt=weighted_mean(weights, numbers, 0),
        maturity=weighted_mean(shares, numbers, 0),
    )
