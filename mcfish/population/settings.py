"""What every operating model has in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from pydantic import Field, model_validator

from mcfish.core.records import Array, Biology, Lengths
from mcfish.core.schedules import ByAge, Scope, ShareByAge
from mcfish.core.settings import Key, SettingError, Settings, Span, describe
from mcfish.population.areas import MAX_AREAS, Area
from mcfish.population.fishing import Fishing
from mcfish.population.recruitment import AnyRecruitment

MAX_YEARS = 1000
MAX_AGES = 200


@dataclass(frozen=True)
class Rates:
    """The fish of one year, whatever their numbers."""

    biology: Biology
    """(age, replicate)"""
    selectivity: Array
    """(fleet, season, age, replicate), with one season if all are alike."""
    catch_wt: Array
    """As `selectivity`."""
    catch_length: Array | None = None
    """As `selectivity`, in a population with lengths."""
    lengths: Lengths | None = None
    """Without its year axis."""


class Dynamics(Protocol):
    def rates(self, y: int, year_classes: Sequence[Array | None]) -> Rates:
        """Year `y`, given for each age the recruits that its cohort began with, as (replicate,).

        None stands for a cohort of the starting state.
        """


class PopulationSettings(Settings):
    model: str
    years: Span
    ages: Span
    plus_group: bool = True
    seasons: int = Field(1, ge=1, le=52)
    m: ByAge
    f_before_spawning: ShareByAge = 0
    m_before_spawning: ShareByAge = 0
    recruitment: AnyRecruitment
    areas: dict[str, Area] = Field(default_factory=dict, max_length=MAX_AREAS)
    initial_n: ByAge | None = None
    """Numbers at age in the first year; by default the equilibrium of that year's rates."""
    initial_recruits: float | None = Field(None, gt=0)
    """The recruitment of that equilibrium; by default the one that replaces itself."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.at_most_one("initial_n", "initial_recruits")
        for key, span, most in (("years", self.years, MAX_YEARS), ("ages", self.ages, MAX_AGES)):
            if not 2 <= len(span) <= most:
                raise SettingError(key, f"should span 2 to {most} {key}, not {describe(span)}")
        return self

    def dynamics(self, fleets: Mapping[Key, Fishing], scope: Scope) -> Dynamics:
        """`scope` is that of this table, and the fleets come with their own keys."""
        raise NotImplementedError

    @property
    def lag(self) -> int:
        return self.ages.start if self.recruitment.lag is None else self.recruitment.lag

    @property
    def area_names(self) -> tuple[str, ...]:
        return tuple(self.areas) or ("",)
