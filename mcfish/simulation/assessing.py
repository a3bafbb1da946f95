"""One assessment of one stock, beside the truth that it aims at."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mcfish.advice.advise import ADVISED, Advice, advise
from mcfish.advice.points.reference_points import ReferencePoints, Units
from mcfish.advice.points.settings import PointSettings
from mcfish.core.equations import sum_of_products
from mcfish.core.records import Array, Biology, Data, Estimate, Labelled, Truth
from mcfish.core.replicates import with_failures
from mcfish.core.schedules import Scope
from mcfish.numerics.arrays import mean, ratio, stack
from mcfish.simulation.observer import Observer, Truths
from mcfish.simulation.truth import TrueStock, as_biomass, as_stages
from mcfish.study.scenario import StockPlan


@dataclass(frozen=True)
class Conclusions:
    """What follows from one view of the stock."""

    status: Mapping[str, Array]
    """Reference points, classes and advised amounts, as (replicate,)."""
    advice: Advice | None


@dataclass(frozen=True)
class Realisations:
    """One stock over some replicates. In a closed loop, all but `by_year` is of the last fit."""

    data: Data
    """What the estimator was given."""
    true: Estimate
    """The truth on the assessed ages, in all of the population's years."""
    estimate: Estimate
    reference_fit: Estimate
    """The fit that reference points come from, which may leave out the last years."""
    from_truth: Conclusions
    from_estimate: Conclusions
    by_year: Mapping[str, Array] = field(default_factory=dict)
    """Results over all the population's years, by their names in the store."""
    diagnosed: Mapping[str, Array] = field(default_factory=dict)
    """The results of `[diagnostics]`, by their names in the store."""


class Assessment:
    """The assessor's `Evidence`, and what it makes of that. Nothing is worked out unasked."""

    def __init__(
        self,
        true_stock: TrueStock,
        truths: Truths,
        observer: Observer,
        last_year: int,
        previous: Estimate | None = None,
        diagnostics: bool = False,
    ) -> None:
        self._stock: StockPlan = true_stock.plan
        self._true_stock, self._truths, self._observer = true_stock, truths, observer
        self._truth, self._assessor = truths[self._stock.name], self._stock.assessor
        self._last_year = last_year
        self.point_settings: PointSettings = true_stock.point_settings
        self.estimate = self._assessor.assess(self, previous, diagnostics)

    @functools.cached_property
    def data(self) -> Data:
        return self._observer.data(self._stock, self._truths, self._last_year)

    @functools.cached_property
    def true(self) -> Estimate:
        return self._true_stock.until(self._truth, self._last_year)

    @property
    def next_n(self) -> Array | None:
        year = self._last_year + 1
        if year > self._stock.assessed_after(self._last_year):
            return None
        return replace(self._stock.window, years=range(year, year + 1)).sum(self._truth.n)[0]

    @property
    def told_biology(self) -> Biology:
        return self._true_stock.told_biology(self.true)

    @functools.cached_property
    def true_points(self) -> ReferencePoints:
        return self._true_stock.points(self._truth, self._last_year, self._units())

    @property
    def scope(self) -> Scope:
        population = self._stock.population
        return Scope(population.years, population.ages, self._observer.draws, self._stock.key)

    @property
    def spawning_lag(self) -> int:
        return self._true_stock.spawning_lag

    @functools.cached_property
    def reference_fit(self) -> Estimate:
        if not self.point_settings.needs_own_fit:
            return self.estimate
        return self._assessor.reference_fit(self, self.estimate)

    @functools.cached_property
    def points(self) -> ReferencePoints:
        """Those by which the assessment is judged."""
        if self.point_settings.basis == "truth":
            return self.true_points
        return self._assessor.points(self, self.reference_fit)

    def _as_meant(self, view: Estimate, truth: Truth) -> Estimate:
        """The truth, with F and recruits as the assessor means them."""
        if self._assessor.structure(truth.structure) == "biomass" != truth.structure:
            return as_biomass(view, truth)
        recruit_age = self._assessor.recruit_age(self)
        return view if recruit_age is None else as_stages(view, truth, recruit_age)

    def _with_true_q(self, view: Estimate) -> Estimate:
        if "q" not in self.estimate.statistics:
            return view
        q = np.array([[self._true_stock.catchability(name)] for name in self._stock.indices])
        return replace(view, statistics={**view.statistics, "q": Labelled(("fleet",), q, "q")})

    def _units(self) -> Units | None:
        """The truth's F and SSB for one of the assessor's, where the two mean different things."""
        structure = self._assessor.structure(self._truth.structure)
        if structure == self._truth.structure:
            return None
        true, meant = self.true, self._as_meant(self.true, self._truth)
        last = slice(-self.point_settings.current_years, None)
        f = ratio(mean(true.fbar[last]), mean(meant.fbar[last]), otherwise=1.0)
        return Units(f, true.ssb[-1] / meant.biomass[-1] if structure == "biomass" else 1.0)

    def _conclude(self, view: Estimate, points: ReferencePoints) -> Conclusions:
        stock = self._stock
        rule = None if stock.loop else stock.advice
        advice = advise(lambda: self.data, view, lambda: points, rule) if rule else None
        found = points.status(view) if stock.reference_points else {}
        found |= {name: getattr(advice, name) for name in ADVISED if advice}
        return Conclusions(
            {name: points.units.undo(name, values) for name, values in found.items()}, advice
        )

    def fail(self, advice: Advice) -> None:
        """Where a user's own rule raised an exception, the fit counts as failed."""
        self.estimate = with_failures(self.estimate, advice.messages)

    def realisations(self, truth: Truth) -> Realisations:
        """`truth` is the whole history, of which this assessment may have seen a part."""
        whole = self.true
        if whole.years != truth.years:
            whole = replace(
                self._true_stock.whole(truth, self._last_year), survivors=whole.survivors
            )
        whole = self._with_true_q(self._as_meant(whole, truth))
        conclusions = (
            self._conclude(self.true, self.true_points),
            self._conclude(self.estimate, self.points),
        )
        for advice in filter(None, (drawn.advice for drawn in reversed(conclusions))):
            self.fail(advice)
        by_year, wanted = self._forecast(truth, conclusions[1].advice), self._stock.diagnostics
        diagnosed = self._assessor.diagnose(self, self.estimate, wanted, whole) if wanted else {}
        return Realisations(
            self.data, whole, self.estimate, self.reference_fit, *conclusions, by_year, diagnosed
        )

    def _forecast(self, truth: Truth, advice: Advice | None) -> dict[str, Array]:
        if advice is None or (forecast_year := self._stock.forecast_year) is None:
            return {}
        y = truth.years.index(forecast_year)
        catch = sum(
            sum_of_products(f.catch_n[y - 1], f.catch_wt[y - 1]) for f in truth.fleets.values()
        )
        ssb = advice.ssb_after(np.asarray(catch))
        by_year = [ssb if year == forecast_year else ssb * np.nan for year in truth.years]
        return {"forecast_ssb_est": stack(by_year)}
