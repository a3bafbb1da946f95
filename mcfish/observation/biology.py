"""Weights and maturity at age, as they come out of sampling and age reading."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mcfish.core.pooling import weighted_mean
from mcfish.core.records import Array, Biology, Lengths, Truth
from mcfish.core.settings import Settings
from mcfish.numerics.arrays import scaled, stack
from mcfish.numerics.jit import kernel
from mcfish.numerics.lane_math import exp, log
from mcfish.numerics.tables import Table, get, map_tables, packs, put
from mcfish.observation.ageing import mean_at_read_age, misread


class BiologySampling(Settings):
    sampled_by: list[str] | None = None
    """The surveys or fleets whose readers age equal parts of the samples for stock weight and
    maturity; by default the surveys, or the fleets if there are none."""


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
