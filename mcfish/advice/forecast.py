"""The short-term forecast, with the population's own equations of survival and catch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mcfish.advice.exposure import Exposure, multiplier_to_catch
from mcfish.advice.pattern import Pattern
from mcfish.advice.weights import Weights
from mcfish.core.equations import catch_numbers, grow_older, spawning_weight, sum_of_products
from mcfish.core.records import Array
from mcfish.core.surplus import Curve, project_year
from mcfish.numerics.arrays import exp


@dataclass(frozen=True)
class Forecast:
    """One future year. Its methods take mean F as (replicate,), and give (replicate,)."""

    n: Array
    """(age, replicate) on 1 January."""
    pattern: Pattern
    recruits: Array
    growing: Mapping[str, Weights] = field(default_factory=dict)
    """The weights that follow their cohorts, by their names in the biology."""

    @classmethod
    def after(cls, survivors: Array, pattern: Pattern, recruits: Array) -> "Forecast":
        return cls(grow_older(survivors, recruits, pattern.plus_group), pattern, recruits)

    @property
    def current_f(self) -> Array:
        return self.pattern.fbar

    @property
    def f_when_fished(self) -> Array:
        fished = self.pattern.fbar_when_fished
        return self.current_f if fished is None else fished

    def catch(self, fbar: Array) -> Array:
        f, biology = self.pattern.selectivity * fbar, self.pattern.biology
        return sum_of_products(catch_numbers(self.n, f, f + biology.m), biology.catch_wt)

    def f_to_catch(self, catch: Array, max_f: float) -> Array:
        """The inverse of `catch`, or `max_f` where even that takes less."""
        selectivity, biology = self.pattern.selectivity, self.pattern.biology
        rate = np.where(biology.catch_wt == 0, 0.0, self.n * selectivity * biology.catch_wt)
        return multiplier_to_catch(Exposure(rate, selectivity, biology.m), catch, np.full(1, max_f))

    def ssb(self, fbar: Array) -> Array:
        f = self.pattern.selectivity * fbar
        return sum_of_products(self.n, spawning_weight(f, self.pattern.biology))

    def next_year(self, fbar: Array) -> "Forecast":
        survivors = self.n * exp(-self.pattern.selectivity * fbar - self.pattern.biology.m)
        n = grow_older(survivors, self.recruits, self.pattern.plus_group)
        return replace(self, n=n).with_next_weights()

    def with_next_weights(self) -> "Forecast":
        growing = {name: each.next_year() for name, each in self.growing.items()}
        if not growing:
            return self
        biology = replace(
            self.pattern.biology, **{name: each.now for name, each in growing.items()}
        )
        return replace(self, pattern=replace(self.pattern, biology=biology), growing=growing)


@dataclass(frozen=True)
class BiomassForecast:
    """As `Forecast`, by a production model in continuous time."""

    biomass: Array
    curve: Curve
    current_f: Array
    f_when_fished: Array

    def catch(self, fbar: Array) -> Array:
        return project_year(self.biomass, self.curve, f=fbar).catch

    def f_to_catch(self, catch: Array, max_f: float) -> Array:
        return project_year(self.biomass, self.curve, catch=catch, max_f=max_f).f

    def ssb(self, fbar: Array) -> Array:
        return self.biomass

    def next_year(self, fbar: Array) -> "BiomassForecast":
        return replace(self, biomass=project_year(self.biomass, self.curve, f=fbar).biomass)


AnyForecast = Forecast | BiomassForecast
