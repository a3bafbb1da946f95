"""What every operating model has in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcfish.core.records import Array, Biology, Lengths, Structure
from mcfish.core.schedules import ByAge, Scope, ShareByAge
from mcfish.core.schedules.noise import Noise
from mcfish.core.settings import Key, SettingError, Settings, Span, describe, written
from mcfish.core.surplus import ProductionCurve
from mcfish.population.areas import MAX_AREAS, Area
from mcfish.population.fishing import Fishing
from mcfish.population.recruitment import AnyRecruitment
from mcfish.population.year import MortalityRates, YearResult, step_year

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
    recruited: Array | None = None
    """(2, age, replicate): the share fully recruited at the year's start, and at its end."""


@dataclass(frozen=True)
class State:
    """What density can act through. Arrays are (replicate,)."""

    year_classes: Sequence[Array | None]
    """For each age, the recruits that its cohort began with; None for the starting state's."""
    n: Array = field(default_factory=lambda: np.zeros((1, 1, 1)))
    """(area, age, replicate) on 1 January."""
    n_before: Array = field(default_factory=lambda: np.zeros((1, 1, 1)))
    """The same a year earlier, and zero in the first year."""


class Dynamics:
    """One operating model over a block of replicates."""

    def rates(self, y: int, state: State) -> Rates:
        raise NotImplementedError

    def numbers(self, y: int, expected: Array) -> Array:
        """(area, age, replicate) on 1 January, given what survival and recruitment lead to."""
        return expected

    def step(self, y: int, n: Array, mortality: MortalityRates, rates: Rates) -> YearResult:
        return step_year(n, mortality)


class PopulationSettings(Settings):
    structure: ClassVar[Structure] = "age"
    fixed_keys: ClassVar[tuple[str, ...]] = ()
    """Those that do not apply to the model."""

    model: str
    years: Span
    ages: Span
    plus_group: bool = True
    seasons: int = Field(1, ge=1, le=52)
    m: ByAge
    f_before_spawning: ShareByAge = written(0)
    m_before_spawning: ShareByAge = written(0)
    recruitment: AnyRecruitment
    areas: dict[str, Area] = Field(default_factory=dict, max_length=MAX_AREAS)
    initial_n: ByAge | None = None
    """Numbers at age in the first year; by default the equilibrium of that year's rates."""
    initial_recruits: float | None = Field(None, gt=0)
    """The recruitment of that equilibrium; by default the one that replaces itself."""
    process_error: Noise | None = None
    """On the survivors of each year."""
    deviations: ByAge | None = None
    """Multiplies the numbers that survival gives on 1 January, a plus group's as a whole."""
    immigrants: ByAge | None = None
    """Numbers that are then added. Neither acts on recruits, or in the first year."""
    catch_equation: Literal["baranov", "stages"] = "baranov"
    survival: Literal["exponential", "catch"] = "exponential"
    """Whether survivors follow from F and M, or from taking the catch away at mid-year."""
    redraw_extinct: bool = False
    """True draws a replicate's history again if it ends with no fish."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        for key in sorted(self.model_fields_set.intersection(self.fixed_keys)):
            raise SettingError(key, f"does not apply to the {self.model} model")
        self.at_most_one("initial_n", "initial_recruits")
        for key, span, most in (("years", self.years, MAX_YEARS), ("ages", self.ages, MAX_AGES)):
            if not 2 <= len(span) <= most and (key == "years" or self.structure == "age"):
                raise SettingError(key, f"should span 2 to {most} {key}, not {describe(span)}")
        for key, usual in (("catch_equation", "baranov"), ("survival", "exponential")):
            if getattr(self, key) != usual and (self.areas or self.seasons > 1):
                raise SettingError(key, f'should be "{usual}" with areas or seasons')
        return self

    def initial(self, scope: Scope) -> Array | None:
        """(age, replicate): the first year's numbers, if they are given."""
        return None if self.initial_n is None else self.initial_n.on(scope)[0]

    def curve(self, scope: Scope) -> ProductionCurve | None:
        """The surplus production of a biomass model, with parameters as (year, replicate)."""
        return None

    def dynamics(self, fleets: Mapping[Key, Fishing], scope: Scope) -> Dynamics:
        """`scope` is that of this table, and the fleets come with their own keys."""
        raise NotImplementedError

    @property
    def lag(self) -> int:
        return self.ages.start if self.recruitment.lag is None else self.recruitment.lag

    @property
    def area_names(self) -> tuple[str, ...]:
        return tuple(self.areas) or ("",)
