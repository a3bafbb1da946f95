"""The advice for one view of a stock, and what another's advice would do on that view."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mcfish.advice.forecast.year import AnyForecast
from mcfish.advice.points.reference_points import ReferencePoints
from mcfish.advice.rules.rule import AdviceSettings, Decision, RuleInputs
from mcfish.core.records import Array, Data, Estimate, Texts
from mcfish.numerics.arrays import ratio

ADVISED = ("target_f", "tac", "tac_year_ssb")
JUDGED = ("required_effort", "effective_effort")


@dataclass(frozen=True)
class Advice:
    """Arrays are (replicate,). An effort is a multiplier of this view's current F."""

    forecast: AnyForecast
    max_f: float
    decision: Decision
    tac: Array
    tac_year_ssb: Array

    @property
    def target_f(self) -> Array:
        return self.decision.f

    @property
    def messages(self) -> Texts | None:
        return self.decision.messages

    @property
    def effort(self) -> Array:
        return ratio(self.target_f, self.forecast.current_f)

    def ssb_after(self, catch: Array) -> Array:
        """The SSB forecast to survive the TAC year, given the catch that was in fact taken in it.

        This is the forecast that ICES WGMG (2001), Appendix A, judges.
        """
        f = self.forecast.f_to_catch(catch, self.max_f)
        return self.forecast.next_year(f).ssb(f)

    def judge(self, tac: Array) -> dict[str, Array]:
        """Taking this view as right: the effort that its rule asks for, and that `tac` brings."""
        effective = ratio(self.forecast.f_to_catch(tac, self.max_f), self.forecast.current_f)
        return dict(zip(JUDGED, (self.effort, effective), strict=True))


def advise(
    data: Callable[[], Data],
    view: Estimate,
    points: Callable[[], ReferencePoints],
    settings: AdviceSettings,
    between: Sequence[Array | None] | None = None,
    last_tac: Array | None = None,
    decided: Decision | None = None,
) -> Advice:
    """`between` has the catch of each year from the data to the advice, or None for current F.

    `decided` is what the rule has already made of this view, for an earlier year.
    """
    catches = [None] * settings.intermediate_year if between is None else between
    year = settings.first_year(view)
    for catch in catches:
        f = year.current_f if catch is None else year.f_to_catch(catch, settings.max_f)
        year = year.next_year(f)
    now = RuleInputs(
        view.years.stop + len(catches),
        last_tac,
        {"data": data, "fit": lambda: view, "points": points, "forecast": lambda: year},
    )
    decision = (decided or settings.decide(now.only(settings.needs))).completed(
        year, settings.max_f
    )
    return Advice(year, settings.max_f, decision, settings.tac(now, decision), year.ssb(decision.f))
