"""The `advice` table of a study: a harvest rule, and the forecast that turns its F into catch."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mcfish.advice.forecast.basis import ForecastBasis
from mcfish.advice.forecast.year import AnyForecast
from mcfish.advice.points.reference_points import ReferencePoints
from mcfish.advice.points.settings import BPoint, FPoint, Multiple
from mcfish.core.records import Array, Data, Estimate, Texts
from mcfish.core.replicates import count_replicates
from mcfish.core.settings import Settings
from mcfish.numerics.arrays import ratio


@dataclass(frozen=True)
class RuleInputs:
    """What a rule may look at."""

    data: Data
    view: Estimate
    points: ReferencePoints
    year: int
    """The one that the advice is for, as is `forecast`."""
    forecast: AnyForecast
    last_tac: Array | None = None

    @property
    def replicates(self) -> int:
        last = 1 if self.last_tac is None else len(self.last_tac)
        return max(count_replicates(self.data), self.view.n.shape[-1], last)


class Decision(NamedTuple):
    """What a rule asks for, before any limit on change. Arrays are (replicate,)."""

    f: Array
    catch: Array
    messages: Texts | None = None
    """Why a user's own function failed."""
    by_catch: NDArray[np.bool_] | bool = False
    """Where the rule named the catch, and F follows from that."""

    def repeated(self, forecast: AnyForecast, max_f: float) -> "Decision":
        """The same F, or the same catch, in another year."""
        f = np.where(self.by_catch, forecast.f_to_catch(self.catch, max_f), self.f)
        return self._replace(f=f, catch=np.where(self.by_catch, self.catch, forecast.catch(f)))


class AdviceSettings(ForecastBasis):
    rule: str
    intermediate_year: bool = False
    """Without a loop: true puts a year at current F between the last data and the advice."""
    max_increase: float | None = Field(None, ge=0)
    """As a share of the last TAC."""
    max_decrease: float | None = Field(None, ge=0, le=1)
    limits_above: BPoint = 0
    """Those limits hold only where the forecast SSB is at least this."""

    seconds: ClassVar[float] = 0.0
    """The rough cost of one decision, where that matters beside a fit."""

    def points(self) -> dict[str, Any]:
        """The reference points that the rule uses, by key."""
        return {key: value for key, value in vars(self).items() if isinstance(value, Multiple)}

    def target_f(self, now: RuleInputs) -> Array:
        """The mean F that the rule asks for, as (replicate,)."""
        raise NotImplementedError

    def decide(self, now: RuleInputs) -> Decision:
        f = self.target_f(now)
        return Decision(f, now.forecast.catch(f))

    def tac(self, now: RuleInputs, target_f: Array, catch: Array) -> Array:
        if now.last_tac is None:
            return catch
        down, up = self._limits(now)
        with np.errstate(invalid="ignore"):
            # Only an SSB that is known to be low lifts the limits: a missing one does not.
            lifted = now.forecast.ssb(target_f) < now.points.value(self.limits_above)
            limited = np.clip(catch, now.last_tac * (1 - down), now.last_tac * (1 + up))
        # A closed fishery has no TAC to take a share of, and could never open again.
        return np.where(lifted | (now.last_tac == 0), catch, limited)

    @property
    def has_limits(self) -> bool:
        return self.max_increase is not None or self.max_decrease is not None

    def _limits(self, now: RuleInputs) -> tuple[Array | float, Array | float]:
        down, up = (
            np.inf if each is None else each for each in (self.max_decrease, self.max_increase)
        )
        return down, up


class ConstantF(AdviceSettings):
    rule: Literal["constant_f"] = "constant_f"
    f: FPoint = "f01"

    def target_f(self, now: RuleInputs) -> Array:
        return now.points.value(self.f)


