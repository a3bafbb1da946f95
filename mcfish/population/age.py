"""The age-structured population (ICES WGMG 2001, section 5.2.1)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mcfish.core.equations import catch_numbers, spawning_weight
from mcfish.core.pooling import map_biology
from mcfish.core.records import Array, Biology
from mcfish.core.schedules import ByAge, Scope, ShareByAge
from mcfish.numerics.arrays import exp
from mcfish.numerics.random import Draws
from mcfish.population.fishing import Fishing
from mcfish.population.model import PopulationSettings, Year


class AgeSettings(PopulationSettings):
    model: Literal["age"] = "age"
    weight: ByAge
    maturity: ShareByAge
    f_before_spawning: ShareByAge = 0
    m_before_spawning: ShareByAge = 0

    def dynamics(self, fleets: Mapping[str, Fishing], draws: Draws | None) -> "AgeDynamics":
        scope = Scope(self.years, self.ages, draws, ("population",))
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
        selectivity, catch_wt = {}, {}
        for name, fleet in fleets.items():
            own = replace(scope, key=("fleets", name))
            selectivity[name] = fleet.selectivity.on(own)
            catch_wt[name] = weight if fleet.weight is None else fleet.weight.on(own)
        return AgeDynamics(biology, selectivity, catch_wt)


@dataclass(frozen=True)
class AgeDynamics:
    """Arrays are (year, age, replicate)."""

    biology: Biology
    selectivity: Mapping[str, Array]
    catch_wt: Mapping[str, Array]

    def year(self, y: int, n: Array, full_f: Mapping[str, Array]) -> Year:
        biology = map_biology(self.biology, lambda values: values[y])
        partial_f = {name: self.selectivity[name][y] * full_f[name] for name in full_f}
        f = sum(partial_f.values(), np.zeros((1, 1)))
        z = f + biology.m
        return Year(
            f=f,
            survivors=n * exp(-z),
            spawners=n * spawning_weight(f, biology),
            biology=biology,
            catch_n={name: catch_numbers(n, each, z) for name, each in partial_f.items()},
            catch_wt={name: weight[y] for name, weight in self.catch_wt.items()},
        )
