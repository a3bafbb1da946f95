"""Length at age with its spread, and cohort density dependence (Reeves 2003, A2 to A5)."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr

from mcfish.core.records import Array
from mcfish.core.settings import SettingError, Settings, parsed_by, shown
from mcfish.numerics.arrays import ratio


def _pair(value: Any) -> tuple[float, float]:
    is_pair = isinstance(value, list) and len(value) == 2
    if not (is_pair and all(type(each) in (int, float) and abs(each) < 1e300 for each in value)):
        raise SettingError((), f"should be two numbers, not {shown(value)}")
    return float(value[0]), float(value[1])


Pair = Annotated[Any, parsed_by(_pair)]

# Noise beyond this many standard deviations is set to it, so that the tables can end.
_FURTHEST = 6
_K_STEP = 0.001


class DensityDependence(Settings):
    """k changes by a share that is linear in the size of the year class, and level outside."""

    recruits: Pair
    change: Pair

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not 0 <= self.recruits[0] < self.recruits[1]:
            raise SettingError("recruits", "should be [small, large] with 0 <= small < large")
        if max(map(abs, self.change)) > 0.5:
            raise SettingError("change", f"should be within -0.5 to 0.5, not {shown(self.change)}")
        return self


class Growth(Settings):
    """Schnute and Fournier's (1980) curve, through its values at the first and last ages."""

    model: Literal["schnute"] = "schnute"
    length: Pair
    sd: Pair
    k: float = Field(gt=0, le=2)
    """Each year's growth over the year before's. A larger k means smaller young fish."""
    density: DensityDependence | None = None
    sigma: float = Field(0.0, ge=0, le=0.08)
    """Of a cohort's relative change in k."""

    @model_validator(mode="after")
    def _grows(self) -> Self:
        for key in ("length", "sd"):
            first, last = getattr(self, key)
            if not 0 < first <= last:
                raise SettingError(key, f"should have 0 < first <= last, not {[first, last]}")
        return self

    def cohort_k(self, recruits: Array, noise: Array) -> Array:
        change = self.sigma * np.clip(noise, -_FURTHEST, _FURTHEST)
        if self.density is not None:
            (small, large), (at_small, at_large) = self.density.recruits, self.density.change
            place = np.clip((recruits - small) / (large - small), 0, 1)
            change = change + at_small + place * (at_large - at_small)
        return self.k * (1 + change)

    def k_grid(self) -> Array:
        """Evenly spaced values that hold `k` itself and cover those of every cohort."""
        changes = (0.0, *self.density.change) if self.density else (0.0,)
        below = min(changes) - _FURTHEST * self.sigma
        above = max(changes) + _FURTHEST * self.sigma
        steps = np.arange(np.floor(below / _K_STEP), np.ceil(above / _K_STEP) + 2)
        return self.k * (1 + _K_STEP * steps)

    def shares_at_length(self, edges: Array, k: Array, since_first: Array, span: int) -> Array:
        """(k, age, class) for fish `since_first` years past the first age: a normal, cut off."""
        log_k = np.log(k)[:, None]
        with np.errstate(invalid="ignore"):
            grown = np.expm1(log_k * since_first) / np.expm1(log_k * span)
        grown = np.where(log_k == 0, since_first / span, grown)[..., None]
        mean, sd = (first + (last - first) * grown for first, last in (self.length, self.sd))
        shares = np.diff(ndtr((edges - mean) / sd), axis=-1)
        return ratio(shares, shares.sum(axis=-1, keepdims=True), otherwise=0.0)
