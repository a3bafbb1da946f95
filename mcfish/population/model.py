"""One unit over a block of replicates, advancing a year at a time."""

from dataclasses import dataclass

import numpy as np

from mcfish.core.equations import AGE, grow_older
from mcfish.core.records import Array
from mcfish.numerics.arrays import total
from mcfish.numerics.random import Draws
from mcfish.population.logbook import Logbook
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
        self.logbook = Logbook(unit.settings, self._conditions)
        self._n, self._ssb_before = starting_state(unit)
        if origins.initial_n is not None:
            self._n = spread(origins.initial_n, self._n)
        elif unit.settings.initial_recruits is None:
            self._recruit()

    def preview(self, multipliers: Multipliers | None = None) -> Year:
        """What the coming year would bring. It changes nothing."""
        state = State(self._year_classes, self._n, self._n_before)
        return self._conditions.year(self.logbook.passed, self._n, state, multipliers)

    def advance(self, multipliers: Multipliers | None = None) -> Year:
        """Live through the coming year."""
        year = self.preview(multipliers)
        self.logbook.enter(year)
        self._n_before, survivors = self._n, self._conditions.by_area(year.fate.survivors)
        if self._settings.redraw_extinct:
            self.died_out = self.died_out | (total(total(survivors), AGE) <= 0)
        if self.logbook.passed < len(self._settings.years):
            # Taking a catch away can leave fewer than none.
            self._n = np.maximum(grow_older(survivors, 0.0, self._settings.plus_group), 0)
            if "recruitment" not in self._settings.fixed_keys:
                self._recruit()
            self._n = self._conditions.dynamics.numbers(self.logbook.passed, self._n)
        return year

    def _recruit(self) -> None:
        y, lag = self.logbook.passed, self._settings.lag
        self._year_classes = [None, *self._year_classes[:-1]]
        if y < len(self._known):
            recruits = self._known[y]
        elif lag == 0:
            recruits = self._recruits(y, total(self.preview().spawners, AGE))
        else:
            recruits = self._recruits(
                y, self.logbook.ssb(y - lag) if y >= lag else self._ssb_before
            )
        self._year_classes[0] = recruits[0]
        by_area = recruits * self._conditions.geography.recruit_shares[:, y]
        self._n = np.array(
            np.broadcast_to(self._n, np.broadcast_shapes(self._n.shape, by_area.shape))
        )
        self._n[:, :1] = by_area
