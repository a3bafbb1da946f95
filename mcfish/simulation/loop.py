"""The closed loop: each year's advice decides the fishing that later assessments see."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mcfish.advice.advise import Advice, Passing, advise
from mcfish.advice.forecast.year import BaranovTerms, multiplier_to_catch
from mcfish.advice.rules.rule import Decision
from mcfish.core.equations import AGE
from mcfish.core.records import Array, Status, Texts, Truth
from mcfish.core.replicates import first_messages
from mcfish.core.schedules import Scope
from mcfish.core.settings import Key, overlap, positions
from mcfish.core.variables import CATALOGUE, OF_THE_STOCK
from mcfish.numerics.arrays import exprel, mean, ratio, stack, total
from mcfish.numerics.random import Draws
from mcfish.numerics.roots import rising_root
from mcfish.population.operating_model import OperatingModel, viable_draws
from mcfish.population.unit import Year
from mcfish.simulation.assessing import Assessment, Realisations
from mcfish.simulation.observer import Observer, Truths
from mcfish.simulation.truth import TrueStock
from mcfish.study.scenario import Scenario, StockPlan

_ESTIMATED = tuple(variable.name for variable in OF_THE_STOCK if "year" in variable.dims)


class Manager:
    """One stock's assessments and TACs. It is only ever shown the years that have passed."""

    def __init__(self, stock: StockPlan, draws: Draws) -> None:
        assert stock.loop is not None and stock.advice is not None
        self.stock, self._loop, self._rule = stock, stock.loop, stock.advice
        whole = Scope(stock.population.years, stock.population.ages, draws, stock.key)
        self.years = range(stock.loop.first_year, whole.years.stop)
        self.fished = range(self.years.start - (stock.loop.last_catch is not None), self.years.stop)
        """The years in which a catch, and not the fleets' schedules, decides F."""
        self._due: dict[int, list[int]] = {}
        for data_year in stock.data_years:
            # Those before the loop wait for its start, as the true points rest on the years to it.
            after = max(stock.assessed_after(data_year), self.years.start - 1)
            self._due.setdefault(after, []).append(data_year)
        self._implementation = stock.loop.implementation.on(
            replace(whole.at("loop"), years=self.years)
        )
        self._recorded = {}
        for name, fleet in stock.fleets.items():
            share = np.add(*fleet.shares_recorded(scope := whole.at("fleets", name)))
            self._recorded[scope.key] = np.broadcast_to(share, (len(whole.years), *share.shape[1:]))
        self._true_stock = TrueStock(stock)
        self._tacs: dict[int, Array] = {}
        self._may_transfer: dict[int, NDArray[np.bool_]] = {}
        self._accounts: dict[int, tuple[Array, Array]] = {}
        self._catches_before: dict[int, Array] = {}
        self._advice: dict[int, Advice] = {}
        self._kept: dict[str, dict[int, Array]] = {}
        self._latest: Assessment | None = None
        self._messages: Texts | None = None
        self._start_ssq: dict[str, Array] = {}

    def keep(self, name: str, year: int, values: Array) -> None:
        self._kept.setdefault(name, {})[year] = values

    def recorded_shares(self, year: int) -> dict[Key, Array]:
        """By fleet, what counts against the TAC: hidden catch and unrecorded discards do not."""
        y = self.stock.population.years.index(year)
        return {key: share[y] for key, share in self._recorded.items()}

    def recorded_catch(self, yields: Mapping[Key, Array], year: int) -> Array:
        shares = self.recorded_shares(year).items()
        return total(total(stack([yields[key] * share for key, share in shares])), AGE)

    def note_catch(self, yields: Mapping[Key, Array], year: int) -> None:
        catch = total(total(stack([yields[key] for key in self._recorded])), AGE)
        self.keep("realised_catch", year, catch)
        if self.stock.data_years.start <= year < self.years.start:
            self._catches_before[year] = self.recorded_catch(yields, year)
        if advice := self._advice.pop(year, None):
            self.keep("forecast_ssb_est", year + 1, advice.ssb_after(catch))

    def _set_for(self, year: int) -> int:
        return next(set_for for set_for in reversed(self._tacs) if set_for <= year)

    def _tac(self, year: int) -> Array:
        """A TAC stands until the next is set. Before the loop, catch stands in for TACs."""
        if year >= self.years.start:
            return self._tacs[self._set_for(year)]
        if year == self.years.start - 1 and isinstance(self._loop.last_tac, float):
            return np.full(1, self._loop.last_tac)
        return self._catches_before[year]

    def _account(self, year: int) -> tuple[Array, Array]:
        """The catch that is allowed after banking and borrowing, and what the next year owes."""
        tac, transfers = self._tac(year), self._loop.transfers
        if transfers is None or year < self.years.start:
            return tac, np.zeros(1)
        if year not in self._accounts:
            owed = self._account(year - 1)[1] if year > self.years.start else 0.0
            share = transfers.shares[self.years.index(year) % len(transfers.shares)]
            moved = np.where(self._may_transfer[self._set_for(year)], share * tac, 0.0)
            # A debt that the TAC cannot cover is carried on.
            allowed = tac + moved - owed
            self._accounts[year] = np.maximum(allowed, 0), moved - np.minimum(allowed, 0)
        return self._accounts[year]

    def assessments_after(self, year: int) -> list[int]:
        """The last catch years of those to make now that `year` has passed.

        One that sees an index of a later year waits for that, so the index has met that year's F.
        """
        return self._due.get(year, [])

    def catch_aimed_at(self, year: int) -> Array:
        if year < self.years.start:
            return np.full(1, self._loop.last_catch)
        self.keep("advised_catch", year, self._tac(year))
        return self._account(year)[0] * self._implementation[self.years.index(year), 0]

    def most_effort(self, f: Array) -> Array:
        """The factor that brings `f` (age, replicate) to the cap on mean F."""
        fbar = mean(f[positions(self.stock.fbar_ages, self.stock.population.ages)], AGE)
        return ratio(np.full(1, self._rule.max_f), fbar, otherwise=0.0)

    def assess(self, year: int, truths: Truths, observer: Observer, diagnostics: bool) -> None:
        previous = self._latest.estimate if self._latest else None
        diagnostics &= year == self.stock.data_years[-1]
        self._latest = Assessment(self._true_stock, truths, observer, year, previous, diagnostics)

    def note_fit(self, year: int) -> None:
        assert self._latest is not None
        fit = self._latest.estimate
        if fit.messages is not None:
            dated = np.where(fit.messages == "", "", f"data to {year}: " + fit.messages)
            self._messages = first_messages(self._messages, dated)
        self.keep("fit_status", year, fit.status.astype(float))
        for name in _ESTIMATED:
            # A copy, or the whole fit would be kept alive.
            self.keep(f"{name}_est", year, getattr(fit, name)[-1].copy())
        for name, values in fit.log_se.items():
            if name in _ESTIMATED:
                self.keep(f"{name}_log_se", year, values[-1].copy())
        for name, each in fit.statistics.items():
            if each.dims == ("year",):
                self.keep(CATALOGUE[name].estimated_name, year, each.values[-1].copy())
        if year < self.years.start and "index_ssq" in fit.statistics:
            self._start_ssq["start_index_ssq"] = fit.statistics["index_ssq"].values

    def set_tacs(self, data_year: int) -> None:
        """One decision for each assessment. The first one's holds for any years before its own."""
        own, decided = data_year + self._loop.lag, None
        for year in overlap(range(own if self._tacs else self.years.start, own + 1), self.years):
            decided = self._set_tac(year, data_year, decided)

    def _set_tac(self, year: int, data_year: int, decided: Decision | None) -> Decision:
        """Where the fit or its advice fails, the last TAC stands."""
        assert self._latest is not None
        standing = self._tac(year - 1)
        last_tac = standing if self._tacs or self._loop.has_tac_in_force else None
        assumed = self._loop.intermediate
        between: list[Passing] = [
            self._account(passing)[0] if assumed == "tac" else assumed
            for passing in range(data_year + 1, year)
        ]
        now, fit = self._latest, self._latest.estimate
        advice = advise(
            lambda: now.data, fit, lambda: now.points, self._rule, between, last_tac, decided
        )
        now.fail(advice)
        failed = ~((advice.tac >= 0) & np.isfinite(advice.tac))
        if self._rule.rests_on_the_fit:
            failed = failed | (fit.status == Status.FAILED)
        self._advice[year], self._tacs[year] = advice, np.where(failed, standing, advice.tac)
        if transfers := self._loop.transfers:
            allowed = transfers.allowed(advice, self._tacs[year], now.points)
            self._may_transfer[year] = allowed & ~failed
        self.keep("fallback", year, np.where(failed, 1.0, 0.0))
        return advice.decision

    def realisations(self, truth: Truth) -> Realisations:
        assert self._latest is not None
        self._kept["fallback"] = dict.fromkeys(self.years, np.zeros(1)) | self._kept["fallback"]
        by_year = {}
        for name, kept in self._kept.items():
            absent = np.full(1, Status.NOT_RUN if name == "fit_status" else np.nan)
            by_year[name] = stack([kept.get(year, absent) for year in truth.years])
        last = self._latest.realisations(truth)
        estimate = replace(last.estimate, messages=self._messages)
        return replace(last, estimate=estimate, by_year=by_year | self._start_ssq)


