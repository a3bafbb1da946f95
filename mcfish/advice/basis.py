"""What a forecast assumes, and its first year."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mcfish.advice.forecast import AnyForecast, BiomassForecast, Forecast
from mcfish.advice.pattern import recent_pattern
from mcfish.advice.weights import WeightRule, Weights
from mcfish.core.records import Array, Estimate
from mcfish.core.settings import SettingError, Settings, parsed_by, shown
from mcfish.core.surplus import fitted_curve
from mcfish.numerics.arrays import exp, log, mean, ratio, stack


def _recruits(value: Any) -> Any:
    if value != "geometric_mean" and not (type(value) in (int, float) and 0 <= value < 1e300):
        raise SettingError((), f'should be "geometric_mean" or a number from 0, not {shown(value)}')
    return value


class ForecastBasis(Settings):
    average_years: int = Field(3, ge=1)
    """Selectivity, weights, maturity and M ahead, and current F, are means over these years."""
    weights: WeightRule = "mean"
    """Or "cohort": each cohort's last weight, plus the mean gain at each age."""
    recruits: Annotated[Any, parsed_by(_recruits)] = "geometric_mean"
    recruit_years: int = Field(10, ge=1)
    replace_recruits: int = Field(0, ge=0, le=100)
    """This many of the last year classes are too uncertain, and take the future's recruits."""
    max_f: float = Field(5.0, gt=0, le=100)
    """The mean F at which the attempt to take a catch is given up."""

    def future_recruits(self, view: Estimate) -> Array:
        if self.recruits == "geometric_mean":
            trusted = view.recruits[: max(len(view.years) - self.replace_recruits, 1)]
            return exp(mean(log(trusted[-self.recruit_years :])))
        return np.full(1, float(self.recruits))

    def first_year(self, view: Estimate) -> AnyForecast:
        """The year after the view's last."""
        if view.structure == "biomass":
            current_f = mean(view.fbar[-self.average_years :])
            return BiomassForecast(view.survivors[0], fitted_curve(view), current_f)
        recruits, survivors = self.future_recruits(view), view.survivors
        if replaced := min(self.replace_recruits, len(view.years), len(view.ages) - 1):
            scale = ratio(recruits, view.recruits[::-1][:replaced])
            survivors = stack([*(survivors[:replaced] * scale), *survivors[replaced:]])
        year = Forecast.after(survivors, recent_pattern(view, self.average_years), recruits)
        if self.weights == "mean":
            return year
        growing = {
            name: Weights.last(
                getattr(view.biology, name), self.average_years, "cohort", view.plus_group
            )
            for name in ("stock_wt", "catch_wt")
        }
        return replace(year, growing=growing).with_next_weights()
