"""Exact quantiles along the last axis, without holding all of a large study. NaN is left out.

Values that fit in memory are sorted. Others are read three times: to draw pivots from them, to
count the values up to each pivot, and to gather the few between the pivots around each wanted
rank. The pivots decide only how many are gathered, never the answer.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.graph_manipulation import bind

from mcfish.core.records import Array
from mcfish.stats.reading import add_parts, fold

SORT_VALUES = 2**17
"""The most values that are joined from several blocks to be sorted."""

Z95 = 1.959963984540054
"""Standard errors on either side of a 95% interval."""
_RANKS = 6
"""For each probability: the ranks on either side of it and of both ends of its window."""


def quantiles_with_se(values: Any, probabilities: Array) -> tuple[Any, Any]:
    """NumPy's default quantiles and their standard errors, with probability as the last axis."""
    by_sorting = partial(_by_sorting, probabilities=probabilities)
    count = len(probabilities)
    both: Any
    if not isinstance(values, da.Array):
        both = by_sorting(values)
    elif values.numblocks[-1] == 1 or _joined_size(values) <= SORT_VALUES:
        both = _map(by_sorting, 2 * count, values.rechunk({-1: -1}))
    else:
        both = _by_pivots(values, probabilities)
    return both[..., :count], both[..., count:]


def _joined_size(values: da.Array) -> int:
    return int(math.prod(values.chunksize[:-1]) * values.shape[-1])


def _window(n: Array, probabilities: Array) -> Array:
    """(..., 3, probability): each probability, between the ends of its 95% sampling interval."""
    half = Z95 * np.sqrt(probabilities * (1 - probabilities) / np.maximum(n, 1)[..., None])
    return np.clip(probabilities + half[..., None, :] * np.array([[-1], [0], [1]]), 0, 1)


def _ranks(n: Array, probabilities: Array) -> Array:
    """The ranks, from zero, whose values `_interpolate` needs."""
    position = _window(n, probabilities) * np.maximum(n - 1, 0)[..., None, None]
    ranks = np.stack([np.floor(position), np.ceil(position)], axis=-3)
    return ranks.reshape(*n.shape, _RANKS * len(probabilities))


def _interpolate(ranked: Array, n: Array, probabilities: Array) -> Array:
    """The quantiles, then their standard errors, from the values at `_ranks`."""
    ranked = np.where(n[..., None] > 0, ranked, np.nan)
    below, above = np.moveaxis(ranked.reshape(*n.shape, 2, 3, len(probabilities)), -3, 0)
    window = _window(n, probabilities)
    share = window * (n - 1)[..., None, None] % 1
    low, middle, high = np.moveaxis(below + share * (above - below), -2, 0)
    slope = (high - low) / (window[..., 2, :] - window[..., 0, :])
    variance = probabilities * (1 - probabilities) / np.where(n > 1, n, np.nan)[..., None]
    return np.concatenate([middle, slope * np.sqrt(variance)], axis=-1)


def _ordered(values: Array) -> tuple[Array, Array]:
    """Sorted, with infinity for NaN and once more at the end, and how many values are real."""
    present = ~np.isnan(values)
    end = np.full((*values.shape[:-1], 1), np.inf)
    ordered = np.concatenate([values, end], axis=-1)
    ordered[..., :-1][~present] = np.inf
    ordered.sort(axis=-1)
    return ordered, np.asarray(present.sum(axis=-1), dtype=float)


def _take(ordered: Array, at: Array) -> Array:
    return np.take_along_axis(ordered, np.clip(at, 0, ordered.shape[-1] - 1).astype(int), axis=-1)


def _count_up_to(ordered: Array, limits: Array) -> Array:
    counts = np.empty(limits.shape)
    for cell in np.ndindex(limits.shape[:-1]):
        counts[cell] = np.searchsorted(ordered[cell], limits[cell], side="right")
    return counts


def _by_sorting(values: Array, probabilities: Array) -> Array:
    ordered, n = _ordered(values)
    return _interpolate(_take(ordered, _ranks(n, probabilities)), n, probabilities)


def _by_pivots(values: da.Array, probabilities: Array) -> da.Array:
    # The square root balances the pivots held against the values gathered between two of them.
    size = math.isqrt(values.shape[-1]) + 2
    thin = partial(_thin, size=size)
    pivots = fold(values, thin, thin, size)

    # Dask would keep every block from one pass to the next. `bind` has them read afresh.
    counts = _map(_count, size, bind(values, pivots), pivots)
    counts = fold(counts, lambda block: block, partial(add_parts, size=size), size)
    width = 3 * _RANKS * len(probabilities) + 1
    brackets = _map(partial(_bracket, probabilities=probabilities), width, pivots, counts)

    gathered = _map(_gather, 1, bind(values, brackets), brackets)
    gathered = fold(gathered, lambda block: block, _packed, 1)
    return _map(
        partial(_pick, probabilities=probabilities), 2 * len(probabilities), gathered, brackets
    )


def _map(
    function: Callable[..., Array], size: int, blocks: da.Array, *others: da.Array
) -> da.Array:
    """Apply `function` to each block, and to the one block of `others` that has the same cells."""
    *cells, last = axes = tuple(range(blocks.ndim))
    extra = [argument for other in others for argument in (other, (*cells, -1))]
    return da.blockwise(
        function,
        axes,
        blocks,
        axes,
        *extra,
        adjust_chunks={last: size},
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * blocks.ndim),
    )


def _thin(values: Array, size: int) -> Array:
    """`size` values of evenly spaced rank, from the least to the greatest."""
    ordered, n = _ordered(values)
    pivots = _take(ordered, np.round(np.linspace(0, 1, size) * (n[..., None] - 1)))
    return np.where(np.isinf(pivots), np.nan, pivots)


def _count(values: Array, pivots: Array) -> Array:
    ordered, n = _ordered(values)
    return np.minimum(_count_up_to(ordered, pivots), n[..., None])


def _bracket(pivots: Array, counts: Array, probabilities: Array) -> Array:
    """For each rank, the pivots with low < value <= high and the rank above low; and then n."""
    n = counts[..., -1]
    ranks = _ranks(n, probabilities)
    above = _count_up_to(counts, ranks)
    low = np.where(above > 0, _take(pivots, above - 1), -np.inf)
    skipped = np.where(above > 0, _take(counts, above - 1), 0)
    return np.concatenate([low, _take(pivots, above), ranks - skipped, n[..., None]], axis=-1)


def _gather(values: Array, brackets: Array) -> Array:
    """Values equal to a pivot are not gathered, as there can be any number of them."""
    low, high, _ = np.split(brackets[..., :-1], 3, axis=-1)
    inside = np.zeros(values.shape, dtype=bool)
    for at in range(low.shape[-1]):
        inside |= (low[..., at, None] < values) & (values < high[..., at, None])
    return _packed(np.where(inside, values, np.nan))


def _packed(values: Array) -> Array:
    longest = np.count_nonzero(~np.isnan(values), axis=-1).max(initial=1)
    return np.sort(values, axis=-1)[..., :longest].copy()


def _pick(gathered: Array, brackets: Array, probabilities: Array) -> Array:
    low, high, rank = np.split(brackets[..., :-1], 3, axis=-1)
    ordered, _ = _ordered(gathered)
    ranked = np.minimum(_take(ordered, _count_up_to(ordered, low) + rank), high)
    return _interpolate(ranked, brackets[..., -1], probabilities)
