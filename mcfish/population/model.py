"""One unit over a block of replicates, advancing a year at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from mcfish.core.equations import AGE, grow_older
from mcfish.core.pooling import weighted_mean
from mcfish.core.records import Areas, Array, Biology, Fishery, Lengths, Truth
from mcfish.core.settings import Key
from mcfish.numerics.arrays import ratio, stack, total
from mcfish.numerics.random import Draws
from mcfish.population.settings import State
from mcfish.population.start import spread, starting_state
from mcfish.population.unit import Conditions, Multipliers, Unit, Year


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
        self._fish_before = np.zeros(1)
        self.died_out = np.zeros(1, bool)
        self._ssb: list[Array] = []
        self._years: list[Year] = []
        self._n, self._ssb_before = starting_state(unit)
        if origins.initial_n is not None:
            self._n = spread(origins.initial_n, self._n)
        elif unit.settings.initial_recruits is None:
            self._recruit()

    def preview(self, multipliers: Multipliers | None = None) -> Year:
        """What the coming year would bring. It changes nothing."""
        state = State(self._year_classes, self.fish, self._fish_before)
        return self._conditions.year(len(self._years), self._n, state, multipliers)

    @property
    def fish(self) -> Array:
        """(replicate,): total numbers on the coming 1 January."""
        return total(total(self._n), AGE)

    def advance(self, multipliers: Multipliers | None = None) -> None:
        """Live through the coming year."""
        year = self.preview(multipliers)
        self._years.append(year)
        self._ssb.append(total(year.spawners, AGE))
        self._fish_before, survivors = self.fish, self._conditions.by_area(year.fate.survivors)
        self.died_out = self.died_out | (total(total(survivors), AGE) <= 0)
        if len(self._years) < len(self._settings.years):
            # Taking a catch away can leave fewer than none.
            self._n = np.maximum(grow_older(survivors, 0.0, self._settings.plus_group), 0)
            if "recruitment" not in self._settings.fixed_keys:
                self._recruit()
            self._n = self._conditions.dynamics.numbers(len(self._years), self._n)

    def _recruit(self) -> None:
        y, lag = len(self._years), self._settings.lag
        self._year_classes = [None, *self._year_classes[:-1]]
        if y < len(self._known):
            recruits = self._known[y]
        elif lag == 0:
            recruits = self._recruits(y, total(self.preview().spawners, AGE))
        else:
            recruits = self._recruits(y, self._ssb[y - lag] if y >= lag else self._ssb_before)
        self._year_classes[0] = recruits[0]
        by_area = recruits * self._conditions.geography.recruit_shares[:, y]
        self._n = np.array(
            np.broadcast_to(self._n, np.broadcast_shapes(self._n.shape, by_area.shape))
        )
        self._n[:, :1] = by_area

    def _by_year(self, layers: Sequence[Array]) -> Array:
        """Over all the population's years, with NaN in those still to come."""
        to_come = len(self._settings.years) - len(layers)
        return stack([*layers, *[np.full(1, np.nan)] * to_come])

    def fisheries(self) -> dict[Key, Fishery]:
        """What each fleet has taken from this unit."""
        years, by_year = self._years, self._by_year
        catch = by_year([year.fate.catch_n for year in years])
        weight, f = by_year([year.rates.catch_wt for year in years]), by_year([y.f for y in years])
        measured = [
            year.rates.catch_length for year in years if year.rates.catch_length is not None
        ]
        length = by_year(measured) if measured else None
        return {
            key: Fishery(
                catch_n=total(catch[:, at], axis=1),
                catch_wt=weighted_mean(weight[:, at], catch[:, at], axis=1),
                effort=pressure.effort * ratio(f[:, at : at + 1], pressure.f, otherwise=1.0),
                catch_by_season=catch[:, at],
                length=None if length is None else length[:, at],
            )
            for at, (key, pressure) in enumerate(self._conditions.pressures.items())
        }

    def truth(self, fleets: dict[str, Fishery]) -> Truth:
        """The unit, beside the fleets of the stock that it is compared with."""
        settings, years, by_year = self._settings, self._years, self._by_year
        by_area = self._conditions.by_area
        areas = Areas(
            settings.area_names,
            by_year([by_area(year.n) for year in years]),
            by_year([by_area(year.fate.survivors) for year in years]),
        )
        biology = {
            each.name: by_year([getattr(year.rates.biology, each.name) for year in years])
            for each in fields(Biology)
            if each.name != "catch_wt"
        }
        weights, catches = (
            stack([getattr(fleet, name) for fleet in fleets.values()])
            for name in ("catch_wt", "catch_n")
        )
        recruited = [year.rates.recruited for year in years if year.rates.recruited is not None]
        return Truth(
            years=settings.years,
            ages=settings.ages,
            plus_group=settings.plus_group,
            n=total(areas.n, axis=1),
            f=by_year([year.fate.f for year in years]),
            survivors=total(areas.survivors, axis=1),
            ssb=by_year(self._ssb),
            biology=Biology(**biology, catch_wt=weighted_mean(weights, catches, 0)),
            fleets=fleets,
            areas=areas,
            lengths=self._lengths(),
            structure=settings.structure,
            recruited=by_year(recruited) if recruited else None,
        )

    def _lengths(self) -> Lengths | None:
        years = [year.rates.lengths for year in self._years if year.rates.lengths]
        if not years:
            return None
        in_stock, mature = (
            [getattr(each, name) for each in years] for name in ("in_stock", "mature")
        )
        return replace(years[0], in_stock=self._by_year(in_stock), mature=self._by_year(mature))
