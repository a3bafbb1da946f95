"""The rules that set F or a catch from an assessment."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcfish.advice.forecast.year import AnyForecast, Forecast
from mcfish.advice.points.settings import BPoint, FPoint, Multiple
from mcfish.advice.rules.rule import AdviceSettings, Decision, Need, RuleInputs
from mcfish.core.records import Array
from mcfish.core.settings import Settings, written
from mcfish.numerics.arrays import ratio, total
from mcfish.numerics.roots import rising_root


class ConstantF(AdviceSettings):
    rule: Literal["constant_f"] = "constant_f"
    f: FPoint = written("f01")
    needs: ClassVar[tuple[Need, ...]] = ("points",)

    def decide(self, now: RuleInputs) -> Decision:
        return Decision.of_f(now.points.value(self.f))


class Precautionary(AdviceSettings):
    """Current F, up to a ceiling that falls from f_pa at b_pa to a share of it at b_lim.

    Reeves (2003), Figure 1. SSB is that of the last data year. After a closure, current F is that
    of the last years that were fished, or the fishery could never open again.
    """

    rule: Literal["precautionary"] = "precautionary"
    least_share: float = Field(0.2, ge=0, le=1)
    needs: ClassVar[tuple[Need, ...]] = ("fit", "points", "forecast")

    def points(self) -> dict[str, Any]:
        return super().points() | {name: Multiple.of(name) for name in ("f_pa", "b_pa", "b_lim")}

    def decide(self, now: RuleInputs) -> Decision:
        b_lim, b_pa, ssb = now.points["b_lim"], now.points["b_pa"], now.fit.ssb[-1]
        recovered = np.where(ssb >= b_pa, 1.0, np.clip((ssb - b_lim) / (b_pa - b_lim), 0, 1))
        ceiling = now.points["f_pa"] * (self.least_share + (1 - self.least_share) * recovered)
        return Decision.of_f(np.minimum(now.forecast.f_when_fished, ceiling))


class ConstantCatch(AdviceSettings):
    rule: Literal["constant_catch"] = "constant_catch"
    catch: float = Field(ge=0)
    needs: ClassVar[tuple[Need, ...]] = ()

    def decide(self, now: RuleInputs) -> Decision:
        return Decision.of_catch(np.full(1, self.catch))


def _share_of_f(ssb: Array, trigger: Array) -> Array:
    return np.minimum(ratio(ssb, trigger, otherwise=1.0), 1)


class LowStock(Settings):
    """What a hockey stick does below a second, lower SSB."""

    ssb: BPoint = written("b_lim")
    share: float | None = Field(None, ge=0, le=1)
    """F is this share of the rule's `f`."""
    least_share: float | None = Field(None, ge=0, le=1)
    """F goes on falling with SSB, but not below this share."""

    @model_validator(mode="after")
    def _one_share(self) -> Self:
        self.exactly_one("share", "least_share")
        return self

    def applied(self, share: Array, margin: Array) -> Array:
        """`margin` is the SSB less its own."""
        low = np.maximum(share, self.least_share or 0) if self.share is None else self.share
        return np.where(np.isnan(margin), np.nan, np.where(margin < 0, low, share))


class HockeyStick(AdviceSettings):
    """`f`, reduced in proportion to SSB below `trigger`."""

    rule: Literal["hockey_stick"] = "hockey_stick"
    f: FPoint = written("fmsy")
    trigger: BPoint = written("b_pa")
    below: LowStock | None = None
    close_below: BPoint = 0
    needs: ClassVar[tuple[Need, ...]] = ("points", "forecast")

    def points(self) -> dict[str, Any]:
        return super().points() | ({"below": self.below.ssb} if self.below else {})

    def decide(self, now: RuleInputs) -> Decision:
        f, trigger, closed = map(now.points.value, (self.f, self.trigger, self.close_below))
        ssb = now.forecast.ssb(f)
        share = _share_of_f(ssb, trigger)
        if self.below:
            share = self.below.applied(share, ssb - now.points.value(self.below.ssb))
        target = f * share * np.heaviside(ssb - closed, 1)
        if np.isnan(target).any():
            # A collapsed stock may have no FMSY or trigger, and must be closed all the same.
            target = np.where(now.forecast.ssb(np.nan_to_num(f)) < closed, 0.0, target)
        return Decision.of_f(target)


def _before_spawning(year: AnyForecast) -> tuple[Array, Any]:
    """The share of the year's F that comes before spawning, and whether any deaths do."""
    if not isinstance(year, Forecast):
        return np.zeros(1), np.zeros(1, bool)
    biology, selectivity = year.pattern.biology, year.pattern.selectivity
    share = ratio(total(selectivity * biology.f_before_spawning), total(selectivity), 0.0)
    return share, (biology.f_before_spawning + biology.m_before_spawning > 0).any(axis=0)


class Ices(AdviceSettings):
    """ICES's advice rule: a hockey stick, lowered further until it leaves an SSB of `b_lim`."""

    rule: Literal["ices"] = "ices"
    f: FPoint = written("fmsy")
    trigger: BPoint = written("b_pa")
    b_lim: BPoint = written("b_lim")
    needs: ClassVar[tuple[Need, ...]] = ("points", "forecast")

    def decide(self, now: RuleInputs) -> Decision:
        f, trigger, b_lim = map(now.points.value, (self.f, self.trigger, self.b_lim))
        year, (early_f, spawns_late) = now.forecast, _before_spawning(now.forecast)
        ssb, same_year = year.ssb(np.zeros(1)), early_f > 0.5 + 1e-9
        if spawns_late.any():
            assert now.ssb_before is not None
            ssb = np.where(spawns_late, now.ssb_before(), ssb)

        def shortfall(f: Array) -> Array:
            after = year.next_year(f).ssb(f)
            return b_lim - (np.where(same_year, year.ssb(f), after) if same_year.any() else after)

        target = f * _share_of_f(ssb, trigger)
        if not (shortfall(target) <= 0).all():
            # A collapsed stock may have no FMSY or trigger, and must be closed all the same.
            target = np.where(shortfall(np.zeros(1)) > 0, 0.0, rising_root(shortfall, target))
        return Decision.of_f(target)


class StepRow(Settings):
    ssb: BPoint = 0
    f: FPoint
    max_change: float | None = Field(None, ge=0)


class Steps(AdviceSettings):
    """The first row whose SSB is reached under its own F, or else the last row."""

    rule: Literal["steps"] = "steps"
    steps: list[StepRow] = Field(min_length=1, max_length=100)
    needs: ClassVar[tuple[Need, ...]] = ("points", "forecast")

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

    def decide(self, now: RuleInputs) -> Decision:
        return Decision.of_f(self._by_row(now, [now.points.value(step.f) for step in self.steps]))

    def _limits(self, now: RuleInputs) -> tuple[Array | float, Array | float]:
        own = [np.inf if step.max_change is None else step.max_change for step in self.steps]
        change = self._by_row(now, [*own])
        down, up = (np.minimum(each, change) for each in super()._limits(now))
        return down, up
