"""The `advice` table of a study: a harvest rule, and the forecast that turns its F into catch."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from mcfish.advice.forecast import Forecast
from mcfish.advice.reference_points import FPoint, ReferencePoints
from mcfish.core.records import Array, Estimate
from mcfish.core.settings import SettingError, Settings, parse_choice, parsed_by, shown
from mcfish.numerics.arrays import exp, log, mean


def _recruits(value: Any) -> Any:
    if value != "geometric_mean" and not (type(value) in (int, float) and 0 <= value < 1e300):
        raise SettingError((), f'should be "geometric_mean" or a number from 0, not {shown(value)}')
    return value


@dataclass(frozen=True)
class Situation:
    """What a rule may look at."""

    view: Estimate
    points: ReferencePoints
    forecast: Forecast
    """The year that the advice is for."""


class AdviceSettings(Settings):
    rule: str
    average_years: int = Field(3, ge=1)
    """Selectivity, weights, maturity and M ahead, and current F, are means over these years."""
    recruits: Annotated[Any, parsed_by(_recruits)] = "geometric_mean"
    recruit_years: int = Field(10, ge=1)
    intermediate_year: bool = False
    """True puts a year at current F between the last data and the advice."""
    max_f: float = Field(5.0, gt=0, le=100)
    """The mean F at which the attempt to take a catch is given up."""

    def future_recruits(self, view: Estimate) -> Array:
        if self.recruits == "geometric_mean":
            return exp(mean(log(view.recruits[-self.recruit_years :])))
        return np.full(1, float(self.recruits))

    def target_f(self, now: Situation) -> Array:
        """The advised mean F, as (replicate,)."""
        raise NotImplementedError


class ConstantF(AdviceSettings):
    rule: Literal["constant_f"] = "constant_f"
    f: FPoint = "f01"

    def target_f(self, now: Situation) -> Array:
        return now.points.value(self.f)


class Precautionary(AdviceSettings):
    """Current F, up to a ceiling that falls from f_pa at b_pa to a share of it at b_lim.

    Reeves (2003), Figure 1. SSB is that of the last data year.
    """

    rule: Literal["precautionary"] = "precautionary"
    least_share: float = Field(0.2, ge=0, le=1)

    def target_f(self, now: Situation) -> Array:
        b_lim, b_pa, ssb = now.points["b_lim"], now.points["b_pa"], now.view.ssb[-1]
        recovered = np.where(ssb >= b_pa, 1.0, np.clip((ssb - b_lim) / (b_pa - b_lim), 0, 1))
        ceiling = now.points["f_pa"] * (self.least_share + (1 - self.least_share) * recovered)
        return np.minimum(now.forecast.pattern.fbar, ceiling)


RULES: dict[str, type[AdviceSettings]] = {
    rule.model_fields["rule"].default: rule for rule in (ConstantF, Precautionary)
}


def parse_advice(table: object) -> AdviceSettings:
    return parse_choice(RULES, "rule", table, default="constant_f")
