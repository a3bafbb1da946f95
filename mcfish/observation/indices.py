"""Abundance indices: surveys, and the catch per unit of effort of a fleet."""

from typing import Annotated, Any, Literal

import numpy as np

from mcfish.core.equations import mean_survival
from mcfish.core.records import Array, Index, Truth
from mcfish.core.schedules import ByAge, Scope
from mcfish.core.settings import SettingError, Span, parsed_by, positions, shown, within
from mcfish.numerics.arrays import power
from mcfish.observation.sampling import Sampling

WHOLE_YEAR = (0.0, 1.0)


def _season(value: Any) -> tuple[float, float]:
    pair = value if isinstance(value, list) else [value, value]
    numbers = len(pair) == 2 and all(type(each) in (int, float) for each in pair)
    if not (numbers and 0 <= pair[0] <= pair[1] <= 1):
        problem = "should be a fraction of the year from 0 to 1, or [start, end]"
        raise SettingError((), f"{problem}, not {shown(value)}")
    return float(pair[0]), float(pair[1])


class IndexSettings(Sampling):
    years: Span | None = None
    ages: Span | None = None
    power: ByAge = 1
    """The index goes as N to this power. Below one it is hyperstable."""

    def own_scope(self, stock: Scope) -> Scope:
        """The scope of this table, from one over the whole population with the same key."""
        years = within(self.years, stock.years, (*stock.key, "years"), "the population's years")
        ages = within(self.ages, stock.span("age"), (*stock.key, "ages"), "the population's ages")
        return Scope(years, ages, stock.draws, stock.key)

    def _record(self, proportional: Array, n: Array, scope: Scope) -> Array:
        """Sample an index that would be `proportional` if its power were one."""
        exponent = self.power.compact(scope)
        if (exponent != 1).any():
            proportional = np.where(n > 0, proportional * power(n, exponent - 1), 0.0)
        return self.sample(proportional, scope)


def _cells(truth: Truth, scope: Scope) -> tuple[slice, slice]:
    return positions(scope.years, truth.years), positions(scope.span("age"), truth.ages)


class Survey(IndexSettings):
    timing: Annotated[Any, parsed_by(_season)] = 0
    q: ByAge = 1

    def observe(self, name: str, truth: Truth, stock: Scope) -> Index:
        """q times the mean numbers in the sea during the season."""
        scope = self.own_scope(stock)
        cells = _cells(truth, scope)
        n, z = truth.n[cells], truth.f[cells] + truth.biology.m[cells]
        in_sea = n if self.timing[1] == 0 else n * mean_survival(z, self.timing)
        values = self._record(self.q.compact(scope) * in_sea, n, scope)
        return Index(name, scope.years, scope.ages, self.timing, values)


class Cpue(IndexSettings):
    catch: Literal["reported", "true"] = "reported"
    """Whether the numerator is the reported landings or all the fish killed."""

    def observe(self, name: str, truth: Truth, landings: Array, stock: Scope) -> Index:
        scope, fleet = self.own_scope(stock), truth.fleets[name]
        cells = _cells(truth, scope)
        catch = (landings if self.catch == "reported" else fleet.catch_n)[cells]
        effort = fleet.effort[cells[0]]
        values = self._record(catch / np.where(effort > 0, effort, 1.0), truth.n[cells], scope)
        return Index(
            name, scope.years, scope.ages, WHOLE_YEAR, np.where(effort > 0, values, np.nan)
        )
