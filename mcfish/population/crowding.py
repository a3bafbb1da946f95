"""Lengths without spread, which shrink with last year's numbers (Cadrin 2000, equation 22)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from mcfish.core.records import Array, Biology
from mcfish.core.schedules import Scope
from mcfish.core.settings import Key, Settings
from mcfish.numerics.arrays import power, stack, total
from mcfish.population.fishing import Fishing
from mcfish.population.settings import Dynamics, Rates, State

if TYPE_CHECKING:
    from mcfish.population.length import LengthSettings


class CrowdedGrowth(Settings):
    model: Literal["von_bertalanffy"] = "von_bertalanffy"
    l_inf: float = Field(gt=0)
    k: float = Field(gt=0)
    t0: float = 0.0
    shrinkage: float = Field(0.0, ge=0)
    """The length that every fish loses for each fish in the stock on the last 1 January."""

    def lengths(self, ages: Array, fish_before: Array) -> Array:
        uncrowded = self.l_inf * -np.expm1(-self.k * (ages - self.t0))
        return np.maximum(uncrowded - self.shrinkage * fish_before, 0)


class CrowdedDynamics(Dynamics):
    def __init__(
        self,
        settings: "LengthSettings",
        growth: CrowdedGrowth,
        fleets: Mapping[Key, Fishing],
        scope: Scope,
    ) -> None:
        self._settings, self._growth, self._gears = (
            settings,
            growth,
            [f.gear for f in fleets.values()],
        )
        self._ages = scope.labels("age")[0]
        self._selectivity = [fleet.selectivity.on(scope.of(key)) for key, fleet in fleets.items()]
        names = ("m", "f_before_spawning", "m_before_spawning")
        self._by_age = {name: getattr(settings, name).on(scope) for name in names}

    def rates(self, y: int, state: State) -> Rates:
        """Fish are weighed and mature at their length on 1 January."""
        settings = self._settings
        start = self._growth.lengths(self._ages, total(total(state.n_before)))
        end = self._growth.lengths(self._ages + 1, total(total(state.n)))
        weight = settings.weight.a * power(start, settings.weight.b)
        selected = [
            by_age[y] * (gear.at(start + gear.time * (end - start)) if gear else 1.0)
            for gear, by_age in zip(self._gears, self._selectivity, strict=True)
        ]
        by_age = {name: values[y] for name, values in self._by_age.items()}
        biology = Biology(
            stock_wt=weight, catch_wt=weight, maturity=settings.maturity.at(start), **by_age
        )
        recruited = (
            None
            if settings.recruited is None
            else stack([settings.recruited.at(x) for x in (start, end)])
        )
        return Rates(
            biology,
            stack(selected)[:, None],
            stack([weight] * len(selected))[:, None],
            recruited=recruited,
        )
