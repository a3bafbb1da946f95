"""A population that is only a biomass, with surplus production."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from mcfish.core.records import Array, Biology, Structure
from mcfish.core.schedules import ByAge, ByYear, Scope
from mcfish.core.schedules.schedule import AS_WRITTEN, Schedule, schedule_of
from mcfish.core.settings import Key, Span
from mcfish.core.surplus import ProductionCurve, project_year
from mcfish.numerics.arrays import exprel, log, ratio, stack, total
from mcfish.population.fishing import Fishing
from mcfish.population.recruitment import AnyRecruitment
from mcfish.population.settings import Dynamics, PopulationSettings, Rates, State
from mcfish.population.year import MortalityRates, YearResult, partial_f

Positive = Annotated[Schedule, schedule_of("year", low=1e-9), AS_WRITTEN]


class BiomassSettings(PopulationSettings):
    structure: ClassVar[Structure] = "biomass"
    fixed_keys: ClassVar[tuple[str, ...]] = (
        *("ages", "plus_group", "seasons", "m", "recruitment", "areas", "catch_equation"),
        *("survival", "initial_n", "initial_recruits", "f_before_spawning", "m_before_spawning"),
    )

    model: Literal["biomass"] = "biomass"
    ages: Span = Field([0, 0], exclude=True)  # type: ignore[assignment]
    m: ByAge = Field(0, exclude=True, validate_default=True)
    recruitment: AnyRecruitment = Field(0, exclude=True)  # type: ignore[assignment]
    r: Positive
    k: Positive
    exponent: float = Field(2.0, ge=0.05, le=20)
    """Pella and Tomlinson's n: 2 is the logistic shape, and 1 is Fox's."""
    time: Literal["continuous", "discrete"] = "continuous"
    """In discrete time, yield is F times the biomass on 1 January."""
    initial_biomass: ByYear | None = None
    """By default `k`."""

    def initial(self, scope: Scope) -> Array:
        return (self.initial_biomass or self.k).on(scope)[0]

    def curve(self, scope: Scope) -> ProductionCurve:
        return ProductionCurve(self.r.on(scope)[:, 0], self.k.on(scope)[:, 0], self.exponent)

    def dynamics(self, fleets: Mapping[Key, Fishing], scope: Scope) -> "BiomassDynamics":
        return BiomassDynamics(self, fleets, scope)


def one_class() -> Biology:
    """Production is net of natural deaths, and all biomass counts as spawning."""
    zero, one = np.zeros((1, 1)), np.ones((1, 1))
    return Biology(zero, one, one, one, zero, zero)


class BiomassDynamics(Dynamics):
    def __init__(
        self, settings: BiomassSettings, fleets: Mapping[Key, Fishing], scope: Scope
    ) -> None:
        self._settings, self._r, self._k = settings, settings.r.on(scope), settings.k.on(scope)
        for key, fleet in fleets.items():
            for name in ("gear", "weight"):
                if getattr(fleet, name) is not None:
                    raise scope.of(key).at(name).fail("does not apply to a biomass population")
        self._selectivity = stack(
            [fleet.selectivity.on(scope.of(key)) for key, fleet in fleets.items()]
        )

    def rates(self, y: int, state: State) -> Rates:
        selectivity = self._selectivity[:, y : y + 1]
        return Rates(one_class(), selectivity, np.ones((len(selectivity), 1, 1, 1)))

    def step(self, y: int, n: Array, mortality: MortalityRates, rates: Rates) -> YearResult:
        biomass, by_area = total(n), partial_f(mortality)
        shares = ratio(n, biomass, otherwise=1 / len(n))
        by_fleet = total(by_area * shares, axis=1)
        f, curve = total(by_fleet), ProductionCurve(self._r[y], self._k[y], self._settings.exponent)
        if self._settings.time == "continuous":
            year = project_year(biomass, curve, f=f)
            after, fished = year.biomass, year.mean_biomass
        else:
            after, fished = (
                biomass * (1 - f) + _surplus(biomass, self._r[y], self._k[y], curve),
                biomass,
            )
        return YearResult(after * shares, (by_fleet * fished)[:, None], f, total(by_area))


def _surplus(biomass: Array, r: Array, k: Array, curve: ProductionCurve) -> Array:
    """(r/p) B (1 - (B/K)^p), with p = n - 1, in a form that holds at p = 0."""
    log_x = log(biomass / k)
    return np.where(
        biomass > 0, -r * biomass * log_x * exprel((np.asarray(curve.exponent) - 1) * log_x), 0.0
    )
