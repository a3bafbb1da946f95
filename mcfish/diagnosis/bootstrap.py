"""Refits to data rebuilt from the fitted values and new errors, and intervals from them."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy import special

from mcfish.core.records import Array, Data, Estimate
from mcfish.diagnosis.cases import Method, batches
from mcfish.diagnosis.observations import residual_grid, shifted
from mcfish.numerics.arrays import ratio
from mcfish.numerics.random import Draws

Errors = Literal["residual", "parametric"]
ERRORS: tuple[Errors, ...] = ("residual", "parametric")
FEWEST_SAMPLES = 20

_YEAR = 1
_PILOT_SAMPLES = 32
# Beyond this a series is fitted almost exactly, and its residuals say nothing of its errors.
_MOST_INFLATION = 3.0


def _mean(values: Array, axis: int | tuple[int, ...]) -> Array:
    count = np.sum(~np.isnan(values), axis, dtype=float, keepdims=True)
    return ratio(np.nansum(values, axis, keepdims=True), count, otherwise=0.0)


def _centred(residuals: Array) -> Array:
    return residuals - _mean(residuals, _YEAR)


class Bootstrap:
    """Of one fit with diagnostics. Each age of each index, and of the catch, has its own errors."""

    def __init__(self, method: Method, data: Data, fit: Estimate, seed: int, source: str) -> None:
        self._method, self._data, self._fit = method, data, fit
        self._seed, self._source = seed, source
        self._residuals = residual_grid(data, fit)
        self._pool = _centred(self._residuals)
        self._pool *= self._inflation()

    def _inflation(self) -> Array:
        """Residuals are smaller than the errors behind them, by as much as refits shrink them.

        Measuring that needs no count of parameters, which a method with shrinkage does not have.
        """
        data = self._rebuilt(self._errors("parametric", "pilot", range(_PILOT_SAMPLES)))
        left = _centred(residual_grid(data, self._method.fit(data, True)))
        share = ratio(_mean(self._pool**2, _YEAR), _mean(left**2, (_YEAR, -1)), otherwise=1.0)
        return np.clip(np.sqrt(share), 1, _MOST_INFLATION)

    def _errors(self, errors: Errors, purpose: str, samples: range) -> Array:
        draws, pool = Draws(self._seed, samples), self._pool
        draw = draws.normal if errors == "parametric" else draws.uniform
        years = range(self._data.years.start, self._data.years.stop + 1)
        names = [*(f"index.{index.name}" for index in self._data.indices), "catch"]
        drawn = np.stack(
            [draw(f"{self._source}.{purpose}.{name}", years, self._fit.ages) for name in names]
        )
        if errors == "parametric":
            return drawn * np.sqrt(_mean(pool**2, _YEAR))
        # Sorting puts the gaps last.
        chosen = drawn * np.sum(~np.isnan(pool), _YEAR, keepdims=True)
        return np.take_along_axis(np.sort(pool, _YEAR), chosen.astype(np.int64), _YEAR)

    def _rebuilt(self, errors: Array) -> Data:
        return shifted(self._method, self._data, errors - self._residuals)

    def refits(self, errors: Errors, samples: int, diagnostics: bool = False) -> Iterator[Estimate]:
        """In batches of samples."""
        for batch in batches(self._data, samples):
            yield self._method.fit(self._rebuilt(self._errors(errors, errors, batch)), diagnostics)


class Distribution:
    """The bootstrap values of one estimate. The i-th of n is at probability i / (n + 1)."""

    def __init__(self, estimate: float, samples: Array) -> None:
        self._sorted = np.sort(samples[np.isfinite(samples)])
        count = self._sorted.size
        self._usable = count >= FEWEST_SAMPLES and np.isfinite(estimate)
        self._places = np.arange(1, count + 1) / (count + 1)
        below = np.sum(self._sorted < estimate) + np.sum(self._sorted == estimate) / 2
        # Efron's z0. The halves keep it finite when all the samples are on one side.
        self._bias = special.ndtri((below + 0.5) / (count + 1))

    def limits(self, level: float, corrected: bool) -> Array:
        if not self._usable:
            return np.full(2, np.nan)
        z = special.ndtri((1 + level) / 2) * np.array([-1, 1]) + 2 * self._bias * corrected
        return np.interp(special.ndtr(z), self._places, self._sorted)

    def level_to_hold(self, value: float, corrected: bool) -> float:
        """The lowest level whose `limits` hold `value`; 1 if none do."""
        if not self._usable:
            return np.nan
        place = np.interp(value, self._sorted, self._places, left=0, right=1)
        return abs(2 * special.ndtr(special.ndtri(place) - 2 * self._bias * corrected) - 1)
