"""A population of any operating model, which starts at equilibrium and advances year by year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from mcfish.core.equations import AGE, grow_older, spawning_weight
from mcfish.core.pooling import weighted_mean
from mcfish.core.records import Areas, Array, Biology, Fishery, Lengths, Truth
from mcfish.numerics.arrays import ratio, stack, total
from mcfish.numerics.random import Draws
from mcfish.population.areas import geography
from mcfish.population.fishing import Fishing
from mcfish.population.settings import PopulationSettings, Rates
from mcfish.population.year import Fate, Forces, live_year


@dataclass(frozen=True)
class Year:
    n: Array
    """(area, age, replicate)"""
    rates: Rates
    fate: Fate

    @property
    def spawners(self) -> Array:
        """(age, replicate): each age's part of the SSB."""
        return total(self.n * spawning_weight(self.fate.f_by_area, self.rates.biology))


class Conditions:
    """All that acts on a population, in every year. It holds no fish."""

    def __init__(
        self, settings: PopulationSettings, fleets: Mapping[str, Fishing], draws: Draws | None
    ) -> None:
        scope = settings.scope(draws)
        self.dynamics = settings.dynamics(fleets, draws)
        self.geography = geography(settings.areas, scope)
        self.pressures = {
            name: fleet.pressure(
                replace(scope, key=("fleets", name)), settings.area_names, settings.seasons
            )
            for name, fleet in fleets.items()
        }
        self._f, self._by_area, self._by_season = (
            stack([getattr(each, name) for each in self.pressures.values()])
            for name in ("f", "by_area", "by_season")
        )

    def year(self, y: int, n: Array, year_classes: Sequence[Array | None]) -> Year:
        rates = self.dynamics.rates(y, year_classes)
        forces = Forces(
            f=self._f[:, y, 0],
            selectivity=rates.selectivity,
            by_area=self._by_area[:, :, y],
            by_season=self._by_season,
            m=rates.biology.m,
            migration=self.geography.migration[:, :, y],
        )
        return Year(n, rates, live_year(n, forces))


def _numbers_per_recruit(conditions: Conditions, settings: PopulationSettings) -> Array:
    """(area, age, 1): the equilibrium of the first year's rates, with one recruit a year."""
    areas, ages = len(settings.area_names), len(settings.ages)
    # One fish of each age, with the replicate axis standing for the area that it starts in.
    one_fish = np.broadcast_to(np.eye(areas)[:, None], (areas, ages, areas))
    survival = conditions.year(0, one_fish, [None] * ages).fate.survivors.swapaxes(0, 1)
    n = [conditions.geography.recruit_shares[:, 0, 0, 0]]
    for age in range(ages - 1):
        n.append(survival[age] @ n[-1])
    if settings.plus_group and np.isfinite(survival[-1]).all():
        if np.abs(np.linalg.eigvals(survival[-1])).max() < 1 - 1e-12:
            n[-1] = np.linalg.solve(np.eye(areas) - survival[-1], n[-1])
        elif settings.initial_n is None:
            raise (
                settings.scope().at("m").fail("the plus group has no mortality, so give initial_n")
            )
    return np.array(n).T[..., None]


def starting_state(settings: PopulationSettings, fleets: Mapping[str, Fishing]) -> Year:
    """The first year without noise, which also stands for the years before it.

    Every schedule of the population is evaluated on the way, so this also shows its mistakes.
    """
    scope, conditions = settings.scope(), Conditions(settings, fleets, None)
    of_recruitment, founders = scope.at("recruitment"), [None] * len(settings.ages)
    curve = settings.recruitment.in_year(of_recruitment, 0)
    settings.recruitment.with_error(np.ones(1), of_recruitment)
    per_recruit = conditions.year(0, _numbers_per_recruit(conditions, settings), founders)
    if settings.lag == 0 and per_recruit.spawners[0].any():
        raise of_recruitment.at("lag").fail("can be 0 only if the first age does not spawn")
    if settings.initial_n is not None:
        return conditions.year(0, _spread(settings.initial_n.on(scope)[0], per_recruit.n), founders)
    ssb_per_recruit = total(per_recruit.spawners, AGE)
    with np.errstate(all="ignore"):
        recruits = settings.initial_recruits or curve.equilibrium(ssb_per_recruit)
    if not np.all((recruits > 0) & np.isfinite(recruits)):
        raise of_recruitment.fail(
            f"has no equilibrium at the first year's {ssb_per_recruit[0]:.3g} of SSB per recruit; "
            "change the curve or F, or give population.initial_recruits"
        )
    return conditions.year(0, recruits * per_recruit.n, founders)


