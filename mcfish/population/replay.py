"""A population that repeats a given history, whatever the fishing."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcfish.core.pooling import map_biology
from mcfish.core.records import Array, Biology, Structure
from mcfish.core.schedules import ByAge, ByYear, Scope, ShareByAge
from mcfish.core.settings import Key, SettingError, written
from mcfish.numerics.arrays import exp, log, ratio, stack, total
from mcfish.population.fishing import Fishing
from mcfish.population.recruitment import AnyRecruitment
from mcfish.population.settings import Dynamics, PopulationSettings, Rates, State
from mcfish.population.year import MortalityRates, YearResult, partial_f


class ReplaySettings(PopulationSettings):
    """The history is `n` at age, or `recruits` and `abundance`, or `biomass`."""

    fixed_keys: ClassVar[tuple[str, ...]] = (
        *("seasons", "recruitment", "areas", "catch_equation", "survival", "process_error"),
        *("initial_n", "initial_recruits", "redraw_extinct", "deviations", "immigrants"),
    )

    model: Literal["replay"] = "replay"
    recruitment: AnyRecruitment = Field({"recruits": 0, "lag": 1}, exclude=True)  # type: ignore[assignment]
    m: ByAge = written(0)
    weight: ByAge = written(1)
    maturity: ShareByAge = written(1)
    n: ByAge | None = None
    recruits: ByYear | None = None
    abundance: ByYear | None = None
    biomass: ByYear | None = None
    final_biomass: float | None = Field(None, ge=0)
    """That after the last year, whose F needs it. By default the surplus production of the year
    before is repeated."""
    catch_n: ByAge | None = None
    """With `n`."""
    catch: ByYear | None = None
    """Otherwise: the total, in numbers or in weight."""
    survivors: ByYear | None = None
    """With `abundance`: the fish of both stages at each year's end, from which F then follows."""

    @model_validator(mode="before")
    @classmethod
    def _classes(cls, table: object) -> Any:
        if not isinstance(table, dict) or "n" in table:
            return table
        if "ages" in table:
            raise SettingError("ages", "goes with n, the numbers at age")
        classes = {"ages": [0, 0]} if "biomass" in table else {"ages": [0, 1], "maturity": [0, 1]}
        return classes | table

    @model_validator(mode="after")
    def _one_history(self) -> Self:
        self.exactly_one("n", "abundance", "biomass")
        self.exactly_one("catch_n", "catch")
        if (self.recruits is None) != (self.abundance is None):
            raise SettingError((), "needs both recruits and abundance, or neither")
        if self.final_biomass is not None and self.biomass is None:
            raise SettingError("final_biomass", "goes with biomass")
        if self.survivors is not None and self.abundance is None:
            raise SettingError("survivors", "goes with abundance")
        if (self.n is None) != (self.catch_n is None):
            raise SettingError((), "takes catch_n with n, and otherwise catch")
        return self

    @property
    def structure(self) -> Structure:  # type: ignore[override]
        return "age" if self.n else "biomass" if self.biomass else "stage"

    def numbers(self, scope: Scope) -> Array:
        if self.recruits and self.abundance:
            return stack(
                [each.on(scope)[:, 0] for each in (self.recruits, self.abundance)]
            ).swapaxes(0, 1)
        return (self.n or self.biomass).on(scope)  # type: ignore[union-attr]

    def initial(self, scope: Scope) -> Array:
        return self.numbers(scope)[0]

    def dynamics(self, fleets: Mapping[Key, Fishing], scope: Scope) -> "ReplayDynamics":
        return ReplayDynamics(self, len(fleets), scope)


class ReplayDynamics(Dynamics):
    """F is that of a catch taken at mid-year, and the fleets share it as they share scheduled F."""

    def __init__(self, settings: ReplaySettings, fleets: int, scope: Scope) -> None:
        self._n, self._fleets, weight = settings.numbers(scope), fleets, settings.weight.on(scope)
        if settings.catch_n:
            self._catch = settings.catch_n.on(scope)
        else:
            assert settings.catch is not None
            self._catch = settings.catch.on(scope) * ratio(self._n, total(self._n, 1)[:, None], 0.0)
        self._in_weight, self._final = settings.structure == "biomass", settings.final_biomass
        self._survivors = settings.survivors.on(scope) if settings.survivors else None
        names = ("m", "maturity", "f_before_spawning", "m_before_spawning")
        by_age = {name: getattr(settings, name).on(scope) for name in names}
        self._biology = Biology(stock_wt=weight, catch_wt=weight, **by_age)

    def numbers(self, y: int, expected: Array) -> Array:
        return self._n[y][None]

    def rates(self, y: int, state: State) -> Rates:
        biology = map_biology(self._biology, lambda values: values[y])
        by_fleet = np.ones((self._fleets, 1, len(biology.m), 1))
        return Rates(biology, by_fleet, by_fleet * biology.catch_wt)

    def _biomass_after(self, y: int) -> Array:
        if y + 1 < len(self._n):
            return self._n[y + 1]
        if self._final is not None:
            return np.full((1, 1), self._final)
        production = self._n[y] - self._n[y - 1] + self._catch[y - 1]
        return np.maximum(self._n[y] + production - self._catch[y], 0)

    def step(self, y: int, n: Array, mortality: MortalityRates, rates: Rates) -> YearResult:
        whole, catch, half = total(n), self._catch[y], exp(-mortality.m / 2)
        if self._in_weight:
            after = self._biomass_after(y)
            f = ratio(catch, (whole + after) / 2, otherwise=0.0)
        else:
            after = np.maximum(whole * half - catch, 0) * half
            if self._survivors is not None:
                after = self._survivors[y] * ratio(whole, total(whole), otherwise=0.0)
            f = -log(ratio(after, whole * half * half, otherwise=1.0))
        scheduled = total(partial_f(mortality), axis=1)
        by_fleet = catch * ratio(scheduled, total(scheduled), otherwise=1 / self._fleets)
        return YearResult(after * ratio(n, whole, 0.0), by_fleet[:, None], f, stack([f] * len(n)))
