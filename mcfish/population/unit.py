"""A population unit with the fleets that fish it: its start, and any one of its years."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mcfish.core.equations import AGE, spawning_weight
from mcfish.core.records import Array
from mcfish.core.schedules import Scope
from mcfish.core.settings import Key
from mcfish.numerics.arrays import ratio, stack, total
from mcfish.numerics.random import Draws
from mcfish.population.areas import geography
from mcfish.population.fishing import Fishing
from mcfish.population.settings import PopulationSettings, Rates, State
from mcfish.population.year import MortalityRates, YearResult, catch_by_stage, survivors_of_catch

# A population unit with the fleets that fish it, and what they do to it in any one year.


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
    outcome: YearResult
    f: Array
    """(fleet, replicate), where selectivity is one."""

    @property
    def spawners(self) -> Array:
        """(age, replicate): each age's part of the SSB."""
        return total(self.n * spawning_weight(self.outcome.f_by_area, self.rates.biology))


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
            stack([getattr(pressure, name) for pressure in self.pressures.values()])
            for name in ("f", "by_area", "by_season")
        )
        self._migration, self._process_error = self.geography.migration, None
        if settings.process_error is not None:
            ones = np.ones((len(settings.years), 1, 1))
            self._process_error = settings.process_error.apply(ones, scope.at("process_error"))
        self._deviations, self._immigrants = (
            None if each is None else each.on(scope)
            for each in (settings.deviations, settings.immigrants)
        )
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
        mortality = MortalityRates(
            f=f,
            selectivity=rates.selectivity,
            by_area=self._by_area[:, :, y],
            by_season=self._by_season,
            m=rates.biology.m,
            migration=self._migration[:, :, y],
        )
        return Year(n, rates, self._outcome(y, n, mortality, rates), f)

    def _outcome(self, y: int, n: Array, mortality: MortalityRates, rates: Rates) -> YearResult:
        settings, outcome = self._unit.settings, self.dynamics.step(y, n, mortality, rates)
        if settings.catch_equation == "stages":
            first_age_recruits = np.array([np.arange(n.shape[1]) > 0, np.ones(n.shape[1])])[
                ..., None
            ]
            recruited = first_age_recruits if rates.recruited is None else rates.recruited
            outcome = outcome._replace(catch_n=catch_by_stage(n, mortality, recruited))
        if settings.survival == "catch":
            outcome = outcome._replace(
                survivors=survivors_of_catch(n, outcome.catch_n, mortality.m)
            )
        if self._process_error is not None:
            outcome = outcome._replace(survivors=outcome.survivors * self._process_error[y])
        return outcome

    def arriving(self, y: int, survivors: Array) -> Array:
        """(area, age, replicate) on 1 January, from last year's survivors at their new ages."""
        n = survivors if self._deviations is None else survivors * self._deviations[y]
        return n if self._immigrants is None else n + spread(self._immigrants[y], n)

    def by_area(self, numbers: Array) -> Array:
        """A year's numbers, with those on the fishing grounds gathered again."""
        return total(numbers)[None] if self._unit.is_shared else numbers


# The state that a unit starts in.


def _numbers_per_recruit(conditions: Conditions, unit: Unit) -> Array:
    """(area, age, 1): the equilibrium of the first year's rates, with one recruit a year."""
    settings = unit.settings
    areas, ages = len(settings.area_names), len(settings.ages)
    # One fish of each age, with the replicate axis standing for the area that it starts in.
    one_fish = np.broadcast_to(np.eye(areas)[:, None], (areas, ages, areas))
    survivors = conditions.year(0, one_fish, State([None] * ages)).outcome.survivors
    survival = conditions.by_area(survivors).swapaxes(0, 1)
    n = [conditions.geography.recruit_shares[:, 0, 0, 0]]
    for age in range(ages - 1):
        n.append(survival[age] @ n[-1])
    if settings.plus_group and np.isfinite(survival[-1]).all():
        if np.abs(np.linalg.eigvals(survival[-1])).max() < 1 - 1e-12:
            n[-1] = np.linalg.solve(np.eye(areas) - survival[-1], n[-1])
        elif settings.initial_n is None:
            raise unit.scope().at("m").fail("the plus group has no mortality, so give initial_n")
    return np.array(n).T[..., None]


def spread(n: Array, like: Array) -> Array:
    """Numbers at age, divided among the areas as `like` is."""
    return n * ratio(like, total(like), otherwise=1 / len(like))


def starting_state(unit: Unit) -> tuple[Array, Array]:
    """The first year's numbers by area, and the SSB of the years before it, both without noise.

    Every schedule of the unit is evaluated on the way, so this also shows its mistakes.
    """
    settings, scope, conditions = unit.settings, unit.scope(), Conditions(unit, None, years=1)
    of_recruitment, founders = scope.at("recruitment"), State([None] * len(settings.ages))
    curve = settings.recruitment.in_year(of_recruitment, 0)
    settings.recruitment.multipliers(of_recruitment)
    settings.recruitment.known_recruits(of_recruitment)
    given = settings.initial(scope)
    if "recruitment" in settings.fixed_keys and given is not None:
        return given[None], np.zeros(1)  # these have no recruits that spawners could give
    per_recruit = _numbers_per_recruit(conditions, unit)
    spawners = conditions.year(0, per_recruit, founders).spawners
    if settings.lag == 0 and spawners[0].any():
        raise of_recruitment.at("lag").fail("can be 0 only if the first age does not spawn")
    if given is not None:
        n = spread(given, per_recruit)
        return n, total(conditions.year(0, n, founders).spawners, AGE)
    ssb_per_recruit = total(spawners, AGE)
    with np.errstate(all="ignore"):
        recruits = settings.initial_recruits or curve.equilibrium(ssb_per_recruit)
    if not np.all((recruits > 0) & np.isfinite(recruits)):
        raise of_recruitment.fail(
            f"has no equilibrium at the first year's {ssb_per_recruit[0]:.3g} of SSB per recruit; "
            "change the curve or F, or give population.initial_recruits"
        )
    return recruits * per_recruit, recruits * ssb_per_recruit
