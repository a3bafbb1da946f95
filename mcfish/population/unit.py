"""A population unit with the fleets that fish it, and what they do to it in any one year."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mcfish.core.equations import spawning_weight
from mcfish.core.records import Array
from mcfish.core.schedules import Scope
from mcfish.core.settings import Key
from mcfish.numerics.arrays import stack, total
from mcfish.numerics.random import Draws
from mcfish.population.areas import geography
from mcfish.population.fishing import Fishing
from mcfish.population.settings import PopulationSettings, Rates, State
from mcfish.population.year import Fate, Forces, catch_by_stage, survivors_of_catch

Multipliers = Mapping[Key, Array]
"""By stock, (replicate,): a factor on the F of all its fleets. Those left out have 1."""


@dataclass(frozen=True)
class Unit:
    """A stock is known by its key in the study file, which is () in a study of one stock."""

    settings: PopulationSettings
    fleets: Mapping[Key, Fishing]
    """By full key, such as ("stocks", "north", "fleets", "trawl")."""
    key: Key = ()
    availability: Mapping[Key, float] = field(default_factory=lambda: {(): 1.0})
    """The share of the unit that each stock's fishery meets."""

    def scope(self, draws: Draws | None = None) -> Scope:
        return Scope(self.settings.years, self.settings.ages, draws, (*self.key, "population"))

    @property
    def is_shared(self) -> bool:
        return len(self.availability) > 1


def stock_of(fleet: Key) -> Key:
    return fleet[:-2]


@dataclass(frozen=True)
class Year:
    """The first axis of `n` and of the fate is the areas, or a shared unit's fishing grounds."""

    n: Array
    rates: Rates
    fate: Fate
    f: Array
    """(fleet, replicate), where selectivity is one."""

    @property
    def spawners(self) -> Array:
        """(age, replicate): each age's part of the SSB."""
        return total(self.n * spawning_weight(self.fate.f_by_area, self.rates.biology))


class Conditions:
    """All that acts on a unit, in every year. It holds no fish.

    A shared unit divides among the fishing grounds on 1 January, and is one again at the year's
    end (Hintzen et al., equation 3).
    """

    def __init__(self, unit: Unit, draws: Draws | None, years: int | None = None) -> None:
        """With `years`, only so many can be lived, which spares the large tables by area."""
        settings, scope = unit.settings, unit.scope(draws)
        self._unit = unit
        self.dynamics = settings.dynamics(unit.fleets, scope)
        self.geography = geography(settings.areas, scope, years)
        self.pressures = {
            key: fleet.pressure(scope.of(key), settings.area_names, settings.seasons, years)
            for key, fleet in unit.fleets.items()
        }
        self._f, self._by_area, self._by_season = (
            stack([getattr(each, name) for each in self.pressures.values()])
            for name in ("f", "by_area", "by_season")
        )
        self._migration, self._process_error = self.geography.migration, None
        if settings.process_error is not None:
            ones = np.ones((len(settings.years), 1, 1))
            self._process_error = settings.process_error.apply(ones, scope.at("process_error"))
        if unit.is_shared:
            at_home = [[stock_of(key) == each for each in unit.availability] for key in unit.fleets]
            self._by_area = self._by_area * np.array(at_home)[..., None, None, None]
            self._migration = np.zeros((len(unit.availability),) * 2 + self._migration.shape[2:])

    def year(
        self,
        y: int,
        n: Array,
        state: State,
        multipliers: Multipliers | None = None,
    ) -> Year:
        """Year `y` for the numbers (area, age, replicate) on 1 January."""
        rates, f = self.dynamics.rates(y, state), self._f[:, y, 0]
        if multipliers:
            f = f * stack([multipliers.get(stock_of(key), np.ones(1)) for key in self._unit.fleets])
        if self._unit.is_shared:
            n = n * np.array([*self._unit.availability.values()])[:, None, None]
        forces = Forces(
            f=f,
            selectivity=rates.selectivity,
            by_area=self._by_area[:, :, y],
            by_season=self._by_season,
            m=rates.biology.m,
            migration=self._migration[:, :, y],
        )
        return Year(n, rates, self._fate(y, n, forces, rates), f)

    def _fate(self, y: int, n: Array, forces: Forces, rates: Rates) -> Fate:
        settings, fate = self._unit.settings, self.dynamics.live(y, n, forces, rates)
        if settings.catch_equation == "stages":
            first_age_recruits = np.array([np.arange(n.shape[1]) > 0, np.ones(n.shape[1])])[
                ..., None
            ]
            recruited = first_age_recruits if rates.recruited is None else rates.recruited
            fate = fate._replace(catch_n=catch_by_stage(n, forces, recruited))
        if settings.survival == "catch":
            fate = fate._replace(survivors=survivors_of_catch(n, fate.catch_n, forces.m))
        if self._process_error is not None:
            fate = fate._replace(survivors=fate.survivors * self._process_error[y])
        return fate

    def by_area(self, numbers: Array) -> Array:
        """A year's numbers, with those on the fishing grounds gathered again."""
        return total(numbers)[None] if self._unit.is_shared else numbers
