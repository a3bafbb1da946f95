"""Abundance indices: surveys, and the catch per unit of effort of a fleet."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from mcfish.core.equations import (
    AGE,
    Weighed,
    in_stages,
    share_alive,
    sum_of_products,
    weight_per_fish,
)
from mcfish.core.records import ONE_CLASS, STAGES, Array, Index, Structure, Truth
from mcfish.core.schedules import ByAge, ByYear, Scope
from mcfish.core.schedules.by_area import ByArea
from mcfish.core.settings import SettingError, Span, parsed_by, positions, shown, within, written
from mcfish.numerics.arrays import log, power, ratio, stack, total
from mcfish.numerics.jit import kernel
from mcfish.numerics.lanes import where
from mcfish.numerics.tables import Table, get, map_tables, packs, put
from mcfish.observation.ageing import AgeingChoice, misread
from mcfish.observation.sampling import Sampling

STRUCTURES = get_args(Structure)
"""From the finest to the coarsest."""
WHOLE_YEAR = (0.0, 1.0)


def _season(value: Any) -> tuple[float, float]:
    pair = value if isinstance(value, list) else [value, value]
    numbers = len(pair) == 2 and all(type(each) in (int, float) for each in pair)
    if not (numbers and 0 <= pair[0] <= pair[1] <= 1):
        problem = "should be a fraction of the year from 0 to 1, or [start, end]"
        raise SettingError((), f"{problem}, not {shown(value)}")
    return float(pair[0]), float(pair[1])


Season = Annotated[tuple[float, float], parsed_by(_season, float | tuple[float, float])]


class IndexSettings(Sampling):
    years: Span | None = None
    first_year: int | None = Field(None, ge=0, le=1_000_000)
    """In place of `years`, for an index that goes on as long as the population."""
    lead: int | None = Field(None, ge=-100, le=100)
    """In a loop: the years by which it runs ahead of the catch, or below zero behind it."""
    ages: Span | None = None
    power: ByAge = written(1)
    """The index goes as N to this power. Below one it is hyperstable."""
    kind: Structure | None = None
    """What the index records; by default the population's own structure."""
    recruit_q: ByYear = written(1)
    """By stage: the catchability of recruits, as a share of that of the fully recruited."""

    @model_validator(mode="after")
    def _one_span(self) -> Self:
        self.at_most_one("years", "first_year")
        return self

    def structure(self, population: Structure) -> Structure:
        return self.kind or population

    def own_scope(self, stock: Scope) -> Scope:
        """The scope of this table, from one over the whole population with the same key."""
        years = within(self.years, stock.years, (*stock.key, "years"), "the population's years")
        if self.first_year is not None:
            first = range(self.first_year, self.first_year + 1)
            within(first, years, (*stock.key, "first_year"), "the population's years")
            years = range(self.first_year, years.stop)
        ages = within(self.ages, stock.span("age"), (*stock.key, "ages"), "the population's ages")
        return replace(stock, years=years, ages=ages)

    def scope_of_q(self, own: Scope) -> Scope:
        """And of `power`."""
        return own

    def classes(self, structure: Structure, own: Scope) -> range:
        """The index's own age axis."""
        kind = self.structure(structure)
        if STRUCTURES.index(kind) < STRUCTURES.index(structure):
            raise own.at("kind").fail(f"a {structure} population cannot give an index by {kind}")
        return {"age": own.span("age"), "stage": STAGES, "biomass": ONE_CLASS}[kind]

    def _index(
        self,
        caught: Array,
        covered: Callable[[], Array],
        truth: Truth,
        matrices: Array | None,
        stock: Scope,
    ) -> tuple[range | None, Array]:
        """The ages and values of an index that would be `caught` if its power were one.

        `covered` gives the numbers that any other power acts on.
        """
        scope, kind = self.own_scope(stock), self.structure(truth.structure)
        exponent = _on_whole_stock(self.power.compact(scope), scope, stock)
        if (exponent != 1).any():
            n = covered()
            caught = np.where(n > 0, caught * power(n, exponent - 1), 0.0)
        years, ages = positions(scope.wanted, truth.years), positions(scope.span("age"), truth.ages)
        if kind == "age":
            read = self._pooled(misread(caught, matrices), scope, truth.ages)
            return scope.ages, self._recorded(read[years, ages], scope)
        caught = caught * np.isin(truth.ages, scope.span("age"))[:, None]
        if kind == "biomass":
            values = sum_of_products(caught, truth.biology.stock_wt)[years, None]
        else:
            by_stage = stack([self.recruit_q.on(scope)[:, 0], np.ones(1)]).swapaxes(0, 1)
            values = in_stages(caught, truth.recruited)[years] * by_stage
        classes = self.classes(truth.structure, scope)
        return None, self._recorded(values, replace(scope, ages=classes))

    def _pooled(self, numbers: Array, own: Scope, ages: range) -> Array:
        return numbers

    def _recorded(self, expected: Array, own: Scope) -> Array:
        return self.with_observed(self.sample(expected, own), own)


