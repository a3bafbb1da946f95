"""Cutting tables to fewer years and ages, and pooling old ages into a plus group."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from mcfish.core.equations import AGE
from mcfish.core.records import Array, Biology
from mcfish.core.settings import positions
from mcfish.numerics.arrays import ratio, total
from mcfish.numerics.jit import kernel
from mcfish.numerics.lane_math import maximum
from mcfish.numerics.lanes import full, where
from mcfish.numerics.tables import Table, get, layer, packs, put, reduce_tables


@kernel
def _weighted_mean(values: Table, numbers: Table, out: Table) -> None:
    for at in np.ndindex(packs(out)):
        products, fish, positive, count = full(0.0), full(0.0), full(0.0), full(0.0)
        for k in range(values.shape[0]):
            x, n = get(values, layer(at, k)), get(numbers, layer(at, k))
            products += where(n == 0.0, 0.0, x * n)
            fish += n
            positive += where(x > 0.0, x, 0.0)
            count += where(x > 0.0, 1.0, 0.0)
        none = fish == 0.0
        put(
            out,
            at,
            where(none, positive, products) / where(none, maximum(count, 1.0), fish),
        )


def weighted_mean(values: Array, numbers: Array, axis: int) -> Array:
    """The mean of `values` by `numbers`; that of the positive values where there are no fish."""
    if values.shape[axis] == 1:
        return values.squeeze(axis)
    return reduce_tables(_weighted_mean, axis, values, numbers)


def mean_of_positive(values: Array) -> Array:
    """The mean over the first axis, leaving out zeros and gaps: a zero weight is no sample."""
    sampled = values > 0
    return ratio(total(np.where(sampled, values, 0.0)), total(sampled.astype(float)), otherwise=0.0)


def map_biology(biology: Biology, change: Callable[[Array], Array]) -> Biology:
    return Biology(*(change(getattr(biology, field.name)) for field in fields(Biology)))


def over_years(table: Array, years: range, wanted: range) -> Array:
    """A table by year over other years. Those that it lacks repeat its nearest."""
    return table[np.clip(np.array(wanted) - years.start, 0, len(table) - 1)]


@dataclass(frozen=True)
class Window:
    """The part of a (year, age, replicate) table that an assessment sees."""

    all_years: range
    all_ages: range
    years: range
    ages: range
    pool: bool
    """Whether older fish join the last age or are dropped."""

    def cut(self, table: Array) -> Array:
        return self._years(table)[:, positions(self.ages, self.all_ages)]

    def sum(self, numbers: Array) -> Array:
        if not self._pools:
            return self.cut(numbers)
        return self._with_last_age(numbers, total(self._oldest(numbers), AGE))

    def average(self, values: Array, numbers: Array) -> Array:
        if not self._pools:
            return self.cut(values)
        pooled = weighted_mean(self._oldest(values), self._oldest(numbers), AGE)
        return self._with_last_age(values, pooled)

    def biology(self, biology: Biology, stock_n: Array, catch_n: Array) -> Biology:
        pooled = vars(map_biology(biology, lambda values: self.average(values, stock_n)))
        return Biology(**{**pooled, "catch_wt": self.average(biology.catch_wt, catch_n)})

    @property
    def _pools(self) -> bool:
        return self.pool and self.ages.stop < self.all_ages.stop

    def _years(self, table: Array) -> Array:
        return table[positions(self.years, self.all_years)]

    def _oldest(self, table: Array) -> Array:
        return self._years(table)[:, self.ages[-1] - self.all_ages.start :]

    def _with_last_age(self, table: Array, last: Array) -> Array:
        result = np.empty((len(self.years), len(self.ages), last.shape[-1]))
        result[...] = self.cut(table)
        result[:, -1] = last
        return result
