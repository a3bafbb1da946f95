"""What every operating model has in common, and the loop that advances it a year at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from mcfish.core.equations import AGE, grow_older, numbers_per_recruit
from mcfish.core.pooling import weighted_mean
from mcfish.core.records import Array, Biology, Fishery, Truth
from mcfish.core.schedules import ByAge, Scope
from mcfish.core.settings import SettingError, Settings, Span, describe
from mcfish.numerics.arrays import stack, total
from mcfish.numerics.random import Draws
from mcfish.population.fishing import Fishing, Pressure
from mcfish.population.recruitment import AnyRecruitment

MAX_YEARS = 1000
MAX_AGES = 200


@dataclass(frozen=True)
class Year:
    """What happens to the fish in one year. Arrays are (age, replicate)."""

    f: Array
    survivors: Array
    spawners: Array
    """Each age's part of the SSB."""
    biology: Biology
    catch_n: Mapping[str, Array]
    catch_wt: Mapping[str, Array]


class Dynamics(Protocol):
    def year(self, y: int, n: Array, full_f: Mapping[str, Array]) -> Year:
        """Year `y` for the numbers `n` on 1 January and each fleet's F. It changes no state."""


class PopulationSettings(Settings):
    model: str
    years: Span
    ages: Span
    plus_group: bool = True
    m: ByAge
    recruitment: AnyRecruitment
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

    def dynamics(self, fleets: Mapping[str, Fishing], draws: Draws | None) -> Dynamics:
        raise NotImplementedError

    @property
    def lag(self) -> int:
        return self.ages.start if self.recruitment.lag is None else self.recruitment.lag


def _pressures(
    settings: PopulationSettings, fleets: Mapping[str, Fishing], draws: Draws | None
) -> dict[str, Pressure]:
    return {
        name: fleet.pressure(Scope(settings.years, settings.ages, draws, ("fleets", name)))
        for name, fleet in fleets.items()
    }


def starting_state(
    settings: PopulationSettings, fleets: Mapping[str, Fishing]
) -> tuple[Array, Array]:
    """The first year's numbers, and the SSB of the years before it, both without noise.

    Every schedule of the population is evaluated on the way, so this also shows its mistakes.
    """
    scope = Scope(settings.years, settings.ages, key=("population",))
    dynamics = settings.dynamics(fleets, None)
    full_f = {name: each.f[0] for name, each in _pressures(settings, fleets, None).items()}
    parameters = [each[0] for each in settings.recruitment.parameters(scope.at("recruitment"))]
    settings.recruitment.with_error(np.ones(1), scope.at("recruitment"))
    one_fish = dynamics.year(0, np.ones((len(settings.ages), 1)), full_f)
    if settings.lag == 0 and one_fish.spawners[0].any():
        raise scope.at("recruitment", "lag").fail("can be 0 only if the first age does not spawn")
    if settings.initial_n is not None:
        n = settings.initial_n.on(scope)[0]
        return n, total(n * one_fish.spawners, AGE)
    per_recruit = numbers_per_recruit(one_fish.survivors, settings.plus_group)
    if not np.isfinite(per_recruit).all():
        raise scope.at("m").fail("the plus group has no mortality, so give initial_n")
    ssb_per_recruit = total(per_recruit * one_fish.spawners, AGE)
    with np.errstate(all="ignore"):
        recruits = settings.initial_recruits or settings.recruitment.equilibrium(
            ssb_per_recruit, *parameters
        )
    if not np.all((recruits > 0) & np.isfinite(recruits)):
        raise scope.at("recruitment").fail(
            f"has no equilibrium at the first year's {ssb_per_recruit[0]:.3g} of SSB per recruit; "
            "change the curve or F, or give population.initial_recruits"
        )
    return recruits * per_recruit, (recruits * ssb_per_recruit).reshape(1)


class Population:
    """One stock over a block of replicates."""

    def __init__(
        self, settings: PopulationSettings, fleets: Mapping[str, Fishing], draws: Draws | None
    ) -> None:
        scope = Scope(settings.years, settings.ages, draws, ("population",))
        self._settings = settings
        self._dynamics = settings.dynamics(fleets, draws)
        self._pressures = _pressures(settings, fleets, draws)
        self._recruits = settings.recruitment.by_year(scope.at("recruitment"))
        self._start, self._ssb_before = starting_state(settings, fleets)
        if settings.initial_n is not None:
            self._start = settings.initial_n.on(scope)[0]
        self._n: list[Array] = []
        self._ssb: list[Array] = []
        self._years: list[Year] = []

    def advance(self) -> None:
        """Live through the next year."""
        y = len(self._years)
        full_f = {name: each.f[y] for name, each in self._pressures.items()}
        n = self._numbers(y, full_f)
        year = self._dynamics.year(y, n, full_f)
        self._n.append(n)
        self._years.append(year)
        self._ssb.append(total(year.spawners, AGE))

    def _numbers(self, y: int, full_f: Mapping[str, Array]) -> Array:
        settings = self._settings
        if y == 0 and settings.initial_n is not None:
            return self._start
        older = (
            grow_older(self._years[-1].survivors, 0.0, settings.plus_group) if y else self._start
        )
        if settings.lag == 0:
            parents = total(self._dynamics.year(y, older, full_f).spawners, AGE)
        else:
            parents = self._ssb[y - settings.lag] if y >= settings.lag else self._ssb_before
        recruits = self._recruits(y, parents)
        n = np.array(np.broadcast_to(older, np.broadcast_shapes(older.shape, recruits.shape)))
        n[:1] = recruits
        return n

    def truth(self) -> Truth:
        """The years lived so far."""
        settings, years = self._settings, self._years
        fleets = {
            name: Fishery(
                catch_n=stack([year.catch_n[name] for year in years]),
                catch_wt=stack([year.catch_wt[name] for year in years]),
                effort=pressure.effort[: len(years)],
            )
            for name, pressure in self._pressures.items()
        }
        biology = {
            each.name: stack([getattr(year.biology, each.name) for year in years])
            for each in fields(Biology)
        }
        return Truth(
            years=settings.years[: len(years)],
            ages=settings.ages,
            plus_group=settings.plus_group,
            n=stack(self._n),
            f=stack([year.f for year in years]),
            survivors=stack([year.survivors for year in years]),
            ssb=stack(self._ssb),
            biology=Biology(**biology | {"catch_wt": _catch_weight(fleets)}),
            fleets=fleets,
        )


def _catch_weight(fleets: Mapping[str, Fishery]) -> Array:
    weights = [fleet.catch_wt for fleet in fleets.values()]
    if len(weights) == 1:
        return weights[0]
    return weighted_mean(stack(weights), stack([fleet.catch_n for fleet in fleets.values()]), 0)


def simulate(
    settings: PopulationSettings, fleets: Mapping[str, Fishing], draws: Draws | None
) -> Truth:
    """The whole history, with each fleet fishing as its settings say."""
    population = Population(settings, fleets, draws)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in settings.years:
            population.advance()
        return population.truth()
