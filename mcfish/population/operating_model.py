"""The operating model: all the units and fisheries of a scenario, advancing together."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mcfish.core.equations import AGE, grow_older
from mcfish.core.pooling import weighted_mean
from mcfish.core.records import Array, Fishery, Truth
from mcfish.core.settings import Key, SettingError
from mcfish.numerics.arrays import stack, total
from mcfish.numerics.random import Draws
from mcfish.population.fishing import Fishing
from mcfish.population.history import History, extended
from mcfish.population.mixing import Mixing, reconstructed
from mcfish.population.settings import PopulationSettings, State
from mcfish.population.unit import (
    Conditions,
    Multipliers,
    Unit,
    Year,
    spread,
    starting_state,
    stock_of,
)

# One unit over a block of replicates, advancing a year at a time.


@dataclass(frozen=True)
class Origins:
    """The numbers that a study gives, as opposed to those that the model makes."""

    initial_n: Array | None
    """(age, replicate)"""
    recruits: Array
    """(year, 1, replicate), for as many of the first years as are known."""

    @classmethod
    def of(cls, unit: Unit, draws: Draws | None) -> "Origins":
        settings, scope = unit.settings, unit.scope(draws)
        return cls(
            settings.initial(scope), settings.recruitment.known_recruits(scope.at("recruitment"))
        )


class Population:
    def __init__(self, unit: Unit, origins: Origins, draws: Draws | None) -> None:
        self.unit, self._settings, self._known = unit, unit.settings, origins.recruits
        self._conditions = Conditions(unit, draws)
        self._recruits = unit.settings.recruitment.by_year(unit.scope(draws).at("recruitment"))
        self._year_classes: list[Array | None] = [None] * len(unit.settings.ages)
        self._n_before = np.zeros((1, 1, 1))
        self.died_out = np.zeros(1, bool)
        self.history = History(unit.settings, self._conditions)
        self._n, self._ssb_before = starting_state(unit)
        if origins.initial_n is not None:
            self._n = spread(origins.initial_n, self._n)
        elif unit.settings.initial_recruits is None:
            self._recruit()

    def preview(self, multipliers: Multipliers | None = None) -> Year:
        """What the coming year would bring. It changes nothing."""
        state = State(self._year_classes, self._n, self._n_before)
        return self._conditions.year(self.history.passed, self._n, state, multipliers)

    def advance(self, multipliers: Multipliers | None = None) -> Year:
        """Live through the coming year."""
        year = self.preview(multipliers)
        self.history.enter(year)
        self._n_before, survivors = self._n, self._conditions.by_area(year.outcome.survivors)
        if self._settings.redraw_extinct:
            self.died_out = self.died_out | (total(total(survivors), AGE) <= 0)
        if self.history.passed < len(self._settings.years):
            # Taking a catch away can leave fewer than none.
            self._n = np.maximum(grow_older(survivors, 0.0, self._settings.plus_group), 0)
            self._n = self._conditions.arriving(self.history.passed, self._n)
            if "recruitment" not in self._settings.fixed_keys:
                self._recruit()
            self._n = self._conditions.dynamics.numbers(self.history.passed, self._n)
        return year

    def _recruit(self) -> None:
        y, lag = self.history.passed, self._settings.lag
        self._year_classes = [None, *self._year_classes[:-1]]
        if y < len(self._known):
            recruits = self._known[y]
        elif lag == 0:
            recruits = self._recruits(y, total(self.preview().spawners, AGE))
        else:
            recruits = self._recruits(
                y, self.history.ssb(y - lag) if y >= lag else self._ssb_before
            )
        self._year_classes[0] = recruits[0]
        by_area = recruits * self._conditions.geography.recruit_shares[:, y]
        self._n = np.array(
            np.broadcast_to(self._n, np.broadcast_shapes(self._n.shape, by_area.shape))
        )
        self._n[:, :1] = by_area


# All the units and fisheries of a scenario, advancing together.


_MOST_ATTEMPTS = 30


def stock_key(name: str) -> Key:
    """A study of one stock has it at the top level, with no name."""
    return ("stocks", name) if name else ()


@dataclass(frozen=True)
class OperatingSettings:
    """The settings that decide the truth. A unit has the name of the stock that defines it."""

    populations: Mapping[str, PopulationSettings]
    fleets: Mapping[str, Mapping[str, Fishing]]
    """By stock."""
    unit_of: Mapping[str, str]
    """For each stock, the unit that its assessment is compared with."""
    mixing: Mixing

    @property
    def shares(self) -> dict[str, dict[str, float]]:
        return self.mixing.shares([*self.populations], [*self.fleets])

    def units(self) -> dict[str, Unit]:
        units = {}
        for name, shares in self.shares.items():
            met = [stock for stock, share in shares.items() if share or self.unit_of[stock] == name]
            fleets = {
                (*stock_key(stock), "fleets", fleet): settings
                for stock in met
                for fleet, settings in self.fleets[stock].items()
            }
            availability = {stock_key(stock): shares[stock] for stock in met}
            units[name] = Unit(self.populations[name], fleets, stock_key(name), availability)
        return units

    def origins(self, draws: Draws | None) -> dict[str, Origins]:
        given = {name: Origins.of(unit, draws) for name, unit in self.units().items()}
        if not self.mixing.reconstruct:
            return given
        initial = [each.initial_n for each in given.values() if each.initial_n is not None]
        recruits = [each.recruits for each in given.values()]
        if len(initial) < len(given) or len({len(recruit) for recruit in recruits}) > 1:
            problem = "needs initial_n in every population, and one recruitment.known_until"
            raise SettingError(("mixing", "reconstruct"), problem)
        rebuilt = (reconstructed(each, self.shares) for each in (initial, recruits))
        return dict(zip(given, map(Origins, *rebuilt), strict=True))

    def check(self) -> None:
        first = next(iter(self.populations.values()))
        for unit in self.units().values():
            for key in ("model", "years", "ages", "plus_group", "seasons"):
                if getattr(unit.settings, key) != getattr(first, key):
                    raise unit.scope().at(key).fail("should be the same in every stock")
            if unit.is_shared and unit.settings.areas:
                raise unit.scope().at("areas").fail("cannot go with several stocks' fisheries")
            starting_state(unit)
        self.origins(None)


class OperatingModel:
    def __init__(self, operating: OperatingSettings, draws: Draws | None) -> None:
        self.draws = draws
        origins, self._unit_of = operating.origins(draws), operating.unit_of
        self._populations = {
            name: Population(unit, origins[name], draws) for name, unit in operating.units().items()
        }
        self._years = next(iter(operating.populations.values())).years
        self._passed = self._recorded = self._assessed_years = 0
        self._truths: dict[str, Truth] = {}
        self._assessed_catches: dict[Key, Fishery] = {}
        if operating.mixing.reconstruct:
            # The catches that the stocks were assessed from are a fact, whatever the mixing.
            apart = OperatingModel(replace(operating, mixing=Mixing()), draws)
            self._assessed_years = max(len(next(iter(origins.values())).recruits), 1)
            for _ in range(self._assessed_years):
                apart.advance()
            self._assessed_catches = apart._fisheries()

    def advance(self, multipliers: Multipliers | None = None) -> dict[str, Year]:
        """Live through the coming year, and give it by unit."""
        self._passed += 1
        return {name: each.advance(multipliers) for name, each in self._populations.items()}

    @property
    def to_redraw(self) -> NDArray[np.bool_]:
        """(replicate,): where a unit that must not die out has done so."""
        lost = [p.died_out for p in self._populations.values() if p.unit.settings.redraw_extinct]
        return functools.reduce(np.logical_or, lost, np.zeros(1, bool))

    def preview(self, multipliers: Multipliers | None = None) -> dict[str, Year]:
        return {name: each.preview(multipliers) for name, each in self._populations.items()}

    def yields(self, years: Mapping[str, Year]) -> dict[Key, Array]:
        """Each fleet's catch in weight from all units, as (age, replicate)."""
        found: dict[Key, Array] = {}
        for name, year in years.items():
            by_fleet = total(year.outcome.catch_n * year.rates.catch_wt, axis=1)
            for key, weight in zip(self._populations[name].unit.fleets, by_fleet, strict=True):
                found[key] = found.get(key, 0.0) + weight
        return found

    def fishery_f(self, years: Mapping[str, Year], stock: str) -> Array:
        """(age, replicate): the F on the fish that a stock's fishery meets."""
        name = self._unit_of[stock]
        return _f_met(self._populations[name].unit, years[name], stock_key(stock))

    @property
    def follows_baranov(self) -> bool:
        """Whether each year's catch from each unit is Baranov's, with one F and M at each age."""
        return all(
            each.structure != "biomass"
            and (each.catch_equation, each.seasons, len(each.area_names)) == ("baranov", 1, 1)
            for each in (population.unit.settings for population in self._populations.values())
        )

    def catch_terms(
        self, years: Mapping[str, Year], shares: Mapping[Key, Array]
    ) -> tuple[Array, Array, Array]:
        """These shares of the yield of one stock's fleets, with the F and M that gave them.

        Each is (the ages of one unit after another, replicate).
        """
        stock, terms = stock_of(next(iter(shares))), []
        for name, year in years.items():
            unit = self._populations[name].unit
            parts = [
                year.outcome.catch_n[at, 0] * year.rates.catch_wt[at, 0] * shares[key]
                for at, key in enumerate(unit.fleets)
                if key in shares
            ]
            if parts:
                terms.append(
                    (sum(parts[1:], parts[0]), _f_met(unit, year, stock), year.rates.biology.m)
                )
        yields, f, m = (np.concatenate(stack(each)) for each in zip(*terms, strict=True))
        return yields, f, m

    def _fisheries(self) -> dict[Key, Fishery]:
        """In the years that are not yet recorded."""
        parts: dict[Key, list[Fishery]] = {}
        for population in self._populations.values():
            for key, fishery in population.history.fisheries(self._recorded).items():
                parts.setdefault(key, []).append(fishery)
        fisheries = {key: _together(each) for key, each in parts.items()}
        if rows := range(self._recorded, min(self._assessed_years, self._passed)):
            for key, assessed in self._assessed_catches.items():
                fisheries[key] = _beginning_with(assessed, rows, fisheries[key])
        return fisheries

    def truths(self) -> dict[str, Truth]:
        """By stock. Years that are still to come are NaN, until a later call fills them."""
        if self._recorded < self._passed:
            fisheries = self._fisheries()
            for stock, unit in self._unit_of.items():
                own = stock_key(stock)
                fleets = {key[-1]: each for key, each in fisheries.items() if stock_of(key) == own}
                latest = self._populations[unit].history.truth(fleets, self._recorded)
                self._truths[stock] = extended(self._truths.get(stock), latest, self._years)
            self._recorded = self._passed
        return dict(self._truths)


