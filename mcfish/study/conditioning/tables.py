"""Arrays from a fit, as the schedules of a study file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.checks import list_cells
from mcfish.core.pooling import mean_of_positive
from mcfish.core.records import Array, Estimate
from mcfish.errors import warn
from mcfish.numerics.arrays import ratio
from mcfish.study.document import Document

_DIGITS = 8
# Far beyond any real draw, and within single precision.
_MOST_FACTOR = 1e30


def as_span(labels: range) -> list[int]:
    return [labels[0], labels[-1]]


def rounded(values: Any, digits: int = _DIGITS) -> Any:
    if np.ndim(values):
        return [rounded(value, digits) for value in values]
    return float(f"{values:.{digits}g}")


def as_schedule(table: Array) -> Any:
    """A (year, age) table in the shortest form that says the same."""
    rows = by_age(table)
    return rows[0] if np.ndim(rows) == 1 and len(set(rows)) == 1 else rows


def by_age(table: Array) -> Any:
    """As `as_schedule`, but with a value for each age even if they are equal."""
    rows = rounded(table)
    return rows[0] if all(row == rows[0] for row in rows) else rows


def without_gaps(table: Array, name: str, fit: Estimate) -> Array:
    """Gaps take the mean at that age, in which zeros have no part: a zero weight is no sample."""
    values = np.broadcast_to(table[..., 0], fit.n.shape[:2])
    if fit.structure != "age":
        return np.nan_to_num(values)
    if "weight" in name and (zeros := values == 0).any():
        warn(f"{name} is zero in {list_cells(zeros, fit.years, fit.ages)}, and stays so")
    if (gaps := np.isnan(values)).any():
        warn(f"{name} takes its mean at age in {list_cells(gaps, fit.years, fit.ages)}")
    return np.where(gaps, mean_of_positive(values), values)


def multipliable(schedule: Any) -> Any:
    """In a form whose `by_year` a fault can set."""
    return {"by_age": schedule} if isinstance(schedule, dict) and "shape" in schedule else schedule


@dataclass(frozen=True)
class Schedules:
    """Writes one stock's tables for the years of a study, and gathers their draws."""

    stock: str
    fitted: range
    """The years of the fit."""
    years: range
    """Those of the population."""
    until: int
    """The last that is the fit's."""
    draws: dict[str, NDArray[np.float32]] = field(default_factory=dict)

    @property
    def has_future(self) -> bool:
        return self.until < self.years[-1]

    def source(self, name: str) -> str:
        return f"{self.stock}.{name}".lstrip(".")

    def drawn(self, name: str, written: Any, values: Array) -> Any:
        """`values` are (year, age, history), with the fit's first. It is what is `written`."""
        factors = ratio(values[..., 1:], values[..., :1], 1.0) if values.shape[-1] > 1 else 1.0
        if np.allclose(factors, 1, rtol=0, atol=1e-9):
            return written
        factors = np.clip(np.nan_to_num(factors, nan=1.0), 0, _MOST_FACTOR)
        assert self.source(name) not in self.draws
        self.draws[self.source(name)] = np.moveaxis(factors, -1, 0).astype(np.float32)
        if isinstance(written, list):
            written = {"shape": "list", "values": written}
        elif not isinstance(written, dict):
            written = {"shape": "constant", "value": written}
        return written | {"draws": self.source(name)}

    def history(self, past: Any, **later: Any) -> Any:
        """A schedule over the fit's years, made one over the population's."""
        if self.years == self.fitted and not self.has_future:
            return multipliable(past)
        until = {} if self.until == self.fitted[-1] else {"until": self.until}
        later = later if self.has_future else {}
        shape: Document = {"shape": "history", "years": as_span(self.fitted), **until, **later}
        return multipliable(shape | {"values": past})

    def table(self, name: str, values: Array, **later: Any) -> Any:
        """`values` are (year, age, history)."""
        return self.history(self.drawn(name, as_schedule(values[..., 0]), values), **later)

    def series(self, name: str, values: Array, digits: int = _DIGITS) -> Any:
        """`values` are (year, history)."""
        return self.history(self.drawn(name, rounded(values[:, 0], digits), values[:, None]))

    def single(self, name: str, values: Array) -> Any:
        """`values` are (history,), or (age, history) for the same in every year."""
        at_age = values.reshape(1, -1, values.shape[-1])
        return multipliable(self.drawn(name, rounded(values[..., 0]), at_age))
