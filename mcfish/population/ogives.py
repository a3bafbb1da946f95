"""Maturity and gear selection at length (Reeves 2003, equations A1 and A6)."""

import math
from typing import Self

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

    @model_validator(mode="after")
    def _falls(self) -> Self:
        if (self.right_l50 is None) != (self.right_l25 is None):
            raise SettingError((), "needs both right_l50 and right_l25, or neither")
        if self.right_l50 is not None and not self.right_l50 < (self.right_l25 or 0):
            raise SettingError("right_l25", f"should be above right_l50, {self.right_l50:g}")
        return self

    def at(self, lengths: Array) -> Array:
        """Scaled to a maximum of one."""
        selected = super().at(lengths)
        if self.right_l50 is not None and self.right_l25 is not None:
            selected = selected * _logistic(
                -lengths, -self.right_l50, self.right_l25 - 2 * self.right_l50
            )
        return selected / (selected.max() or 1)
