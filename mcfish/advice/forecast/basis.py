"""What a forecast assumes, and its first year."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mcfish.advice.exploitation import current_f, recent_pattern, when_last_fished
from mcfish.advice.forecast.weights import WeightRule, Weights
from mcfish.advice.forecast.year import AnyForecast, BiomassForecast, Forecast
from mcfish.core.records import Array, Estimate
from mcfish.core.settings import SettingError, Settings, parsed_by, shown
from mcfish.core.surplus import fitted_curve
from mcfish.numerics.arrays import exp, log, ratio, stack, total


def _recruits(value: Any) -> Any:
    if value != "geometric_mean" and not (type(value) in (int, float) and 0 <= value < 1e300):
        raise SettingError((), f'should be "geometric_mean" or a number from 0, not {shown(value)}')
    return value


def _geometric_mean(recruits: Array) -> Array:
    """A year class of which a method knows nothing is zero, and would make the mean so."""
    known = recruits != 0
    count = total(known * 1.0)
    return np.where(count > 0, exp(ratio(total(log(np.where(known, recruits, 1.0))), count)), 0.0)


def _survivors_of(recruits: Array, view: Estimate, age: int) -> Array:
    """Those of the last year at this position among the ages, had they begun as `recruits`."""
    estimated, z = view.recruits[-1 - age], view.f + view.biology.m
    survival = exp(-total(stack([z[a - age - 1, a] for a in range(age + 1)])))
    scaled = view.survivors[age] * ratio(recruits, estimated)
    return np.where(estimated == 0, recruits * survival, scaled)


class ForecastBasis(Settings):
    average_years: int = Field(3, ge=1)
    """Selectivity, weights, maturity and M ahead, and current F, are means over these years."""
    weights: WeightRule = "mean"
    """Or "cohort": each cohort's last weight, plus the mean gain at each age."""
    recruits: Annotated[float | Literal["geometric_mean"], parsed_by(_recruits)] = "geometric_mean"
    recruit_years: int = Field(10, ge=1)
    replace_recruits: int = Field(0, ge=0, le=100)
    """This many of the last year classes are too uncertain, and take the future's recruits."""
    max_f: float = Field(5.0, gt=0, le=100)
    """The mean F at which the attempt to take a catch is given up."""

    def future_recruits(self, view: Estimate) -> Array:
        if self.recruits == "geometric_mean":
            trusted = view.recruits[: max(len(view.years) - self.replace_recruits, 1)]
            return _geometric_mean(trusted[-self.recruit_years :])
        return np.full(1, float(self.recruits))

    def surveyed_n(self, view: Estimate) -> Array | None:
        """The first year's numbers, recruits too, where the model has fitted that year."""
        if (whole := view.whole) and view.years.stop in whole.years and not self.replace_recruits:
            return whole.n[whole.years.index(view.years.stop)]
        return None

    def first_year(self, view: Estimate) -> AnyForecast:
        """The year after the view's last."""
        if view.structure == "biomass":
            f = current_f(view, self.average_years), when_last_fished(view, self.average_years)[0]
            return BiomassForecast(view.survivors[0], fitted_curve(view), *f)
        recruits, survivors = self.future_recruits(view), view.survivors
        if replaced := min(self.replace_recruits, len(view.years), len(view.ages) - 1):
            young = (_survivors_of(recruits, view, age) for age in range(replaced))
            survivors = stack([*young, *survivors[replaced:]])
        year = Forecast.after(survivors, recent_pattern(view, self.average_years), recruits)
        if (surveyed := self.surveyed_n(view)) is not None:
            year = replace(year, n=surveyed)
        if self.weights == "mean":
            return year
        growing = {
            name: Weights.last(
                getattr(view.biology, name), self.average_years, "cohort", view.plus_group
            )
            for name in ("stock_wt", "catch_wt")
        }
        return replace(year, growing=growing).with_next_weights()
