"""The observations that a fit uses, as a list of sources.

A method chooses its sources. The functions here fetch their values, and put results by source
back on the grid of fleets, years and ages.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcfish.core.records import Array, Data, Labelled
from mcfish.core.replicates import count_replicates
from mcfish.core.settings import overlap, positions
from mcfish.numerics.arrays import log, total

CATCH_FLEET = -1
"""In a table by fleet, the catch takes a last row after the indices."""
INDEX_SSQ = "weighted sum of squared log index residuals"


@dataclass(frozen=True)
class Source:
    """The catch or one index, in some of its years and at some of its ages."""

    fleet: int
    """The position of the index, or `CATCH_FLEET`."""
    years: range
    ages: range
    """Those of the estimate that it sees."""
    weight: float | Array = 1.0
    """One for all its years, or one for each."""
    season: tuple[float, float] = (0.0, 0.0)
    index_ages: range | None = None
    """The index's own ages that hold its values, if those are not `ages`."""

    @property
    def age(self) -> int:
        return self.ages.start

    @property
    def time(self) -> float:
        return sum(self.season) / 2


def indices_at_age(data: Data, years: range, ages: range) -> list[Source]:
    """The indices at age, cut to these years and ages."""
    sources = [
        Source(fleet, overlap(index.years, years), overlap(index.ages, ages), season=index.timing)
        for fleet, index in enumerate(data.indices)
        if index.ages is not None
    ]
    return [source for source in sources if source.years and source.ages]


def whole_indices(data: Data, years: range, ages: range, weights: Sequence[float]) -> list[Source]:
    """The indices with a weight and a year of the catch, for a method that sums their ages."""
    return [
        Source(fleet, overlap(index.years, years), ages, weights[fleet], index.timing)
        for fleet, index in enumerate(data.indices)
        if weights[fleet] > 0 and overlap(index.years, data.years)
    ]


def single_ages(data: Data, indices: Sequence[Source]) -> list[Source]:
    """A source for each age of each index. That of the plus group takes all older ages too."""
    sources = []
    for whole in indices:
        own = data.indices[whole.fleet].ages
        for age in whole.ages:
            pooled = data.plus_group and age == data.ages[-1]
            ages, older = range(age, age + 1), range(age, own.stop) if own and pooled else None
            sources.append(
                Source(whole.fleet, whole.years, ages, whole.weight, whole.season, older)
            )
    return sources


def cells_of(data: Data, source: Source) -> Array:
    """(year, age, replicate), over the source's own years and ages."""
    if source.fleet == CATCH_FLEET:
        return data.catch_n[positions(source.years, data.years), positions(source.ages, data.ages)]
    index = data.indices[source.fleet]
    rows = index.values[positions(source.years, index.years)]
    return rows[:, positions(source.index_ages or source.ages, index.ages)] if index.ages else rows


def values_by_year(data: Data, sources: Sequence[Source]) -> Array:
    """(year, source, replicate), summed over each source's ages, and NaN outside its years."""
    values = np.full((len(data.years), len(sources), count_replicates(data)), np.nan)
    for s, source in enumerate(sources):
        values[positions(source.years, data.years), s] = total(cells_of(data, source), 1)
    return values


def on_years(values: Array, own: range, years: range) -> Array:
    """A series over its `own` years as one over `years`, NaN where it has no value."""
    shared, out = overlap(own, years), np.full((len(years), *values.shape[1:]), np.nan)
    if shared:
        out[positions(shared, years)] = values[positions(shared, own)]
    return out


def log_observed(data: Data, rows: Sequence[Array]) -> Array:
    """(source, ..., replicate). Only a positive value is an observation, and the rest are NaN."""
    shape = *rows[0].shape[:-1], count_replicates(data)
    values = np.array([np.broadcast_to(row, shape) for row in rows], float, order="C")
    return log(np.where((values > 0) & (values < np.inf), values, np.nan))


# From the sources back to fleets and ages. `rows` is (source, ..., replicate).


def by_fleet(data: Data, sources: Sequence[Source], rows: Array) -> Array:
    """(index, ..., replicate), from one source for each fitted index; NaN for the others."""
    table = np.full((len(data.indices), *rows.shape[1:]), np.nan)
    table[[source.fleet for source in sources]] = rows
    return table


def by_fleet_and_age(data: Data, sources: Sequence[Source], rows: Array) -> Array:
    """(index + 1, ..., age, replicate), with each source at its first age and NaN elsewhere."""
    *middle, replicates = rows.shape[1:]
    table = np.full((len(data.indices) + 1, *middle, len(data.ages), replicates), np.nan)
    for source, row in zip(sources, rows, strict=True):
        table[source.fleet, ..., source.age - data.ages.start, :] = row
    return table


def ssq_statistics(data: Data, sources: Sequence[Source], rows: Array) -> dict[str, Labelled]:
    ssq = np.zeros((len(data.indices) + 1, rows.shape[-1]))
    for source, row in zip(sources, rows, strict=True):
        ssq[source.fleet] += row
    return {
        "catch_ssq": Labelled((), ssq[CATCH_FLEET], "weighted sum of squared log catch residuals"),
        "index_ssq": Labelled(("fleet",), ssq[:CATCH_FLEET], INDEX_SSQ),
    }


def index_statistics(
    data: Data, sources: Sequence[Source], q: Array, ssq: Array
) -> dict[str, Labelled]:
    return {
        "q": Labelled(("fleet",), by_fleet(data, sources, q), "catchability"),
        "index_ssq": Labelled(("fleet",), by_fleet(data, sources, ssq), INDEX_SSQ),
    }


def weights_of(sources: Sequence[Source]) -> Array:
    return np.array([source.weight for source in sources], float)


def weight_grid(data: Data, sources: Sequence[Source], ages: range) -> Array:
    """(index + 1, year + 1, age): the weight of each residual in the sum of squares."""
    weights = np.zeros((len(data.indices) + 1, len(data.years) + 1, len(ages)))
    for source in sources:
        cells = source.fleet, positions(source.years, data.years), positions(source.ages, ages)
        weights[cells] = np.reshape(source.weight, (-1, 1))
    return weights
