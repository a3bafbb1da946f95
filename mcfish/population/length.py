"""The population whose weight, maturity and selection follow length (Reeves 2003)."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from mcfish.core.records import Array, Biology, Lengths
from mcfish.core.schedules import Scope
from mcfish.core.settings import (
    AS_TABLE,
    Choice,
    Key,
    SettingError,
    Settings,
    defined,
    parse_choice,
    parsed_by,
    shown,
)
from mcfish.numerics.arrays import power, ratio, stack, total
from mcfish.numerics.interpolation import interpolate
from mcfish.population.fishing import Fishing
from mcfish.population.ogives import Gear, Ogive
from mcfish.population.settings import Dynamics, PopulationSettings, Rates, State

# Length at age with its spread, and cohort density dependence (Reeves 2003, A2 to A5).


def _pair(value: Any) -> tuple[float, float]:
    is_pair = isinstance(value, list) and len(value) == 2
    if not (is_pair and all(type(each) in (int, float) and abs(each) < 1e300 for each in value)):
        raise SettingError((), f"should be two numbers, not {shown(value)}")
    return float(value[0]), float(value[1])


Pair = Annotated[tuple[float, float], parsed_by(_pair)]

# Noise beyond this many standard deviations is set to it, so that the tables can end.
_FURTHEST = 6
_K_STEP = 0.001


class DensityDependence(Settings):
    """k changes by a share that is linear in the size of the year class, and level outside."""

    recruits: Pair
    change: Pair

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not 0 <= self.recruits[0] < self.recruits[1]:
            raise SettingError("recruits", "should be [small, large] with 0 <= small < large")
        if max(map(abs, self.change)) > 0.5:
            raise SettingError("change", f"should be within -0.5 to 0.5, not {shown(self.change)}")
        return self


class Growth(Settings):
    """Schnute and Fournier's (1980) curve, through its values at the first and last ages."""

    model: Literal["schnute"] = "schnute"
    length: Pair
    sd: Pair
    k: float = Field(gt=0, le=2)
    """Each year's growth over the year before's. A larger k means smaller young fish."""
    density: DensityDependence | None = None
    sigma: float = Field(0.0, ge=0, le=0.08)
    """Of a cohort's relative change in k."""

    @model_validator(mode="after")
    def _grows(self) -> Self:
        for key in ("length", "sd"):
            first, last = getattr(self, key)
            if not 0 < first <= last:
                raise SettingError(key, f"should have 0 < first <= last, not {[first, last]}")
        return self

    def cohort_k(self, recruits: Array, noise: Array) -> Array:
        change = self.sigma * np.clip(noise, -_FURTHEST, _FURTHEST)
        if self.density is not None:
            (small, large), (at_small, at_large) = self.density.recruits, self.density.change
            place = np.clip((recruits - small) / (large - small), 0, 1)
            change = change + at_small + place * (at_large - at_small)
        return self.k * (1 + change)

    def k_grid(self) -> Array:
        """Evenly spaced values that hold `k` itself and cover those of every cohort."""
        changes = (0.0, *self.density.change) if self.density else (0.0,)
        below = min(changes) - _FURTHEST * self.sigma
        above = max(changes) + _FURTHEST * self.sigma
        steps = np.arange(np.floor(below / _K_STEP), np.ceil(above / _K_STEP) + 2)
        return self.k * (1 + _K_STEP * steps)

    def shares_at_length(self, edges: Array, k: Array, since_first: Array, span: int) -> Array:
        """(k, age, class) for fish `since_first` years past the first age: a normal, cut off."""
        log_k = np.log(k)[:, None]
        with np.errstate(invalid="ignore"):
            grown = np.expm1(log_k * since_first) / np.expm1(log_k * span)
        grown = np.where(log_k == 0, since_first / span, grown)[..., None]
        mean, sd = (first + (last - first) * grown for first, last in (self.length, self.sd))
        shares = np.diff(ndtr((edges - mean) / sd), axis=-1)
        return ratio(shares, shares.sum(axis=-1, keepdims=True), otherwise=0.0)


# Lengths without spread, which shrink with last year's numbers (Cadrin 2000, equation 22).


