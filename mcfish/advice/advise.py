"""The `advice` table of a study, and the advice that it gives for one view of a stock."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mcfish.advice.forecast import Forecast
from mcfish.advice.pattern import recent_pattern
from mcfish.advice.per_recruit import PerRecruitCurves
from mcfish.advice.reference_points import f01
from mcfish.core.records import Advice, Array, Estimate
from mcfish.core.settings import SettingError, Settings, parsed_by, shown
from mcfish.numerics.arrays import exp, log, mean


def _number_or(name: str) -> Any:
    def read(value: Any) -> Any:
        if value != name and not (type(value) in (int, float) and 0 <= value < 1e300):
            raise SettingError((), f'should be "{name}" or a number from 0, not {shown(value)}')
        return value

    return parsed_by(read)


class AdviceSettings(Settings):
    f: Annotated[Any, _number_or("f01")] = "f01"
    """The target mean F."""
    average_years: int = Field(3, ge=1)
    """Selectivity, weights, maturity and M ahead are means over this many last years."""
    recruits: Annotated[Any, _number_or("geometric_mean")] = "geometric_mean"
    recruit_years: int = Field(10, ge=1)
    intermediate_year: bool = False
    """True puts a year at recent F between the last data and the advice."""

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of what `advise` gives."""
        return ("target_f", "tac", "tac_year_ssb")

    def future_recruits(self, view: Estimate) -> Array:
        if self.recruits == "geometric_mean":
            return exp(mean(log(view.recruits[-self.recruit_years :])))
        return np.full(1, float(self.recruits))


def advise(view: Estimate, settings: AdviceSettings) -> Advice:
    pattern = recent_pattern(view, settings.average_years)
    target = f01(PerRecruitCurves(pattern)) if settings.f == "f01" else np.full(1, settings.f * 1.0)
    year = Forecast.after(view.survivors, pattern, settings.future_recruits(view))
    if settings.intermediate_year:
        year = year.next_year(pattern.fbar)
    return Advice({"target_f": target, "tac": year.catch(target), "tac_year_ssb": year.ssb(target)})