def _spread(n: Array, like: Array) -> Array:
    """Numbers at age, divided among the areas as `like` is."""
    return n * ratio(like, total(like), otherwise=1 / len(like))


class Population:
    """One stock over a block of replicates."""

    def __init__(
        self, settings: PopulationSettings, fleets: Mapping[str, Fishing], draws: Draws | None
    ) -> None:
        scope, start = settings.scope(draws), starting_state(settings, fleets)
        self._settings = settings
        self._conditions = Conditions(settings, fleets, draws)
        self._recruits = settings.recruitment.by_year(scope.at("recruitment"))
        self._start, self._ssb_before = start.n, total(start.spawners, AGE)
        if settings.initial_n is not None:
            self._start = _spread(settings.initial_n.on(scope)[0], start.n)
        self._year_classes: list[Array | None] = [None] * len(settings.ages)
        self._ssb: list[Array] = []
        self._years: list[Year] = []

    def advance(self) -> None:
        """Live through the next year."""
        settings, y = self._settings, len(self._years)
        n = (
            grow_older(self._years[-1].fate.survivors, 0.0, settings.plus_group)
            if y
            else self._start
        )
        if y or (settings.initial_n is None and settings.initial_recruits is None):
            n = self._with_recruits(y, n)
        year = self._conditions.year(y, n, self._year_classes)
        self._years.append(year)
        self._ssb.append(total(year.spawners, AGE))

    def _with_recruits(self, y: int, older: Array) -> Array:
        lag, older_classes = self._settings.lag, self._year_classes[:-1]
        if lag == 0:
            parents = total(self._conditions.year(y, older, [None, *older_classes]).spawners, AGE)
        else:
            parents = self._ssb[y - lag] if y >= lag else self._ssb_before
        recruits = self._recruits(y, parents)
        self._year_classes = [recruits[0], *older_classes]
        by_area = recruits * self._conditions.geography.recruit_shares[:, y]
        n = np.array(np.broadcast_to(older, np.broadcast_shapes(older.shape, by_area.shape)))
        n[:, :1] = by_area
        return n

    def truth(self) -> Truth:
        """The years lived so far."""
        settings, years = self._settings, self._years
        areas = Areas(
            settings.area_names,
            stack([year.n for year in years]),
            stack([year.fate.survivors for year in years]),
        )
        fleets = self._fisheries()
        biology = {
            each.name: stack([getattr(year.rates.biology, each.name) for year in years])
            for each in fields(Biology)
        }
        weights, catches = (
            [getattr(f, name) for f in fleets.values()] for name in ("catch_wt", "catch_n")
        )
        return Truth(
            years=settings.years[: len(years)],
            ages=settings.ages,
            plus_group=settings.plus_group,
            n=total(areas.n, axis=1),
            f=stack([year.fate.f for year in years]),
            survivors=total(areas.survivors, axis=1),
            ssb=stack(self._ssb),
            biology=Biology(
                **biology | {"catch_wt": weighted_mean(stack(weights), stack(catches), 0)}
            ),
            fleets=fleets,
            areas=areas,
            lengths=_joined([year.rates.lengths for year in years if year.rates.lengths]),
        )

    def _fisheries(self) -> dict[str, Fishery]:
        catch = stack([year.fate.catch_n for year in self._years])
        weight = stack([year.rates.catch_wt for year in self._years])
        return {
            name: Fishery(
                catch_n=total(catch[:, at], axis=1),
                catch_wt=weighted_mean(weight[:, at], catch[:, at], axis=1),
                effort=pressure.effort[: len(catch)],
                catch_by_season=catch[:, at],
            )
            for at, (name, pressure) in enumerate(self._conditions.pressures.items())
        }


def _joined(years: Sequence[Lengths]) -> Lengths | None:
    if not years:
        return None
    return replace(
        years[0],
        in_stock=stack([year.in_stock for year in years]),
        mature=stack([year.mature for year in years]),
        in_catch={
            name: stack([year.in_catch[name] for year in years]) for name in years[0].in_catch
        },
    )


def simulate(
    settings: PopulationSettings, fleets: Mapping[str, Fishing], draws: Draws | None
) -> Truth:
    """The whole history, with each fleet fishing as its settings say."""
    with np.errstate(over="ignore", invalid="ignore"):
        population = Population(settings, fleets, draws)
        for _ in settings.years:
            population.advance()
        return population.truth()