class DensityDependentGrowth(Settings):
    model: Literal["von_bertalanffy"] = "von_bertalanffy"
    l_inf: float = Field(gt=0)
    k: float = Field(gt=0)
    t0: float = 0.0
    shrinkage: float = Field(0.0, ge=0)
    """The length that every fish loses for each fish in the stock on the last 1 January."""

    def lengths(self, ages: Array, fish_before: Array) -> Array:
        undiminished = self.l_inf * -np.expm1(-self.k * (ages - self.t0))
        return np.maximum(undiminished - self.shrinkage * fish_before, 0)


class DensityDependentDynamics(Dynamics):
    def __init__(
        self,
        settings: "LengthSettings",
        growth: DensityDependentGrowth,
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


# The population whose weight, maturity and selection follow length (Reeves 2003, Appendix).
#
# Fishing does not alter length at age, so each sum over lengths depends only on age, season, gear
# and the cohort's k. The sums are tabulated once over k, and interpolated for each cohort.


_MOST_CLASSES = 2000
_MOST_TABLE_TERMS = 200_000_000


class LengthWeight(Settings):
    """Weight is a x length^b."""

    a: float = Field(gt=0)
    b: float = Field(3.0, gt=0, le=10)


_GROWTH: dict[str, type[Settings]] = {"schnute": Growth, "von_bertalanffy": DensityDependentGrowth}


def _growth(table: object) -> Settings:
    return parse_choice(_GROWTH, "model", table, default="schnute")


def _longest(growth: Growth) -> float:
    return growth.length[1] + 4 * growth.sd[1]


def _midpoints(growth: Growth, step: float) -> Array:
    """Of the length classes."""
    return step * (np.arange(math.ceil(_longest(growth) / step)) + 0.5)


class LengthSettings(PopulationSettings):
    model: Literal["length"] = "length"
    growth: Annotated[
        Growth | DensityDependentGrowth,
        parsed_by(_growth, defined("growth", Choice("model", _GROWTH))),
        AS_TABLE,
    ]
    weight: LengthWeight
    maturity: Ogive
    recruited: Ogive | None = None
    """The share that is fully recruited, for data by stage."""
    length_step: float = Field(1.0, gt=0)
    """The width of the length classes, which run from 0 to 4 sd above the oldest fish's mean."""

    @model_validator(mode="after")
    def _tabulable(self) -> Self:
        if isinstance(self.growth, DensityDependentGrowth):
            return self
        longest = _longest(self.growth)
        if not 2 <= longest / self.length_step <= _MOST_CLASSES:
            problem = f"should give 2 to {_MOST_CLASSES} classes up to length {longest:g}"
            raise SettingError("length_step", problem)
        classes = _midpoints(self.growth, self.length_step).size
        terms = self.growth.k_grid().size * len(self.ages) * self.seasons * classes
        if terms > _MOST_TABLE_TERMS:
            raise SettingError("length_step", "is too fine for so many ages and seasons")
        return self

    def dynamics(self, fleets: Mapping[Key, Fishing], scope: Scope) -> Dynamics:
        for key in (key for key, fleet in fleets.items() if fleet.weight is not None):
            raise scope.of(key).at("weight").fail("follows from length in this model; leave it out")
        if isinstance(self.growth, DensityDependentGrowth):
            return DensityDependentDynamics(self, self.growth, fleets, scope)
        return LengthDynamics(self, self.growth, fleets, scope)


@dataclass(frozen=True)
class _Plan:
    """All that the tables depend on."""

    growth: Growth
    weight: LengthWeight
    maturity: Ogive
    ages: int
    seasons: int
    lengths: tuple[float, ...]
    """The midpoints of equal classes from zero."""

    def shares(self, time: float) -> Array:
        since_first = np.arange(self.ages, dtype=float) + time
        edges = 2 * self.lengths[0] * np.arange(len(self.lengths) + 1.0)
        return self.growth.shares_at_length(edges, self.growth.k_grid(), since_first, self.ages - 1)

    @property
    def weights(self) -> Array:
        return self.weight.a * np.array(self.lengths) ** self.weight.b


@functools.lru_cache(maxsize=16)
def _stock_table(plan: _Plan) -> Array:
    """(4, age, k): mean length, share mature, mean weight and the share of it that is mature."""
    lengths, shares = np.array(plan.lengths), plan.shares(0.0)
    mature = plan.maturity.at(lengths)
    length, share, weight, spawning = (
        (shares * each).sum(axis=-1).T
        for each in (lengths, mature, plan.weights, mature * plan.weights)
    )
    return stack([length, share, weight, spawning / weight])


@functools.lru_cache(maxsize=64)
def _catch_table(plan: _Plan, gear: Gear | None) -> Array:
    """(3, season, age, k): selectivity, mean length and mean weight."""
    lengths = np.array(plan.lengths)
    seasons = []
    for season in range(plan.seasons):
        caught = plan.shares((season + (gear.time if gear else 0.5)) / plan.seasons) * (
            gear.at(lengths) if gear else 1.0
        )
        selected, length, weight = (
            (caught * each).sum(axis=-1).T for each in (1, lengths, plan.weights)
        )
        seasons.append([selected, ratio(length, selected, 0.0), ratio(weight, selected, 0.0)])
    return np.array(seasons).swapaxes(0, 1)


@functools.lru_cache(maxsize=16)
def _recruited_table(plan: _Plan, ogive: Ogive) -> Array:
    """(2, age, k): the share fully recruited at the year's start, and at its end."""
    share = ogive.at(np.array(plan.lengths))
    return stack([(plan.shares(time) * share).sum(axis=-1).T for time in (0.0, 1.0)])


class LengthDynamics(Dynamics):
    def __init__(
        self, settings: LengthSettings, growth: Growth, fleets: Mapping[Key, Fishing], scope: Scope
    ) -> None:
        self._settings, self._growth, self._k = settings, growth, growth.k_grid()
        sizes = (
            len(settings.ages),
            settings.seasons,
            tuple(_midpoints(growth, settings.length_step)),
        )
        plan = _Plan(growth, settings.weight, settings.maturity, *sizes)
        self._k_by_cohort: dict[int, Array] = {}
        self._stock = _stock_table(plan)
        self._catch = stack([_catch_table(plan, fleet.gear) for fleet in fleets.values()])
        self._noise = np.zeros((len(settings.years), 1))
        if growth.sigma:
            self._noise = scope.at("growth").normal("year")[:, 0]
        self._by_age = {
            name: getattr(settings, name).on(scope)
            for name in ("m", "f_before_spawning", "m_before_spawning")
        }
        self._recruited = (
            None if settings.recruited is None else _recruited_table(plan, settings.recruited)
        )
        self._selectivity = stack(
            [fleet.selectivity.on(scope.of(key)) for key, fleet in fleets.items()]
        )

    def _cohort_k(self, y: int, year_classes: Sequence[Array | None]) -> Array:
        """(age, replicate). The plus group has the length of the cohort that has just joined it."""
        growth, ks = self._growth, []
        for a, size in enumerate(year_classes):
            if size is None or (growth.density is None and not growth.sigma):
                ks.append(np.full(1, growth.k))
                continue
            if y - a not in self._k_by_cohort:
                self._k_by_cohort[y - a] = growth.cohort_k(size, self._noise[y - a])
            ks.append(self._k_by_cohort[y - a])
        return stack(ks)

    def rates(self, y: int, state: State) -> Rates:
        k, relation = self._cohort_k(y, state.year_classes), self._settings.weight
        length, mature, weight, spawning = interpolate(self._stock, self._k, k)
        selected, caught, catch_wt = interpolate(self._catch, self._k, k).swapaxes(0, 1)
        by_age = {name: values[y] for name, values in self._by_age.items()}
        return Rates(
            Biology(stock_wt=weight, catch_wt=weight, maturity=spawning, **by_age),
            selected * self._selectivity[:, y : y + 1],
            catch_wt,
            caught,
            Lengths(length, mature, relation.a, relation.b),
            None if self._recruited is None else interpolate(self._recruited, self._k, k),
        )
