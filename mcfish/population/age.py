"""Populations that are counted in numbers: by age, or in two stages."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from mcfish.core.pooling import map_biology
from mcfish.core.records import Array, Biology, Structure
from mcfish.core.schedules import ByAge, Scope, ShareByAge
from mcfish.core.settings import Key, Span, written
from mcfish.numerics.arrays import stack
from mcfish.population.fishing import Fishing
from mcfish.population.settings import Dynamics, PopulationSettings, Rates, State

# The age-structured population (ICES WGMG 2001, section 5.2.1).


class AgeSettings(PopulationSettings):
    model: Literal["age"] = "age"
    weight: ByAge
    maturity: ShareByAge
    recruited: ShareByAge | None = None
    """The share that is fully recruited on 1 January, for data by stage."""

    def dynamics(self, fleets: Mapping[Key, Fishing], scope: Scope) -> "AgeDynamics":
        weight = self.weight.on(scope)
        scope = replace(scope, weight=weight)
        biology = Biology(
            m=self.m.on(scope),
            stock_wt=weight,
            catch_wt=weight,
            maturity=self.maturity.on(scope),
            f_before_spawning=self.f_before_spawning.on(scope),
            m_before_spawning=self.m_before_spawning.on(scope),
        )
        selectivity, catch_wt = [], []
        for key, fleet in fleets.items():
            own = scope.of(key)
            if fleet.gear is not None:
                raise own.at("gear").fail('selects by length, so needs population.model = "length"')
            selectivity.append(fleet.selectivity.on(own))
            catch_wt.append(weight if fleet.weight is None else fleet.weight.on(own))
        return AgeDynamics(biology, stack(selectivity), stack(catch_wt), self._recruited(scope))

    def _recruited(self, scope: Scope) -> Array | None:
        """At the year's end a fish is as one a year older is on the next 1 January."""
        if self.recruited is None:
            return None
        start = self.recruited.on(scope)
        end = np.pad(start, ((0, 1), (0, 1), (0, 0)), mode="edge")[1:, 1:]
        return stack([start, end])


@dataclass(frozen=True)
class AgeDynamics(Dynamics):
    biology: Biology
    selectivity: Array
    """(fleet, year, age, replicate), as is `catch_wt`."""
    catch_wt: Array
    recruited: Array | None
    """(2, year, age, replicate)"""

    def rates(self, y: int, state: State) -> Rates:
        return Rates(
            map_biology(self.biology, lambda values: values[y]),
            self.selectivity[:, y : y + 1],
            self.catch_wt[:, y : y + 1],
            recruited=None if self.recruited is None else self.recruited[:, y],
        )


# A population of two stages: recruits, and the fully recruited (Collie and Sissenwine 1983).


class StageSettings(AgeSettings):
    """A list of two values is for recruits and the fully recruited. Biomass is in numbers unless
    `weight` is given."""

    structure: ClassVar[Structure] = "stage"
    fixed_keys: ClassVar[tuple[str, ...]] = ("ages", "plus_group", "recruited")

    model: Literal["stage"] = "stage"  # type: ignore[assignment]
    ages: Span = Field([0, 1], exclude=True)  # type: ignore[assignment]
    weight: ByAge = written(1)
    maturity: ShareByAge = written([0, 1])

    @property
    def lag(self) -> int:
        return 1 if self.recruitment.lag is None else self.recruitment.lag
