"""One assessment of one stock, beside the truth that it aims at."""

import functools
from dataclasses import replace

import numpy as np

from mcfish.advice.advise import ADVISED, Advice, advise
from mcfish.advice.points.reference_points import ReferencePoints, Units
from mcfish.advice.points.settings import PointSettings
from mcfish.assessment.csa import recruit_age
from mcfish.assessment.selection import peel, select
from mcfish.core.equations import sum_of_products
from mcfish.core.records import Array, Data, Estimate, Labelled, Truth
from mcfish.core.replicates import with_failures
from mcfish.core.schedules import Scope
from mcfish.numerics.arrays import mean, ratio, stack
from mcfish.numerics.random import Draws
from mcfish.observation.mixed_survey import MixedSamples
from mcfish.simulation.perfect import as_biomass, as_stages, perfect_view, with_true_curve
from mcfish.simulation.records import Conclusions, Realisations
from mcfish.study.scenario import Scenario, StockPlan

Truths = dict[str, Truth]
"""By stock."""


class Observer:
    """All the monitoring of a scenario, over a block of replicates."""

    def __init__(self, scenario: Scenario, draws: Draws) -> None:
        population, operating, self._draws = scenario.stock.population, scenario.operating, draws
        self._arbitrary_units = not scenario.has_real_source
        self._mixed = []
        for name, survey in scenario.mixed_surveys.items():
            whole = Scope(population.years, population.ages, key=("mixed_surveys", name))
            shares = survey.shares([*operating.populations], [*scenario.stocks], whole)
            self._mixed.append(MixedSamples(survey, shares, replace(whole, draws=draws)))

    def data(self, stock: StockPlan, truths: Truths, last_year: int) -> Data:
        """What the stock's estimator is given, when the data end with `last_year`."""
        data = stock.monitoring.observe(truths[stock.name], self._draws)
        # In an open loop an index can run past the assessed catch.
        surveyed = last_year if stock.loop else data.years[-1]
        mixed = (each.indices(truths, surveyed).get(stock.name) for each in self._mixed)
        indices = (*data.indices, *filter(None, mixed))
        data = replace(data, indices=indices, arbitrary_units=self._arbitrary_units)
        data = select(data, stock.assessment, self._draws, stock.key)
        return peel(data, data.years[-1] - last_year) if last_year < data.years[-1] else data


