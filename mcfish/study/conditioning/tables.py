"""Arrays from a fit, as the values of a study file."""

from typing import Any

import numpy as np

from mcfish.assessment.cells import list_cells
from mcfish.core.pooling import mean_of_positive
from mcfish.core.records import Array, Data
from mcfish.errors import warn
from mcfish.numerics.arrays import ratio

_DIGITS = 8


def as_span(labels: range) -> list[int]:
    return [labels[0], labels[-1]]


def rounded(values: Any) -> Any:
    if np.ndim(values):
        return [rounded(each) for each in values]
    return float(f"{values:.{_DIGITS}g}")


def as_schedule(table: Array) -> Any:
    """A (year, age) table in the shortest form that says the same."""
    if (table == table.flat[0]).all():
        return rounded(table.flat[0])
    return rounded(table[0] if (table == table[0]).all() else table)


def without_gaps(table: Array, name: str, data: Data) -> Any:
    """Gaps take the mean at that age, in which zeros have no part: a zero weight is no sample."""
    values = table[..., 0]
    if "weight" in name and (zeros := values == 0).any():
        warn(f"{name} is zero in {list_cells(zeros, data.years, data.ages)}, and stays so")
    if (gaps := np.isnan(values)).any():
        warn(f"{name} takes its mean at age in {list_cells(gaps, data.years, data.ages)}")
    return as_schedule(np.where(gaps, mean_of_positive(values), values))


def mean_at_age(values: Array) -> Array:
    known = np.isfinite(values)
    return ratio(np.where(known, values, 0).sum(axis=0), known.sum(axis=0) * 1.0, otherwise=0.0)


def root_mean_square(residuals: Array) -> Array:
    return np.sqrt(mean_at_age(np.square(residuals)))
