"""The reference points and status classes of one view of a stock."""

import functools
from dataclasses import dataclass

import numpy as np

from mcfish.advice.exploitation import recent_pattern
from mcfish.advice.points import equilibrium
from mcfish.advice.points.equilibrium import PerRecruitCurves
from mcfish.advice.points.settings import (
    B_THRESHOLDS,
    F_THRESHOLDS,
    THRESHOLDS,
    WITHOUT_AGES,
    FixedF,
    Multiple,
    PointSettings,
)
from mcfish.advice.points.stock_recruit import fit_curve, median_survival, spawners_and_recruits
from mcfish.core.records import Array, Estimate
from mcfish.core.settings import SettingError
from mcfish.core.stock_recruit import StockRecruit
from mcfish.core.variables import CATALOGUE, Kind
from mcfish.numerics.arrays import mean


@dataclass(frozen=True)
class Units:
    """A study's numbers are in the terms of its method. These turn them into those of a view."""

    f: Array | float = 1.0
    ssb: Array | float = 1.0

    def undo(self, name: str, values: Array) -> Array:
        """One of the view's results, back in the method's terms."""
        unit = {Kind.RATE: self.f, Kind.BIOMASS: self.ssb}.get(CATALOGUE[name].kind)
        return values if unit is None else values / unit


class ReferencePoints:
    """Each point is worked out when first asked for, as (replicate,)."""

    def __init__(
        self,
        view: Estimate,
        settings: PointSettings,
        lag: int,
        curve: StockRecruit | None = None,
        units: Units | None = None,
    ) -> None:
        """`curve` is the true one. Without it, a curve is fitted to the view."""
        self._view, self._settings, self._true_curve = view, settings, curve
        self.units = units or Units()
        self._ssb, self._recruits = spawners_and_recruits(view, lag)

    def value(self, point: float | Multiple) -> Array:
        if isinstance(point, Multiple):
            return point.times * self[point.base]
        return np.full(1, point) * (self.units.f if isinstance(point, FixedF) else self.units.ssb)

    def __getitem__(self, name: str) -> Array:
        if name in ("fmsy", "bmsy") and self._view.production is not None:
            return getattr(self._view.production, name)
        return (
            self.value(getattr(self._settings, name)) if name in THRESHOLDS else getattr(self, name)
        )

    def status(self, view: Estimate) -> dict[str, Array]:
        """The points, and the classes of `view`: how many thresholds it has reached."""
        f, ssb = mean(view.fbar[-self._settings.current_years :]), view.ssb[-1]
        return {
            "ssb_class": sum(
                (np.heaviside(self[name] - ssb, 1) for name in B_THRESHOLDS), np.zeros(1)
            ),
            "f_class": sum((np.heaviside(f - self[name], 1) for name in F_THRESHOLDS), np.zeros(1)),
            "f_current": f,
        } | {name: self[name] for name in self._settings.points}

    @functools.cached_property
    def _per_recruit(self) -> PerRecruitCurves:
        return PerRecruitCurves(recent_pattern(self._view, self._settings.average_years))

    @functools.cached_property
    def _curve(self) -> StockRecruit:
        return self._true_curve or fit_curve(
            self._settings.stock_recruit, self._ssb, self._recruits
        )

    @functools.cached_property
    def fmed(self) -> Array:
        """The F at which the median of recruits per SSB just replaces the stock."""
        survival = median_survival(self._ssb, self._recruits)
        return equilibrium.f_for_ssb_per_recruit(self._per_recruit, 1 / survival)

    @functools.cached_property
    def f01(self) -> Array:
        return equilibrium.f01(self._per_recruit)

    @functools.cached_property
    def fmax(self) -> Array:
        return equilibrium.fmax(self._per_recruit)

    @functools.cached_property
    def fspr(self) -> Array:
        unfished = self._per_recruit.at(np.zeros(1)).ssb
        return equilibrium.f_for_ssb_per_recruit(self._per_recruit, self._settings.spr * unfished)

    @functools.cached_property
    def fmsy(self) -> Array:
        return equilibrium.fmsy(self._per_recruit, self._curve)

    @functools.cached_property
    def bmsy(self) -> Array:
        ssb_per_recruit = self._per_recruit.at(self.fmsy).ssb
        return ssb_per_recruit * np.maximum(self._curve.equilibrium(ssb_per_recruit), 0)

    @functools.cached_property
    def bloss(self) -> Array:
        return self._view.ssb.min(axis=0)


def fixed_value(key: str, point: float | Multiple, fit: Estimate, settings: PointSettings) -> float:
    """A point of a real stock's fit, as a number."""
    points = ReferencePoints(fit, settings, max(fit.ages.start, 1))
    possible = fit.structure != "biomass" or settings.computed_for(point) in (None, *WITHOUT_AGES)
    with np.errstate(all="ignore"):
        value = points.value(point).item() if possible else np.nan
    if not np.isfinite(value):
        raise SettingError(key, "this fit has none; give a number, or if SSB has gaps, set years")
    return float(value)
