"""The truth as an assessment with perfect knowledge would report it."""

import functools
from dataclasses import replace

import numpy as np

from mcfish.advice.points.reference_points import ReferencePoints, Units
from mcfish.advice.points.settings import PointSettings
from mcfish.assessment.estimator import with_production
from mcfish.core.equations import AGE, in_stages, sum_of_products
from mcfish.core.pooling import Window, map_biology
from mcfish.core.records import Array, Biology, Estimate, Labelled, Production, Status, Truth
from mcfish.core.replicates import estimate_until, with_years
from mcfish.core.schedules import Scope
from mcfish.core.settings import positions
from mcfish.core.surplus import bmsy_over_k
from mcfish.numerics.arrays import exp, exprel, log, mean, ratio, total
from mcfish.population.history import truth_in
from mcfish.study.scenario import StockPlan


class TrueStock:
    """One stock's truth, as its assessments are judged against it, over a block of replicates."""

    def __init__(self, plan: StockPlan) -> None:
        self.plan, self._population = plan, plan.population
        average_years = plan.advice.average_years if plan.advice else 1
        self.point_settings = plan.reference_points or PointSettings(average_years=average_years)
        self._scope = Scope(self._population.years, self._population.ages)
        self._curve = self._population.curve(self._scope)
        self._so_far: Estimate | None = None
        self._told: Biology | None = None
        self._to_view = plan.window.years
        self._lasting_points: ReferencePoints | None = None

    @property
    def spawning_lag(self) -> int:
        """From spawning to the first assessed age."""
        return self._population.lag + self.plan.window.ages.start - self._population.ages.start

    def until(self, truth: Truth, last_year: int) -> Estimate:
        return self._with_curve(self._view(truth, last_year), last_year)

    def whole(self, truth: Truth, last_year: int) -> Estimate:
        """Over all the population's years, with the production curve of `last_year`."""
        window = replace(self.plan.window, years=truth.years)
        return self._with_curve(perfect_view(truth, window, self.plan.fbar_ages), last_year)

    def _view(self, truth: Truth, last_year: int) -> Estimate:
        """In a closed loop each year is worked out once."""
        window, fbar_ages = self.plan.window, self.plan.fbar_ages
        if self.plan.loop is None:
            years = range(window.years.start, last_year + 1)
            return perfect_view(truth, replace(window, years=years), fbar_ages)
        if new := range(self._to_view.start, last_year + 1):
            latest = perfect_view(
                truth_in(truth, new), replace(window, all_years=new, years=new), fbar_ages
            )
            self._so_far = with_years(self._so_far, latest, window.years)
            self._to_view = self._to_view[len(new) :]
        assert self._so_far is not None
        survivors = replace(window, years=range(last_year, last_year + 1)).sum(truth.survivors)[0]
        return replace(estimate_until(self._so_far, last_year), survivors=survivors)

    def told_biology(self, view: Estimate) -> Biology:
        """In a loop, the means that hide later years are worked out once, for all of those."""
        sampling = self.plan.biology
        if self._so_far is None or not sampling.hides(view.years[-1]):
            return sampling.told(view.biology, view.years)
        self._told = self._told or sampling.told(self._so_far.biology, self._so_far.years)
        return map_biology(self._told, lambda table: table[: len(view.years)])

    def _with_curve(self, view: Estimate, year: int) -> Estimate:
        """A biomass population's own reference points, from that year's noiseless parameters."""
        if self._curve is None:
            return view
        y = self._population.years.index(year)
        r, k = (np.atleast_1d(np.asarray(part, float)[y]) for part in self._curve[:2])
        exponent = np.atleast_1d(np.asarray(self._curve.exponent, float))
        fmsy, bmsy = r / exponent, k * bmsy_over_k(exponent)
        production = Production(fmsy * bmsy, fmsy, bmsy, k, exponent)
        return with_production(view, production)

    def points(self, truth: Truth, last_year: int, units: Units | None) -> ReferencePoints:
        """For an assessment of the data up to `last_year`, which works in those units."""
        population, loop = self._population, self.plan.loop
        if self._lasting_points is not None:
            return self._lasting_points
        # A limit such as Bloss must not sink with the stock whose risk it measures.
        end = (loop.first_year - 1 if loop else last_year) - self.point_settings.leave_out_years
        view, curve = self._with_curve(self._view(truth, end), last_year), None
        # The true curve gives fish of the population's first age, which may not be assessed.
        if self.plan.window.ages.start == population.ages.start:
            curve = population.recruitment.in_year(self._scope, population.years.index(end))
        points = ReferencePoints(view, self.point_settings, self.spawning_lag, curve, units)
        if loop and units is None and self._curve is None:
            self._lasting_points = points
        return points

    def catchability(self, index: str) -> float:
        """NaN unless the index is a survey with one catchability, apart from its noise."""
        if (survey := self.plan.surveys.get(index)) is None:
            return np.nan
        q = survey.q.compact(survey.scope_of_q(survey.own_scope(self._scope)))
        return float(q.flat[0]) if np.ptp(q) == 0 else np.nan


