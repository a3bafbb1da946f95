"""The advice for one view of a stock, and what another's advice would do on that view."""

from dataclasses import dataclass

from mcfish.advice.forecast import Forecast
from mcfish.advice.pattern import recent_pattern
from mcfish.advice.reference_points import ReferencePoints
from mcfish.advice.rules import AdviceSettings, Situation
from mcfish.core.records import Array, Estimate
from mcfish.numerics.arrays import ratio

ADVISED = ("target_f", "tac", "tac_year_ssb")
JUDGED = ("required_effort", "effective_effort")


@dataclass(frozen=True)
class Advice:
    """Arrays are (replicate,). An effort is a multiplier of this view's current F."""

    forecast: Forecast
    max_f: float
    target_f: Array
    tac: Array
    tac_year_ssb: Array

    @property
    def effort(self) -> Array:
        return ratio(self.target_f, self.forecast.pattern.fbar)

    def judge(self, tac: Array) -> dict[str, Array]:
        """Taking this view as right: the effort that its rule asks for, and that `tac` brings."""
        effective = ratio(self.forecast.f_to_catch(tac, self.max_f), self.forecast.pattern.fbar)
        return dict(zip(JUDGED, (self.effort, effective), strict=True))


def advise(view: Estimate, points: ReferencePoints, settings: AdviceSettings) -> Advice:
    pattern = recent_pattern(view, settings.average_years)
    year = Forecast.after(view.survivors, pattern, settings.future_recruits(view))
    if settings.intermediate_year:
        year = year.next_year(pattern.fbar)
    target = settings.target_f(Situation(view, points, year))
    return Advice(year, settings.max_f, target, year.catch(target), year.ssb(target))
