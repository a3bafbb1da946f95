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
        self._n_before = np.zeros((1, 1, 1))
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
        state = State(self._year_classes, self._n, self._n_before)
        return self._conditions.year(len(self._years), self._n, state, multipliers)

    def advance(self, multipliers: Multipliers | None = None) -> Year:
        """Live through the coming year."""
        year = self.preview(multipliers)
        self._years.append(year)
        self._ssb.append(total(year.spawners, AGE))
        self._n_before, survivors = self._n, self._conditions.by_area(year.fate.survivors)
        if self._settings.redraw_extinct:
            self.died_out = self.died_out | (total(total(survivors), AGE) <= 0)
        if len(self._years) < len(self._settings.years):
            # Taking a catch away can leave fewer than none.
            self._n = np.maximum(grow_older(survivors, 0.0, self._settings.plus_group), 0)
            if "recruitment" not in self._settings.fixed_keys:
                self._recruit()
            self._n = self._conditions.dynamics.numbers(len(self._years), self._n)
        return year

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

    def fisheries(self, since: int) -> dict[Key, Fishery]:
        """What each fleet has taken from this unit, in the years from position `since` on."""
        years, rows = self._years[since:], slice(since, len(self._years))
        catch = stack([year.fate.catch_n for year in years])
        weight, f = stack([year.rates.catch_wt for year in years]), stack([y.f for y in years])
        measured = [
            year.rates.catch_length for year in years if year.rates.catch_length is not None
        ]
        length = stack(measured) if measured else None
        return {
            key: Fishery(
                catch_n=total(catch[:, at], axis=1),
                catch_wt=weighted_mean(weight[:, at], catch[:, at], axis=1),
                effort=pressure.effort[rows]
                * ratio(f[:, at : at + 1], pressure.f[rows], otherwise=1.0),
                catch_by_season=catch[:, at],
                length=None if length is None else length[:, at],
            )
            for at, (key, pressure) in enumerate(self._conditions.pressures.items())
        }

    def truth(self, fleets: dict[str, Fishery], since: int) -> Truth:
        """The unit in those years, beside the fleets of the stock that it is compared with."""
        settings, years = self._settings, self._years[since:]
        by_area = self._conditions.by_area
        areas = Areas(
            settings.area_names,
            stack([by_area(year.n) for year in years]),
            stack([by_area(year.fate.survivors) for year in years]),
        )
        biology = {
            each.name: stack([getattr(year.rates.biology, each.name) for year in years])
            for each in fields(Biology)
            if each.name != "catch_wt"
        }
        weights, catches = (
            stack([getattr(fleet, name) for fleet in fleets.values()])
            for name in ("catch_wt", "catch_n")
        )
        recruited = [year.rates.recruited for year in years if year.rates.recruited is not None]
        return Truth(
            years=settings.years[since : len(self._years)],
            ages=settings.ages,
            plus_group=settings.plus_group,
            n=total(areas.n, axis=1),
            f=stack([year.fate.f for year in years]),
            survivors=total(areas.survivors, axis=1),
            ssb=stack(self._ssb[since:]),
            biology=Biology(**biology, catch_wt=weighted_mean(weights, catches, 0)),
            fleets=fleets,
            areas=areas,
            lengths=_lengths(years),
            structure=settings.structure,
            recruited=stack(recruited) if recruited else None,
        )


def _lengths(years: Sequence[Year]) -> Lengths | None:
    measured = [year.rates.lengths for year in years if year.rates.lengths]
    if not measured:
        return None
    return replace(
        measured[0],
        in_stock=stack([each.in_stock for each in measured]),
        mature=stack([each.mature for each in measured]),
    )
