"""Short-term and medium-term projections of one assessment (ICES WGMG 2001, section 6)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from mcfish.advice.forecast.basis import ForecastBasis
from mcfish.advice.forecast.recruitment import Candidate, compare_curves, fit_arma, resampled
from mcfish.advice.forecast.year import AnyForecast, Forecast
from mcfish.advice.points.settings import BPoint, FPoint
from mcfish.advice.points.stock_recruit import spawners_and_recruits
from mcfish.core.records import Array, Estimate
from mcfish.core.settings import SettingError, Span, written
from mcfish.numerics.arrays import exp, stack
from mcfish.numerics.random import Draws

# Projections of several years. The short term and the medium term are both this one loop.


Target = Callable[[AnyForecast], Array]
"""A year's mean F, from its forecast."""
Recruiting = Callable[[int, Sequence[Array]], Array]
"""Recruits, from a projected year's position and the SSB of the projected years before it."""


@dataclass(frozen=True)
class Projection:
    """Arrays are (year, replicate)."""

    fbar: Array
    catch: Array
    ssb: Array
    recruits: Array
    years: Sequence[AnyForecast]
    """Each as it began."""


def at_multiple(multiplier: float) -> Target:
    return lambda year: multiplier * year.current_f


def taking(catch: float, max_f: float) -> Target:
    return lambda year: year.f_to_catch(np.full(1, catch), max_f)


def project(
    year: AnyForecast, targets: Sequence[Target], recruiting: Recruiting | None = None
) -> Projection:
    """Without `recruiting`, every year has the forecast's own recruits."""
    fbar, catch, recruits, years = [], [], [], []
    ssb: list[Array] = []
    for position, target in enumerate(targets):
        if recruiting is not None and isinstance(year, Forecast):
            young = recruiting(position, ssb)
            year = replace(year, n=stack([young, *year.n[1:]]))
        years.append(year)
        fbar.append(target(year))
        catch.append(year.catch(fbar[-1]))
        ssb.append(year.ssb(fbar[-1]))
        recruits.append(year.n[0] if isinstance(year, Forecast) else np.full(1, np.nan))
        year = year.next_year(fbar[-1])
    return Projection(stack(fbar), stack(catch), stack(ssb), stack(recruits), years)


# The short-term and medium-term forecasts of one assessment (ICES WGMG 2001, section 6).


SHORT_TERM_YEARS = 3
"""The intermediate year, the TAC year, and the year whose SSB survives the TAC."""

Amounts = list[Annotated[float, Field(ge=0)]]


class ForecastSettings(ForecastBasis):
    intermediate_catch: float | None = Field(None, ge=0)
    """The TAC of the intermediate year; by default that year has current F."""
    multipliers: Amounts = Field([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5], min_length=1, max_length=100)
    """Of current F, from the TAC year on."""
    catches: Amounts = Field(default_factory=list, max_length=100)
    """Further options for the TAC year."""
    predict_years: int = Field(10, ge=SHORT_TERM_YEARS, le=200)
    """Of the medium term, counting the intermediate year."""
    b_lim: BPoint = written("bloss")
    f_lim: FPoint | None = None
    """By default current F."""
    fmsy: FPoint | None = None
    """This and the next five are for ICES's table. Without it, those not given are simulated."""
    fmsy_lower: FPoint | None = None
    fmsy_upper: FPoint | None = None
    f_pa: FPoint | None = None
    b_pa: BPoint | None = None
    msy_btrigger: BPoint | None = None
    last_tac: float | None = Field(None, ge=0)
    """What a change in the TAC is measured from; by default the intermediate catch."""
    stock_recruit: Literal[
        "best", "constant", "beverton_holt", "ricker", "segmented", "shepherd"
    ] = "best"
    recruit_periods: list[Span] | None = None
    """The years whose recruits the curve is fitted to; by default all."""
    residuals: Literal["bootstrap", "arma", "none"] = "bootstrap"
    start: Literal["bootstrap", "draws", "fit"] = "bootstrap"
    """A method that cannot be bootstrapped has "draws" from its covariance as its default."""
    replicates: int = Field(1000, ge=1, le=100_000)
    seed: int = Field(1, ge=0, lt=2**63)

    @property
    def tac_in_force(self) -> float | None:
        return self.intermediate_catch if self.last_tac is None else self.last_tac


class StockForecast:
    def __init__(self, fit: Estimate, starts: Estimate, settings: ForecastSettings) -> None:
        """`starts` has a starting state for each replicate, or one for all."""
        self._fit, self._starts, self._settings = fit, starts, settings
        self.years = range(fit.years.stop, fit.years.stop + settings.predict_years)
        # Recruits of age 0 would need this year's SSB before they are there to be counted in it.
        self._lag = max(fit.ages.start, 1)
        self.candidates: dict[str, Candidate] = {}
        self.model: str | None = None
        self._errors = np.zeros((settings.predict_years, 1))
        if fit.structure != "biomass":
            self._choose_recruitment()

    def _choose_recruitment(self) -> None:
        settings, fit = self._settings, self._fit
        pairs = spawners_and_recruits(fit, self._lag)
        years = fit.years[self._lag :][: max(len(pairs[0]) - settings.replace_recruits, 0)]
        periods = settings.recruit_periods or [years]
        trusted = [at for at, year in enumerate(years) if any(year in span for span in periods)]
        self.candidates = compare_curves(*(pair[trusted] for pair in pairs))
        best = min(self.candidates, key=lambda name: self.candidates[name].aicc, default="")
        self.model = best if settings.stock_recruit == "best" else settings.stock_recruit
        if self.model not in self.candidates:
            problem = (
                f"no {self.model} curve fits" if best else "needs at least 6 year classes with SSB"
            )
            narrowed = settings.recruit_periods and not best
            raise SettingError("recruit_periods" if narrowed else "stock_recruit", problem)
        past, draws = (
            self.candidates[self.model].residuals,
            Draws(settings.seed, range(settings.replicates)),
        )
        if settings.residuals == "bootstrap":
            self._errors = resampled(past, self.years, draws)
        elif settings.residuals == "arma":
            self._errors = fit_arma(past).continued(past, self.years, draws)

    def _targets(self, target: Target, later: Target, years: int) -> list[Target]:
        catch, max_f = self._settings.intermediate_catch, self._settings.max_f
        return [
            at_multiple(1) if catch is None else taking(catch, max_f),
            target,
            *[later] * (years - 2),
        ]

    def short_term(self, target: Target) -> Projection:
        """Without noise. The last year's SSB is at spawning time under the TAC year's F."""
        first = self._settings.first_year(self._fit)
        f = project(first, self._targets(target, target, 2)).fbar[-1]
        return project(first, self._targets(target, lambda _: f, SHORT_TERM_YEARS))

    def stochastic(self, target: Target, years: int) -> Projection:
        """With the TAC year's F held from then on.

        Recruits in the short term's years vary about its own assumption, and later about the curve.
        """
        first, lag = self._settings.first_year(self._starts), self._lag

        def recruiting(position: int, ssb: Sequence[Array]) -> Array:
            assert self.model is not None
            if position == 0 and (surveyed := self._settings.surveyed_n(self._starts)) is not None:
                return surveyed[0]
            if position < SHORT_TERM_YEARS:
                expected = self._settings.future_recruits(self._starts)
            else:
                parents = [*self._starts.ssb[-lag:], *ssb][-lag]
                expected = self.candidates[self.model].curve.recruits(parents)
            return expected * exp(self._errors[position])

        f = project(first, self._targets(target, target, 2), recruiting).fbar[-1]
        return project(first, self._targets(target, lambda _: f, years), recruiting)
