"""The advice for one view of a stock, and what another's advice would do on that view."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from mcfish.advice.forecast.year import AnyForecast
from mcfish.advice.points.reference_points import ReferencePoints
from mcfish.advice.rules.rule import AdviceSettings, Decision, RuleInputs
from mcfish.core.records import Array, Data, Estimate, Texts
from mcfish.numerics.arrays import ratio

ADVISED = ("target_f", "tac", "tac_year_ssb")
JUDGED = ("required_effort", "effective_effort")

Passing = Array | Literal["current_f", "last_f"]
"""What a year between the data and the advice is taken to bring: a catch, or a level of F."""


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


def _last_f(view: Estimate) -> Array:
    """A model that fits a survey after the last catch has an F for that year too."""
    return np.maximum((view.whole or view).fbar[-1], 0)


def advise(
    data: Callable[[], Data],
    view: Estimate,
    points: Callable[[], ReferencePoints],
    settings: AdviceSettings,
    between: Sequence[Passing] | None = None,
    last_tac: Array | None = None,
    decided: Decision | None = None,
) -> Advice:
    """`between` has each year from the data to the advice.

    `decided` is what the rule has already made of this view, for an earlier year.
    """
    if between is None:
        between = ["current_f"] if settings.intermediate_year else []
    year = settings.first_year(view)
    ssb_before: Callable[[], Array] = lambda: view.ssb[-1]  # noqa: E731
    for passing in between:
        if isinstance(passing, str):
            f = year.current_f if passing == "current_f" else _last_f(view)
        else:
            f = year.f_to_catch(passing, settings.max_f)
        ssb_before, year = partial(year.ssb, f), year.next_year(f)
    now = RuleInputs(
        view.years.stop + len(between),
        last_tac,
        {"data": data, "fit": lambda: view, "points": points, "forecast": lambda: year},
        ssb_before,
    )
    decision = (decided or settings.decide(now.only(settings.needs))).completed(
        year, settings.max_f
    )
    return Advice(year, settings.max_f, decision, settings.tac(now, decision), year.ssb(decision.f))
