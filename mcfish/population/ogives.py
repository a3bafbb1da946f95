"""Maturity and gear selection at length (Reeves 2003, equations A1 and A6)."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.special import expit

from mcfish.core.records import Array
from mcfish.core.settings import SettingError, Settings


def _logistic(lengths: Array, half: float, three_quarters: float) -> Array:
    return expit(math.log(3) * (lengths - half) / (three_quarters - half))


class Ogive(Settings):
    """Rises through 0.5 at length `l50` and 0.75 at `l75`."""

    l50: float
    l75: float

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.l75 <= self.l50:
            raise SettingError("l75", f"should be above l50, {self.l50:g}, not {self.l75:g}")
        return self

    def at(self, lengths: Array) -> Array:
        return _logistic(lengths, self.l50, self.l75)


class Gear(Ogive):
    """An ogive, times one that falls through 0.5 and 0.25 if larger fish escape."""

    right_l50: float | None = None
    right_l25: float | None = None
    length_at: Literal["start", "middle", "end"] = "middle"
    """When in each season a fish has the length that the gear selects it by."""

    @model_validator(mode="after")
    def _falls(self) -> Self:
        if (self.right_l50 is None) != (self.right_l25 is None):
            raise SettingError((), "needs both right_l50 and right_l25, or neither")
        if self.right_l50 is not None and not self.right_l50 < (self.right_l25 or 0):
            raise SettingError("right_l25", f"should be above right_l50, {self.right_l50:g}")
        return self

    def at(self, lengths: Array) -> Array:
        """Scaled to a maximum of one."""
        if self.right_l50 is None or self.right_l25 is None:
            return super().at(lengths)
        falling = -self.right_l50, self.right_l25 - 2 * self.right_l50

        def product(x: Array) -> Array:
            return _logistic(x, self.l50, self.l75) * _logistic(-x, *falling)

        ends = sorted((self.l50, self.right_l50))
        reach = 5 * max(self.l75 - self.l50, self.right_l25 - self.right_l50)
        return product(lengths) / (
            product(np.linspace(ends[0] - reach, ends[1] + reach, 20_001)).max() or 1
        )

    @property
    def time(self) -> float:
        return {"start": 0.0, "middle": 0.5, "end": 1.0}[self.length_at]