def perfect_view(truth: Truth, window: Window, fbar_ages: range) -> Estimate:
    """The truth on an assessment's years and ages. SSB and biomass are still those of all ages."""
    years = positions(window.years, truth.years)
    n, f = window.sum(truth.n), window.average(truth.f, truth.n)
    return Estimate(
        years=window.years,
        ages=window.ages,
        plus_group=window.pool,
        fbar_ages=fbar_ages,
        n=n,
        f=f,
        survivors=window.sum(truth.survivors)[-1],
        ssb=truth.ssb[years],
        biomass=sum_of_products(truth.n, truth.biology.stock_wt)[years],
        fbar=mean(f[:, positions(fbar_ages, window.ages)], AGE),
        recruits=np.full((len(n), 1), np.nan) if truth.structure == "biomass" else n[:, 0],
        biology=window.biology(truth.biology, truth.n, _catch(truth)),
        status=np.full(1, Status.CONVERGED, np.uint8),
        iterations=np.zeros(1),
        statistics=_labelled({"abundance": n[:, 1]} if truth.structure == "stage" else {}),
        structure=truth.structure,
    )


def _catch(truth: Truth) -> Array:
    return functools.reduce(np.add, (fleet.catch_n for fleet in truth.fleets.values()))


def _labelled(arrays: dict[str, Array]) -> dict[str, Labelled]:
    return {
        name: Labelled(("year",) * (each.ndim - 1), each, name) for name, each in arrays.items()
    }


def as_biomass(view: Estimate, truth: Truth) -> Estimate:
    """With F as a production model means it: yield over the mean biomass in the year."""
    in_sea = truth.n * exprel(-truth.f - truth.biology.m)
    yields = sum_of_products(_catch(truth), truth.biology.catch_wt)
    f = ratio(yields, sum_of_products(in_sea, truth.biology.stock_wt))
    return replace(view, fbar=f[positions(view.years, truth.years)])


def as_stages(view: Estimate, truth: Truth, recruit_age: int) -> Estimate:
    """With recruits, biomass and F as catch-survey analysis means them.

    Its F is over both stages: all the loss that M does not account for.
    """
    first, years = truth.ages.index(recruit_age), positions(view.years, truth.years)

    def over_stages(numbers: Array) -> Array:
        return total(in_stages(numbers, truth.recruited, first)[years], AGE)

    stages = in_stages(truth.n, truth.recruited, first)[years]
    unfished = over_stages(truth.n * exp(-truth.biology.m))
    return replace(
        view,
        recruits=stages[:, 0],
        biomass=over_stages(truth.n * truth.biology.stock_wt),
        fbar=log(ratio(unfished, over_stages(truth.survivors))),
        statistics=_labelled({"abundance": stages[:, 1]}),
    )
