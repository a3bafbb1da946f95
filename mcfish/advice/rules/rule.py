"""The `advice` table of a study: what a harvest rule is shown, and what it gives."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mcfish.advice.forecast.basis import ForecastBasis
from mcfish.advice.forecast.year import AnyForecast
from mcfish.advice.points.reference_points import ReferencePoints
from mcfish.advice.points.settings import BPoint, Multiple
from mcfish.core.records import Array, Data, Estimate, Texts

Need = Literal["data", "fit", "points", "forecast"]
EVERYTHING: tuple[Need, ...] = ("data", "fit", "points", "forecast")


@dataclass(frozen=True)
class RuleInputs:
    """What a rule may look at: the year, the last TAC, and those parts that it says it needs."""

    year: int
    """The one that the advice is for, as is `forecast`."""
    last_tac: Array | None
    sources: dict[Need, Callable[[], Any]]
    """Each part is worked out only if it is asked for."""
    ssb_before: Callable[[], Array] | None = None
    """Gives the SSB of the year before, as forecast or else as assessed."""

    def only(self, needs: tuple[Need, ...]) -> "RuleInputs":
        return replace(self, sources={need: self.sources[need] for need in needs})

    def _part(self, need: Need) -> Any:
        if need not in self.sources:
            raise LookupError(f"a rule that uses the {need} must say so in its `needs`")
        return self.sources[need]()

    @functools.cached_property
    def data(self) -> Data:
        return self._part("data")

    @functools.cached_property
    def fit(self) -> Estimate:
        return self._part("fit")

    @functools.cached_property
    def points(self) -> ReferencePoints:
        return self._part("points")

    @functools.cached_property
    def forecast(self) -> AnyForecast:
        return self._part("forecast")


class Decision(NamedTuple):
    """What a rule asks for, before any limit on change. Arrays are (replicate,)."""

    f: Array
    catch: Array
    by_catch: NDArray[np.bool_]
    """Where the rule named the catch. Elsewhere it named F, and the other follows by forecast."""
    messages: Texts | None = None
    """Why a user's own function failed."""

    @classmethod
    def of_f(cls, f: Array) -> "Decision":
        return cls(f, np.full(1, np.nan), np.zeros(1, bool))

    @classmethod
    def of_catch(cls, catch: Array) -> "Decision":
        return cls(np.full(1, np.nan), catch, np.ones(1, bool))

    def completed(self, forecast: AnyForecast, max_f: float) -> "Decision":
        """With the F or catch that follows, in that year, from what was named."""
        f, catch = self.f, self.catch
        if self.by_catch.any():
            f = np.where(self.by_catch, forecast.f_to_catch(catch, max_f), f)
        if not self.by_catch.all():
            catch = np.where(self.by_catch, catch, forecast.catch(f))
        return self._replace(f=f, catch=catch)


class AdviceSettings(ForecastBasis):
    rule: str
    intermediate_year: bool = False
    """Without a loop: true puts a year at current F between the last data and the advice."""
    max_increase: float | None = Field(None, ge=0)
    """As a share of the last TAC."""
    max_decrease: float | None = Field(None, ge=0, le=1)
    limits_above: BPoint = 0
    """Those limits hold only where the forecast SSB is at least this."""

    needs: ClassVar[tuple[Need, ...]] = EVERYTHING
    """What `decide` is given. Only those parts are worked out for it, and only they can fail it."""
    seconds: ClassVar[float] = 0.0
    """The rough cost of one decision, where that matters beside a fit."""

    def points(self) -> dict[str, Any]:
        """The reference points that the rule uses, by key."""
        return {key: value for key, value in vars(self).items() if isinstance(value, Multiple)}

    @property
    def rests_on_the_fit(self) -> bool:
        """If not, a failed fit does not stop it."""
        return bool(set(self.needs) - {"data"})

    def decide(self, now: RuleInputs) -> Decision:
        raise NotImplementedError

    def tac(self, now: RuleInputs, decision: Decision) -> Array:
        """The decision's catch, within the limits on change."""
        if now.last_tac is None or not self.has_limits:
            return decision.catch
        down, up = self._limits(now)
        with np.errstate(invalid="ignore"):
            # Only an SSB that is known to be low lifts the limits: a missing one does not.
            lifted = now.forecast.ssb(decision.f) < now.points.value(self.limits_above)
            limited = np.clip(decision.catch, now.last_tac * (1 - down), now.last_tac * (1 + up))
        # A closed fishery has no TAC to take a share of, and could never open again.
        return np.where(lifted | (now.last_tac == 0), decision.catch, limited)

    @property
    def has_limits(self) -> bool:
        return self.max_increase is not None or self.max_decrease is not None

    def _limits(self, now: RuleInputs) -> tuple[Array | float, Array | float]:
        down, up = (
            np.inf if each is None else each for each in (self.max_decrease, self.max_increase)
        )
        return down, up