def _f_met(unit: Unit, year: Year, stock: Key) -> Array:
    return (
        year.outcome.f_by_area[[*unit.availability].index(stock)]
        if unit.is_shared
        else year.outcome.f
    )


def _together(parts: Sequence[Fishery]) -> Fishery:
    """One fleet's catches from several units."""
    if len(parts) == 1:
        return parts[0]
    catch, by_season = (
        stack([getattr(p, name) for p in parts]) for name in ("catch_n", "catch_by_season")
    )
    lengths = [part.length for part in parts if part.length is not None]
    return Fishery(
        catch_n=total(catch),
        catch_wt=weighted_mean(stack([part.catch_wt for part in parts]), catch, 0),
        effort=parts[0].effort,
        catch_by_season=total(by_season),
        length=weighted_mean(stack(lengths), by_season, 0) if lengths else None,
    )


def _beginning_with(early: Fishery, rows: range, later: Fishery) -> Fishery:
    """`later`, with these rows of `early` in place of its first."""

    def joined(first: Array, rest: Array) -> Array:
        parts = first[rows.start : rows.stop], rest[len(rows) :]
        width = max(first.shape[-1], rest.shape[-1])
        return np.concatenate([np.broadcast_to(part, (*part.shape[:-1], width)) for part in parts])

    arrays = {name: each for name, each in vars(later).items() if each is not None}
    return replace(
        later, **{name: joined(getattr(early, name), each) for name, each in arrays.items()}
    )