class Assessment:
    """Whatever needs the truth or a second fit is worked out only if it is asked for."""

    def __init__(
        self,
        stock: StockPlan,
        truth: Truth,
        data: Data,
        previous: Estimate | None = None,
        diagnostics: bool = False,
    ) -> None:
        self._stock, self._truth, self.data = stock, truth, data
        estimator, settings = stock.estimator, stock.assessment
        average_years = stock.advice.average_years if stock.advice else 1
        self._points = stock.reference_points or PointSettings(average_years=average_years)
        if estimator is None:
            self.estimate = self._true_view(data.years)
        elif estimator.refit and previous:
            self.estimate = estimator.refit(data, settings, previous, diagnostics)
        else:
            self.estimate = estimator.fit(data, settings, diagnostics)

    def _true_view(self, years: range, truth: Truth | None = None) -> Estimate:
        stock, population = self._stock, self._stock.population
        view = perfect_view(
            truth or self._truth, replace(stock.window, years=years), stock.fbar_ages
        )
        if curve := population.curve(Scope(population.years, population.ages)):
            last = population.years.index(self.data.years[-1])
            r, k = (np.asarray(each)[last] for each in curve[:2])
            return with_true_curve(view, curve._replace(r=r, k=k))
        return view

    def _as_estimated(self, view: Estimate, truth: Truth) -> Estimate:
        """The truth, with F, recruits and catchability as the method means them."""
        if self.estimate.structure == "biomass" != truth.structure:
            view = as_biomass(view, truth)
        elif self.estimate.structure == "stage" and self._stock.estimator:
            view = as_stages(view, truth, recruit_age(self.data, self._stock.assessment))  # type: ignore[arg-type]
        if "q" not in self.estimate.statistics:
            return view
        q = np.array([[self._true_q(index.name)] for index in self.data.indices])
        return replace(view, statistics={**view.statistics, "q": Labelled(("fleet",), q, "q")})

    def _true_q(self, name: str) -> float:
        """NaN unless the index is a survey with one catchability, apart from its noise."""
        if (survey := self._stock.surveys.get(name)) is None:
            return np.nan
        q = survey.q.compact(survey.own_scope(Scope(self._truth.years, self._truth.ages)))
        return float(q.flat[0]) if np.ptp(q) == 0 else np.nan

    @functools.cached_property
    def reference_fit(self) -> Estimate:
        estimator, points = self._stock.estimator, self._points
        if estimator is None or not points.needs_own_fit:
            return self.estimate
        return estimator.fit(peel(self.data, points.leave_out_years), self._stock.assessment, False)

    @property
    def _lag(self) -> int:
        """From spawning to the first assessed age."""
        population = self._stock.population
        return population.lag + self._stock.window.ages.start - population.ages.start

    @functools.cached_property
    def true_points(self) -> ReferencePoints:
        population, years, curve = self._stock.population, self.data.years, None
        if self._stock.loop:
            # A limit such as Bloss must not sink with the stock whose risk it measures.
            years = range(years.start, self._stock.loop.first_year)
        years = years[: len(years) - self._points.leave_out_years]
        # The true curve gives fish of the population's first age, which may not be assessed.
        if self._stock.window.ages.start == population.ages.start:
            scope = Scope(population.years, population.ages)
            curve = population.recruitment.in_year(scope, population.years.index(years[-1]))
        return ReferencePoints(
            self._true_view(years), self._points, self._lag, curve, self._units()
        )

    def _units(self) -> Units:
        """The truth's F and SSB for one of the method's, where the two mean different things."""
        if self.estimate.structure == self._truth.structure:
            return Units()
        true = self._true_view(self.data.years)
        meant, last = (
            self._as_estimated(true, self._truth),
            slice(-self._points.current_years, None),
        )
        f = ratio(mean(true.fbar[last]), mean(meant.fbar[last]), otherwise=1.0)
        return Units(
            f, true.ssb[-1] / meant.biomass[-1] if self.estimate.structure == "biomass" else 1.0
        )

    @functools.cached_property
    def points(self) -> ReferencePoints:
        """Those by which the assessment is judged."""
        if self._points.basis == "truth" or self._stock.estimator is None:
            return self.true_points
        return ReferencePoints(self.reference_fit, self._points, self._lag)

    def _conclude(self, view: Estimate, points: ReferencePoints) -> Conclusions:
        stock = self._stock
        rule = None if stock.loop else stock.advice
        advice = advise(self.data, view, points, rule) if rule else None
        found = points.status(view) if stock.reference_points else {}
        found |= {name: getattr(advice, name) for name in ADVISED if advice}
        return Conclusions(
            {name: points.units.undo(name, each) for name, each in found.items()}, advice
        )

    def fail(self, advice: Advice) -> None:
        """Where a user's own rule raised an exception, the fit counts as failed."""
        self.estimate = with_failures(self.estimate, advice.messages)

    def realisations(self, truth: Truth) -> Realisations:
        """`truth` is the whole history, of which this assessment may have seen a part."""
        true = whole = self._true_view(self.data.years)
        if self.data.years != truth.years:
            whole = replace(self._true_view(truth.years, truth), survivors=true.survivors)
        whole = self._as_estimated(whole, truth)
        conclusions = (
            self._conclude(true, self.true_points),
            self._conclude(self.estimate, self.points),
        )
        for advice in filter(None, (each.advice for each in reversed(conclusions))):
            self.fail(advice)
        by_year = self._forecast(truth, conclusions[1].advice)
        return Realisations(
            self.data, whole, self.estimate, self.reference_fit, *conclusions, by_year
        )

    def _forecast(self, truth: Truth, advice: Advice | None) -> dict[str, Array]:
        if advice is None or (year := self._stock.forecast_year) is None:
            return {}
        y = truth.years.index(year)
        catch = sum(
            sum_of_products(f.catch_n[y - 1], f.catch_wt[y - 1]) for f in truth.fleets.values()
        )
        ssb = advice.ssb_after(np.asarray(catch))
        return {
            "forecast_ssb_est": stack(
                [ssb if each == year else ssb * np.nan for each in truth.years]
            )
        }