def _on_whole_stock(values: Array, own: Scope, stock: Scope) -> Array:
    """Extend a schedule by its end values: fish outside an index's ages can be read into them."""
    spans = (own.wanted, stock.wanted), (own.span("age"), stock.span("age"))
    for axis, (part, whole) in enumerate(spans):
        if values.shape[axis] > 1 and part != whole:
            values = values.take(np.array(whole) - part.start, axis, mode="clip")
    return values


class Survey(IndexSettings):
    timing: Season = written(0)
    reported_timing: Season | None = None
    """The timing that the assessment is told; by default the true one."""
    q: ByAge = written(1)
    areas: ByArea | None = None
    """The weight of each area; by default 1 in all."""
    ageing: AgeingChoice | None = None
    plus_group: bool = False
    """Whether its oldest age counts all older fish too."""
    power_of: Literal["numbers", "survivors"] = "numbers"
    """What `power` acts on: the numbers on 1 January, or those alive at the survey's time."""
    measure: Weighed | None = None
    """Makes it one value a year: q times this weight of the fish of its ages, to the power."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.measure is not None and self.kind not in (None, "biomass"):
            raise SettingError(
                "measure", f"is of weight, so cannot go with an index by {self.kind}"
            )
        return self

    def structure(self, population: Structure) -> Structure:
        return "biomass" if self.measure else super().structure(population)

    def scope_of_q(self, own: Scope) -> Scope:
        return replace(own, ages=ONE_CLASS) if self.measure else own

    def _pooled(self, numbers: Array, own: Scope, ages: range) -> Array:
        """With a plus group, each of the ages in it holds their sum."""
        oldest = ages.index(own.span("age")[-1])
        if not self.plus_group or oldest == len(ages) - 1:
            return numbers
        pooled = numbers.copy()
        pooled[:, oldest:] = total(numbers[:, oldest:], AGE)[:, None]
        return pooled

    def observe(self, name: str, truth: Truth, matrices: Array | None, stock: Scope) -> Index:
        """q times the mean numbers in the surveyed areas during the season."""
        scope, areas = self.own_scope(stock), truth.areas
        weights: Sequence[Array] = [np.ones(1)] * len(areas.names)
        if self.areas is not None:
            weights = [_on_whole_stock(w, scope, stock) for w in self.areas.on(areas.names, scope)]

        def covered() -> Array:
            return reduce(np.add, (areas.n[:, at] * weight for at, weight in enumerate(weights)))

        def caught(q: Array) -> Array:
            by_area = (
                map_tables(_caught, q * own, areas.n[:, at], *_mortality(truth, at), *self.timing)
                for at, own in enumerate(weights)
            )
            return reduce(np.add, by_area)

        def under_power() -> Array:
            n = covered() if self.power_of == "numbers" else caught(np.ones(1))
            return self._pooled(n, scope, truth.ages)

        if self.measure is not None:
            ages, values = None, self._weighed(self.measure, covered(), truth, scope)
        else:
            q = _on_whole_stock(self.q.compact(scope), scope, stock)
            ages, values = self._index(caught(q), under_power, truth, matrices, stock)
        return Index(name, scope.wanted, ages, self.reported_timing or self.timing, values)

    def _weighed(self, measure: Weighed, n: Array, truth: Truth, own: Scope) -> Array:
        cells = positions(own.wanted, truth.years), positions(own.span("age"), truth.ages)
        each = weight_per_fish(measure, truth.f, truth.biology, self.timing)
        weight, own = sum_of_products(n[cells], each[cells])[:, None], self.scope_of_q(own)
        raised = np.where(weight > 0, power(weight, self.power.compact(own)), 0.0)
        return self._recorded(self.q.compact(own) * raised, own)


def _mortality(truth: Truth, area: int) -> tuple[Array, Array | float]:
    """Two parts of Z. Numbers in an area are taken to change at one rate through the year."""
    if len(truth.areas.names) == 1 and truth.structure != "biomass":
        return truth.f, truth.biology.m
    kept = ratio(truth.areas.survivors[:, area], truth.areas.n[:, area], otherwise=1.0)
    return -log(np.maximum(kept, 1e-300)), 0.0


@kernel
def _caught(q: Table, n: Table, f: Table, m: Table, first: Table, last: Table, out: Table) -> None:
    """q times the mean of N over a season."""
    for at in np.ndindex(packs(out)):
        z, end = get(f, at) + get(m, at), get(last, at)
        # On 1 January the year's F need not be known yet.
        share = where(end > 0.0, share_alive(z, get(first, at), end), 1.0)
        put(out, at, get(q, at) * (get(n, at) * share))


class Cpue(IndexSettings):
    catch: Literal["reported", "true"] = "reported"
    """Whether the numerator is the reported landings or all the fish killed."""

    def observe(
        self, name: str, truth: Truth, landings: Array, matrices: Array | None, stock: Scope
    ) -> Index:
        scope, fleet = self.own_scope(stock), truth.fleets[name]
        catch, fished = landings if self.catch == "reported" else fleet.catch_n, fleet.effort > 0
        per_effort = catch / np.where(fished, fleet.effort, 1.0)
        ages, values = self._index(per_effort, lambda: truth.n, truth, matrices, stock)
        if not fished.all():
            values = np.where(fished[positions(scope.wanted, truth.years)], values, np.nan)
        return Index(name, scope.wanted, ages, WHOLE_YEAR, values)