def _by_stock(managers: Sequence[Manager], factors: Array) -> dict[Key, Array]:
    rows = np.broadcast_to(factors, (len(managers), factors.shape[-1]))
    return {manager.stock.key: row for manager, row in zip(managers, rows, strict=True)}


def _baranov_terms(
    model: OperatingModel, scheduled: Mapping[str, Year], shares: Mapping[Key, Array]
) -> BaranovTerms:
    yields, f, m = model.catch_terms(scheduled, shares)
    return BaranovTerms(yields / exprel(-f - m), f, m)


def _by_trial(
    model: OperatingModel, managers: Sequence[Manager], year: int, aims: Array, highest: Array
) -> Array:
    """For any population. No fishery's catch depends on another's F, so all are sought at once."""

    def excess(factors: Array) -> Array:
        yields = model.yields(model.preview(_by_stock(managers, factors)))
        return stack([manager.recorded_catch(yields, year) for manager in managers]) - aims

    return rising_root(excess, highest)


def _multipliers(model: OperatingModel, managers: Sequence[Manager], year: int) -> dict[Key, Array]:
    """The factors on scheduled F that take each stock's catch, up to its cap on F."""
    if not managers:
        return {}
    scheduled = model.preview()
    highest = stack(
        [
            manager.most_effort(model.fishery_f(scheduled, manager.stock.name))
            for manager in managers
        ]
    )
    aims = stack([manager.catch_aimed_at(year) for manager in managers])
    if model.follows_baranov:
        terms = (
            _baranov_terms(model, scheduled, manager.recorded_shares(year)) for manager in managers
        )
        factors = stack([*map(multiplier_to_catch, terms, aims, highest)])
    else:
        factors = _by_trial(model, managers, year, aims, highest)
    for manager, capped in zip(managers, (factors == highest) & (aims > 0), strict=True):
        manager.keep("capped", year, capped * 1.0)
    return _by_stock(managers, factors)


def close_loop(
    scenario: Scenario, draws: Draws, observer: Observer, diagnostics: bool
) -> tuple[Truths, dict[str, Realisations]]:
    """The history, and the results of the stocks that have a loop."""
    managers = [Manager(stock, draws) for stock in scenario.stocks.values() if stock.loop]
    years = scenario.stock.population.years
    # A history that dies out is drawn again, if the study says so; one that advice kills is not.
    before = years.index(min(manager.fished.start for manager in managers))
    model = OperatingModel(scenario.operating, viable_draws(scenario.operating, draws, before))
    for year in years:
        multipliers = _multipliers(
            model, [manager for manager in managers if year in manager.fished], year
        )
        yields = model.yields(model.advance(multipliers))
        due = [(manager, last) for manager in managers for last in manager.assessments_after(year)]
        truths = model.truths() if due else {}
        for manager in managers:
            manager.note_catch(yields, year)
        for manager, data_year in due:
            manager.assess(data_year, truths, observer, diagnostics)
            manager.set_tacs(data_year)
            manager.note_fit(data_year)
    truths = model.truths()
    return truths, {
        manager.stock.name: manager.realisations(truths[manager.stock.name]) for manager in managers
    }
