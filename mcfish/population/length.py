"""The population whose weight, maturity and selection follow length (Reeves 2003, Appendix).

Fishing does not alter length at age, so each sum over lengths depends only on age, season, gear
and the cohort's k. The sums are tabulated once over k, and interpolated for each cohort.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcfish.core.records import Array, Biology, Lengths
from mcfish.core.schedules import Scope
from mcfish.core.settings import AS_TABLE, Key, SettingError, Settings, parse_choice, parsed_by
from mcfish.numerics.arrays import ratio, stack
from mcfish.numerics.interpolation import interpolate
from mcfish.population.crowding import CrowdedDynamics, CrowdedGrowth
from mcfish.population.fishing import Fishing
from mcfish.population.growth import Growth
from mcfish.population.ogives import Gear, Ogive
from mcfish.population.settings import Dynamics, PopulationSettings, Rates, State

_MOST_CLASSES = 2000
_MOST_TABLE_TERMS = 200_000_000


class LengthWeight(Settings):
    """Weight is a x length^b."""

    a: float = Field(gt=0)
    b: float = Field(3.0, gt=0, le=10)


def _growth(table: Any) -> Settings:
    models: dict[str, type[Settings]] = {"schnute": Growth, "von_bertalanffy": CrowdedGrowth}
    return parse_choice(models, "model", table, default="schnute")


class LengthSettings(PopulationSettings):
    model: Literal["length"] = "length"
    growth: Annotated[Any, parsed_by(_growth), AS_TABLE]
    weight: LengthWeight
    maturity: Ogive
    recruited: Ogive | None = None
    """The share that is fully recruited, for data by stage."""
    length_step: float = Field(1.0, gt=0)
    """The width of the length classes, which run from 0 to 4 sd above the oldest fish's mean."""

    @model_validator(mode="after")
    def _tabulable(self) -> Self:
        if isinstance(self.growth, CrowdedGrowth):
            return self
        if not 2 <= self._longest / self.length_step <= _MOST_CLASSES:
            problem = f"should give 2 to {_MOST_CLASSES} classes up to length {self._longest:g}"
            raise SettingError("length_step", problem)
        terms = self.growth.k_grid().size * len(self.ages) * self.seasons * self.lengths.size
        if terms > _MOST_TABLE_TERMS:
            raise SettingError("length_step", "is too fine for so many ages and seasons")
        return self

    @property
    def _longest(self) -> float:
        return self.growth.length[1] + 4 * self.growth.sd[1]

    @property
    def lengths(self) -> Array:
        """The midpoints of the classes."""
        return self.length_step * (np.arange(math.ceil(self._longest / self.length_step)) + 0.5)

    def dynamics(self, fleets: Mapping[Key, Fishing], scope: Scope) -> Dynamics:
        for key in (key for key, fleet in fleets.items() if fleet.weight is not None):
            raise scope.of(key).at("weight").fail("follows from length in this model; leave it out")
        if isinstance(self.growth, CrowdedGrowth):
            return CrowdedDynamics(self, self.growth, fleets, scope)
        return LengthDynamics(self, fleets, scope)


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
        self, settings: LengthSettings, fleets: Mapping[Key, Fishing], scope: Scope
    ) -> None:
        growth = settings.growth
        self._settings, self._k = settings, growth.k_grid()
        sizes = len(settings.ages), settings.seasons, tuple(settings.lengths)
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
        growth, ks = self._settings.growth, []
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
