"""How a fleet fishes: F = q x effort x selectivity, in each area and season."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mcfish.core.records import Array
from mcfish.core.schedules import ByAge, ByYear, Scope
from mcfish.core.schedules.by_area import ByArea
from mcfish.core.settings import SettingError, Settings, written
from mcfish.numerics.arrays import ratio
from mcfish.population.ogives import Gear


@dataclass(frozen=True)
class Pressure:
    """One fleet's fishing in every year."""

    f: Array
    """(year, 1, replicate): F where selectivity is one."""
    effort: Array
    by_area: Array
    """(area, year, age, replicate): a multiplier of F."""
    by_season: Array
    """(season,): shares of the year's F."""


class Fishing(Settings):
    """The keys of a fleet that act on the population."""

    selectivity: ByAge = written(1)
    gear: Gear | None = None
    """Selection at length, which multiplies `selectivity`."""
    f: ByYear | None = None
    effort: ByYear | None = None
    q: ByYear = written(1)
    """F per unit of effort. With `f` given it changes only the effort, and so the CPUE."""
    weight: ByAge | None = None
    """Weight in this fleet's catch; by default the stock weight."""
    areas: ByArea | None = None
    """A multiplier of F in each area; by default 1 in all."""
    seasons: list[Annotated[float, Field(ge=0)]] | None = None
    """The share of the year's F in each season; by default equal."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.exactly_one("f", "effort")
        if self.seasons is not None and not math.isclose(sum(self.seasons), 1, abs_tol=1e-6):
            raise SettingError("seasons", f"should sum to 1, not {sum(self.seasons):g}")
        return self

    def pressure(
        self, scope: Scope, areas: tuple[str, ...], seasons: int, years: int | None = None
    ) -> Pressure:
        """With `years`, `by_area` holds only so many."""
        by_area = np.ones((len(areas), years or len(scope.years), len(scope.span("age")), 1))
        if self.areas is not None:
            by_area = self.areas.on(areas, scope, years)
        by_season = np.array(self.seasons or [1 / seasons] * seasons, float)
        if len(by_season) != seasons:
            problem = f"has {len(by_season)} shares, but population.seasons is {seasons}"
            raise scope.at("seasons").fail(problem)
        q = self.q.on(scope)
        if self.f is not None:
            f = self.f.on(scope)
            return Pressure(f, ratio(f, q), by_area, by_season)
        assert self.effort is not None
        effort = self.effort.on(scope)
        return Pressure(q * effort, effort, by_area, by_season)