def _after(years: int, operating: OperatingSettings, draws: Draws | None) -> OperatingModel:
    model = OperatingModel(operating, draws)
    for _ in range(years):
        model.advance()
    return model


def _viable_model(operating: OperatingSettings, draws: Draws | None, years: int) -> OperatingModel:
    """After its first years, with draws under which no unit with `redraw_extinct` has died out."""
    model = _after(years, operating, draws)
    for _ in range(_MOST_ATTEMPTS):
        if draws is None or not (lost := model.to_redraw).any():
            break
        attempts = np.array(draws.attempts or [0] * len(draws.replicates)) + lost
        draws = replace(draws, attempts=tuple(attempts.tolist()))
        model = _after(years, operating, draws)
    return model


def viable_draws(operating: OperatingSettings, draws: Draws, years: int) -> Draws | None:
    """Those draws, for a world that is to be lived through again."""
    if any(population.redraw_extinct for population in operating.populations.values()):
        return _viable_model(operating, draws, years).draws
    return draws


def simulate(operating: OperatingSettings, draws: Draws | None) -> dict[str, Truth]:
    """The whole history, with each fleet fishing as its settings say."""
    years = len(next(iter(operating.populations.values())).years)
    with np.errstate(all="ignore"):
        return _viable_model(operating, draws, years).truths()