class Precautionary(AdviceSettings):
    """Current F, up to a ceiling that falls from f_pa at b_pa to a share of it at b_lim.

    Reeves (2003), Figure 1. SSB is that of the last data year. After a closure, current F is that
    of the last years that were fished, or the fishery could never open again.
    """

    rule: Literal["precautionary"] = "precautionary"
    least_share: float = Field(0.2, ge=0, le=1)

    def points(self) -> dict[str, Any]:
        return super().points() | {name: Multiple.of(name) for name in ("f_pa", "b_pa", "b_lim")}

    def target_f(self, now: RuleInputs) -> Array:
        b_lim, b_pa, ssb = now.points["b_lim"], now.points["b_pa"], now.view.ssb[-1]
        recovered = np.where(ssb >= b_pa, 1.0, np.clip((ssb - b_lim) / (b_pa - b_lim), 0, 1))
        ceiling = now.points["f_pa"] * (self.least_share + (1 - self.least_share) * recovered)
        return np.minimum(now.forecast.f_when_fished, ceiling)


class ConstantCatch(AdviceSettings):
    rule: Literal["constant_catch"] = "constant_catch"
    catch: float = Field(ge=0)

    def decide(self, now: RuleInputs) -> Decision:
        catch = np.full(1, self.catch)
        return Decision(now.forecast.f_to_catch(catch, self.max_f), catch, by_catch=True)


class HockeyStick(AdviceSettings):
    """ICES's rule: `f`, reduced in proportion to SSB below `trigger`."""

    rule: Literal["hockey_stick"] = "hockey_stick"
    f: FPoint = "fmsy"
    trigger: BPoint = "b_pa"
    close_below: BPoint = 0

    def target_f(self, now: RuleInputs) -> Array:
        f, trigger, closed = map(now.points.value, (self.f, self.trigger, self.close_below))
        ssb = now.forecast.ssb(f)
        target = f * np.minimum(ratio(ssb, trigger, otherwise=1.0), 1)
        target = target * np.heaviside(ssb - closed, 1)
        if not np.isnan(target).any():
            return target
        # A collapsed stock may have no FMSY or trigger, and must be closed all the same.
        return np.where(now.forecast.ssb(np.nan_to_num(f)) < closed, 0.0, target)


class StepRow(Settings):
    ssb: BPoint = 0
    f: FPoint
    max_change: float | None = Field(None, ge=0)


class Steps(AdviceSettings):
    """The first row whose SSB is reached under its own F, or else the last row."""

    rule: Literal["steps"] = "steps"
    steps: list[StepRow] = Field(min_length=1, max_length=100)

    def points(self) -> dict[str, Any]:
        rows = enumerate(self.steps, start=1)
        return super().points() | {
            f"steps {n} {key}": getattr(s, key) for n, s in rows for key in ("ssb", "f")
        }

    def _by_row(self, now: RuleInputs, values: list[Array | float]) -> Array:
        f, least = (
            [now.points.value(getattr(s, name)) for s in self.steps] for name in ("f", "ssb")
        )
        chosen = np.asarray(values[-1])
        for own_f, ssb, value in reversed([*zip(f, least, values, strict=True)]):
            # A row with no F is passed over only if its SSB is out of reach even without fishing.
            margin = now.forecast.ssb(np.nan_to_num(own_f)) - ssb
            reached = np.where(np.isnan(margin + own_f), np.nan, value)
            chosen = np.where(margin < 0, chosen, reached)
        return chosen

    @property
    def has_limits(self) -> bool:
        return super().has_limits or any(step.max_change is not None for step in self.steps)

    def target_f(self, now: RuleInputs) -> Array:
        return self._by_row(now, [now.points.value(step.f) for step in self.steps])

    def _limits(self, now: RuleInputs) -> tuple[Array | float, Array | float]:
        own = [np.inf if step.max_change is None else step.max_change for step in self.steps]
        change = self._by_row(now, [*own])
        down, up = (np.minimum(each, change) for each in super()._limits(now))
        return down, up


RULES: dict[str, type[AdviceSettings]] = {
    rule.model_fields["rule"].default: rule
    for rule in (ConstantF, ConstantCatch, HockeyStick, Steps, Precautionary)
}
