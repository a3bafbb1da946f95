"""Abundance indices: surveys, and the catch per unit of effort of a fleet."""

from typing import Annotated, Any, Literal

import numpy as np

from mcfish.core.by_area import ByArea
from mcfish.core.equations import mean_survival
from mcfish.core.records import Array, Index, Truth
from mcfish.core.schedules import ByAge, Scope
from mcfish.core.schedules.schedule import Axis
from mcfish.core.settings import SettingError, Span, parsed_by, positions, shown, within
from mcfish.numerics.arrays import log, power, ratio
from mcfish.observation.ageing import AgeingChoice, misread
from mcfish.observation.sampling import Sampling

WHOLE_YEAR = (0.0, 1.0)
_AXES: tuple[Axis, ...] = ("year", "age")


def _season(value: Any) -> tuple[float, float]:
    pair = value if isinstance(value, list) else [value, value]
    numbers = len(pair) == 2 and all(type(each) in (int, float) for each in pair)
    if not (numbers and 0 <= pair[0] <= pair[1] <= 1):
        problem = "should be a fraction of the year from 0 to 1, or [start, end]"
        raise SettingError((), f"{problem}, not {shown(value)}")
    return float(pair[0]), float(pair[1])


Season = Annotated[Any, parsed_by(_season)]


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

    def _record(
        self, caught: Array, n: Array, matrices: Array | None, scope: Scope, stock: Scope
    ) -> Array:
        """Sample an index that would be `caught`, over the whole stock, if its power were one."""
        exponent = _on_whole_stock(self.power.compact(scope), scope, stock)
        if (exponent != 1).any():
            caught = np.where(n > 0, caught * power(n, exponent - 1), 0.0)
        ages = positions(scope.span("age"), stock.span("age"))
        read = misread(caught, matrices)
        return self.sample(read[positions(scope.years, stock.years), ages], scope)


def _on_whole_stock(values: Array, own: Scope, stock: Scope) -> Array:
    """Extend a schedule by its end values: fish outside an index's ages can be read into them."""
    for axis, name in enumerate(_AXES):
        part, whole = own.span(name), stock.span(name)
        if values.shape[axis] > 1 and part != whole:
            values = values.take(np.array(whole) - part.start, axis, mode="clip")
    return values


class Survey(IndexSettings):
    timing: Season = 0
    reported_timing: Season | None = None
    """The timing that the assessment is told; by default the true one."""
    q: ByAge = 1
    areas: ByArea | None = None
    """The weight of each area; by default 1 in all."""
    ageing: AgeingChoice | None = None

    def observe(self, name: str, truth: Truth, matrices: Array | None, stock: Scope) -> Index:
        """q times the mean numbers in the surveyed areas during the season."""
        scope, areas = self.own_scope(stock), truth.areas
        weights = np.ones((len(areas.names), 1, 1, 1))
        if self.areas is not None:
            weights = self.areas.on(areas.names, scope)
        n, in_sea = np.zeros(1), np.zeros(1)
        for area, weight in enumerate(weights):
            covered = areas.n[:, area] * _on_whole_stock(weight, scope, stock)
            n, in_sea = n + covered, in_sea + covered * self._share_present(truth, area)
        caught = _on_whole_stock(self.q.compact(scope), scope, stock) * in_sea
        values = self._record(caught, n, matrices, scope, stock)
        return Index(name, scope.years, scope.ages, self.reported_timing or self.timing, values)

    def _share_present(self, truth: Truth, area: int) -> Array | float:
        """Numbers in an area are taken to change at one rate from 1 January to the year's end."""
        if self.timing[1] == 0:
            return 1.0
        if len(truth.areas.names) == 1:
            return mean_survival(truth.f + truth.biology.m, self.timing)
        kept = ratio(truth.areas.survivors[:, area], truth.areas.n[:, area], otherwise=1.0)
        return mean_survival(-log(np.maximum(kept, 1e-300)), self.timing)


class Cpue(IndexSettings):
    catch: Literal["reported", "true"] = "reported"
    """Whether the numerator is the reported landings or all the fish killed."""

    def observe(
        self, name: str, truth: Truth, landings: Array, matrices: Array | None, stock: Scope
    ) -> Index:
        scope, fleet = self.own_scope(stock), truth.fleets[name]
        catch, fished = landings if self.catch == "reported" else fleet.catch_n, fleet.effort > 0
        per_effort = catch / np.where(fished, fleet.effort, 1.0)
        values = self._record(per_effort, truth.n, matrices, scope, stock)
        values = np.where(fished[positions(scope.years, truth.years)], values, np.nan)
        return Index(name, scope.years, scope.ages, WHOLE_YEAR, values)
