"""The change to one input that removes a retrospective pattern (ICES WGMG 2001, section 5.3.4)."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from mcfish.core.records import Array, Data
from mcfish.core.settings import within
from mcfish.diagnosis.cases import Method, scaled
from mcfish.diagnosis.retrospective import fit_peels, revisions

BOUNDED = ("catch", "m", "catchability")
MULTIPLIERS = 10.0 ** np.linspace(-1, 1, 47)

_ROUNDS, _POINTS = 4, 16
TRIALS = MULTIPLIERS.size + _ROUNDS * _POINTS
"""The multipliers tried where rho has one root."""
# After those rounds, a larger rho marks a jump between two solutions and not a root.
_REMOVED = 1e-3


@dataclass(frozen=True)
class Correction:
    """The true catch, M or catchability in `period` as a multiple of what the data say."""

    on: str
    period: range
    indices: Collection[str]

    def applied(self, data: Data, multipliers: Array) -> Data:
        def factor(years: range) -> Array:
            inside = np.array([year in self.period for year in years], bool)
            return np.where(inside[:, None, None], multipliers, 1.0)

        if self.on != "catchability":
            return scaled(data, self.on, factor(data.years))
        indices = (
            replace(each, values=each.values / factor(each.years))
            if each.name in self.indices
            else each
            for each in data.indices
        )
        return replace(data, indices=tuple(indices))


def check_period(period: range, data: Data) -> None:
    last = max(data.years.stop, *(each.years.stop for each in data.indices))
    within(period, range(data.years.start, last), "period", "the years of the data")


@dataclass(frozen=True)
class Bound:
    curve: Array
    """Rho at each of `MULTIPLIERS`."""
    multiplier: float
    """NaN if none in that range removes the pattern."""
    left: float
    """The root mean square of the revisions at `multiplier`, which may cancel in rho."""


def bound(method: Method, data: Data, correction: Correction, quantity: str, peels: int) -> Bound:
    """Of several roots of rho, the one that leaves the smallest revisions."""
    method = method.finely()

    def revised(multipliers: Array) -> Array:
        fits = fit_peels(method, correction.applied(data, multipliers), peels)
        return revisions([getattr(fit, quantity) for fit in fits])

    # A plain mean makes rho NaN where any peel fails: a peel that drops out is no cure.
    curve, roots = revised(MULTIPLIERS).mean(axis=0), []
    for at in _crossings(curve):
        points = MULTIPLIERS
        for _ in range(_ROUNDS):
            points = np.linspace(points[at], points[at + 1], _POINTS)
            each = revised(points)
            rho = each.mean(axis=0)
            if not (inner := _crossings(rho)):
                break
            at = inner[0]
        best = np.argmin(np.nan_to_num(abs(rho), nan=np.inf))
        if abs(rho[best]) < _REMOVED:
            roots.append((np.sqrt(np.mean(each[:, best] ** 2)), points[best]))
    left, multiplier = min(roots, default=(np.nan, np.nan))
    return Bound(curve, multiplier, left)


def _crossings(rho: Array) -> list[int]:
    """A flat zero is none: there the input has no bearing on the pattern."""
    return np.flatnonzero((rho[:-1] * rho[1:] <= 0) & (rho[:-1] != rho[1:])).tolist()
