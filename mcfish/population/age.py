"""The age-structured population (ICES WGMG 2001, section 5.2.1)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mcfish.core.pooling import map_biology
from mcfish.core.records import Array, Biology
from mcfish.core.schedules import ByAge, Scope, ShareByAge
from mcfish.core.settings import Key
from mcfish.numerics.arrays import stack
from mcfish.population.fishing import Fishing
from mcfish.population.settings import PopulationSettings, Rates


class AgeSettings(PopulationSettings):
    model: Literal["age"] = "age"
    weight: ByAge
    maturity: ShareByAge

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
        return AgeDynamics(biology, stack(selectivity), stack(catch_wt))


@dataclass(frozen=True)
class AgeDynamics:
    biology: Biology
    selectivity: Array
    """(fleet, year, age, replicate), as is `catch_wt`."""
    catch_wt: Array

    def rates(self, y: int, year_classes: Sequence[Array | None]) -> Rates:
        biology = map_biology(self.biology, lambda values: values[y])
        return Rates(biology, self.selectivity[:, y : y + 1], self.catch_wt[:, y : y + 1])
