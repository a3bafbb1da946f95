"""One future year, by the population's own equations of survival and catch."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mcfish.advice.exploitation import ExploitationPattern
from mcfish.advice.forecast.weights import Weights
from mcfish.core.equations import catch_numbers, grow_older, spawning_weight, sum_of_products
from mcfish.core.records import Array
from mcfish.core.surplus import ProductionCurve, project_year
from mcfish.numerics.arrays import dense, exp
from mcfish.numerics.jit import kernel, step
from mcfish.numerics.lane_math import exprel, minimum
from mcfish.numerics.lanes import WIDTH, Lanes, any_lane, full, load, store, where

# Newton's method squares the error, so a step this short leaves only rounding error.
_LAST_STEP, _MOST_STEPS = 1e-8, 200


class BaranovTerms(NamedTuple):
    """Groups of fish that each meet one F and M, as (group, replicate).

    With F multiplied by x, the catch is the sum of x `rate` (1 - exp(-Z))/Z, with Z = x F + M.
    """

    rate: Array
    """N F times the weight of a caught fish: the catch if the fish never grew fewer."""
    f: Array
    m: Array


@step
def _catch_and_slope(terms: BaranovTerms, x: Lanes, start: int) -> tuple[Lanes, Lanes]:
    catch, slope = full(0.0), full(0.0)
    for group in range(terms.rate.shape[0]):
        rate, f = load(terms.rate[group], start), x * load(terms.f[group], start)
        z = f + load(terms.m[group], start)
        present, fished = exprel(-z), where(z > 0.0, f / z, 0.0)
        survival = 1.0 - z * present
        catch += where(rate == 0.0, 0.0, rate * x * present)
        slope += where(rate == 0.0, 0.0, rate * (present + fished * (survival - present)))
    return catch, slope


@kernel
def _solve(terms: BaranovTerms, catch: Array, highest: Array, out: Array) -> None:
    """The catch is concave in x, so Newton's steps from zero rise to the root and never pass it."""
    for start in range(0, out.size, WIDTH):
        aim, cap, x = load(catch, start), load(highest, start), full(0.0)
        most, _ = _catch_and_slope(terms, cap, start)
        going = (aim > 0.0) & (aim < most)
        for _step in range(_MOST_STEPS):
            if not any_lane(going):
                break
            taken, slope = _catch_and_slope(terms, x, start)
            change = (aim - taken) / slope
            x = where(going, minimum(x + change, cap), x)
            going &= (change > _LAST_STEP * x) & (x < cap)
        known = (aim < most) | (aim >= most)
        store(out, start, where(known, where((aim > 0.0) & (aim >= most), cap, x), math.nan))


def multiplier_to_catch(terms: BaranovTerms, catch: Array, highest: Array) -> Array:
    """(replicate,): the factor on F that takes `catch`, or `highest` where even that takes less."""
    out = np.empty(max(each.shape[-1] for each in (*terms, catch, highest)))
    _solve(BaranovTerms(*map(dense, terms)), dense(catch), dense(highest), out)
    return out


@dataclass(frozen=True)
class Forecast:
    """One future year. Its methods take mean F as (replicate,), and give (replicate,)."""

    n: Array
    """(age, replicate) on 1 January."""
    pattern: ExploitationPattern
    recruits: Array
    growing: Mapping[str, Weights] = field(default_factory=dict)
    """The weights that follow their cohorts, by their names in the biology."""

    @classmethod
    def after(cls, survivors: Array, pattern: ExploitationPattern, recruits: Array) -> "Forecast":
        return cls(grow_older(survivors, recruits, pattern.plus_group), pattern, recruits)

    @property
    def current_f(self) -> Array:
        return self.pattern.fbar

    @property
    def f_when_fished(self) -> Array:
        fished = self.pattern.fbar_when_fished
        return self.current_f if fished is None else fished

    def catch_n(self, fbar: Array) -> Array:
        """(age, replicate)"""
        f = self.pattern.selectivity * fbar
        return catch_numbers(self.n, f, f + self.pattern.biology.m)

    def catch(self, fbar: Array) -> Array:
        return sum_of_products(self.catch_n(fbar), self.pattern.biology.catch_wt)

    def f_to_catch(self, catch: Array, max_f: float) -> Array:
        """The inverse of `catch`, or `max_f` where even that takes less."""
        selectivity, biology = self.pattern.selectivity, self.pattern.biology
        rate = np.where(biology.catch_wt == 0, 0.0, self.n * selectivity * biology.catch_wt)
        return multiplier_to_catch(
            BaranovTerms(rate, selectivity, biology.m), catch, np.full(1, max_f)
        )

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
    curve: ProductionCurve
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
