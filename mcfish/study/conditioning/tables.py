"""Arrays from a fit, as the values of a study file."""

from typing import Any

import numpy as np

from mcfish.assessment.checks import list_cells
from mcfish.assessment.observation_model import IndexModel
from mcfish.core.pooling import mean_of_positive
from mcfish.core.records import Array, Data
from mcfish.errors import warn

_DIGITS = 8


def as_span(labels: range) -> list[int]:
    return [labels[0], labels[-1]]


def rounded(values: Any) -> Any:
    if np.ndim(values):
        return [rounded(value) for value in values]
    return float(f"{values:.{_DIGITS}g}")


def as_schedule(table: Array) -> Any:
    """A (year, age) table in the shortest form that says the same."""
    if (table == table.flat[0]).all():
        return rounded(table.flat[0])
    return by_age(table)


def by_age(table: Array) -> Any:
    """As `as_schedule`, but with a value for each age even if they are equal."""
    return rounded(table[0] if (table == table[0]).all() else table)


def index_errors(model: IndexModel) -> dict[str, Any]:
    """The keys of a survey that say how it measures the stock."""
    keys = {"sigma": by_age(model.sigma), "q": as_schedule(model.q)}
    if (model.power != 1).any():
        keys["power"] = rounded(model.power)
    if model.year_sigma:
        keys["total_noise"] = {"sigma": rounded(model.year_sigma)}
    if model.recruit_q is not None:
        keys["recruit_q"] = model.recruit_q
    return keys


def without_gaps(table: Array, name: str, data: Data) -> Any:
    """Gaps take the mean at that age, in which zeros have no part: a zero weight is no sample."""
    values = table[..., 0]
    if "weight" in name and (zeros := values == 0).any():
        warn(f"{name} is zero in {list_cells(zeros, data.years, data.ages)}, and stays so")
    if (gaps := np.isnan(values)).any():
        warn(f"{name} takes its mean at age in {list_cells(gaps, data.years, data.ages)}")
    return as_schedule(np.where(gaps, mean_of_positive(values), values))
