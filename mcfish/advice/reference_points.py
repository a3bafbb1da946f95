"""The `reference_points` table of a study, and the points and status classes of one view."""

import functools
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, PlainSerializer, model_validator

from mcfish.advice import equilibrium
from mcfish.advice.pattern import recent_pattern
from mcfish.advice.per_recruit import PerRecruitCurves
from mcfish.advice.stock_recruit import fit_curve, spawners_and_recruits
from mcfish.core.records import Array, Estimate
from mcfish.core.settings import SettingError, Settings, parse, parsed_by, shown
from mcfish.core.stock_recruit import StockRecruit
from mcfish.errors import suggest
from mcfish.numerics.arrays import mean

Computed = Literal["fmed", "f01", "fmax", "fspr", "fmsy", "bmsy", "bloss"]
COMPUTED: tuple[str, ...] = get_args(Computed)
F_THRESHOLDS, B_THRESHOLDS = ("f_pa", "f_lim", "f_extreme"), ("b_pa", "b_lim", "b_extreme")
THRESHOLDS = (*F_THRESHOLDS, *B_THRESHOLDS)
WITHOUT_AGES = ("fmsy", "bmsy", "bloss")
"""The points that a biomass alone can give."""


class Multiple(Settings):
    base: str = Field(alias="from")
    times: float = Field(1.0, ge=0)

    @classmethod
    def of(cls, name: str) -> "Multiple":
        return cls.model_validate({"from": name})


class FixedF(float):
    """A point given as a number, which is an F and not an SSB."""


@dataclass(frozen=True)
class Units:
    """A study's numbers are in the terms of its method. These turn them into those of a view."""

    f: Array | float = 1.0
    ssb: Array | float = 1.0

    def undo(self, name: str, values: Array) -> Array:
        """One of the view's results, back in the method's terms."""
        if name.endswith("_class") or name == "tac":
            return values
        return values / (self.f if name.startswith("f") or name == "target_f" else self.ssb)


def _point(initial: str) -> Any:
    """A number, the name of a point of the same kind, or a multiple of one."""
    names = [name for name in (*COMPUTED, *THRESHOLDS) if name.startswith(initial)]

    def read(value: Any) -> float | Multiple:
        if type(value) in (int, float) and 0 <= value < 1e300:
            return FixedF(value) if initial == "f" else float(value)
        if not isinstance(value, str | dict):
            forms = f'a number from 0, a name, or {{ from = "{names[0]}", times = 1.3 }}'
            raise SettingError((), f"should be {forms}, not {shown(value)}")
        point = parse(Multiple, {"from": value} if isinstance(value, str) else value)
        if point.base not in names:
            raise SettingError(
                (), f"unknown point {shown(point.base)}; {suggest(point.base, names)}"
            )
        return point

    return parsed_by(read)


_AS_GIVEN = PlainSerializer(
    lambda point: point.dump() if isinstance(point, Multiple) else float(point)
)
FPoint = Annotated[Any, _point("f"), _AS_GIVEN]
BPoint = Annotated[Any, _point("b"), _AS_GIVEN]


class PointSettings(Settings):
    """The default thresholds are those of Reeves (2003), Table 3."""

    f_pa: FPoint = "fmed"
    f_lim: FPoint = Field({"from": "f_pa", "times": 1.3})
    f_extreme: FPoint = Field({"from": "f_lim", "times": 1.3})
    b_pa: BPoint = Field({"from": "b_lim", "times": 1.3})
    b_lim: BPoint = "bloss"
    b_extreme: BPoint = Field({"from": "b_lim", "times": 0.77})
    report: list[Computed] = Field(default_factory=list)
    """Points to store besides those that the thresholds use."""
    basis: Literal["estimate", "truth"] = "estimate"
    """What the points that the assessment is judged by are computed from."""
    leave_out_years: int = Field(0, ge=0, le=1000)
    average_years: int = Field(3, ge=1)
    """Selectivity, weights, maturity and M per recruit are means over this many last years."""
    current_years: int = Field(1, ge=1)
    """The F that is classed is the mean over this many last years."""
    spr: float = Field(0.35, gt=0, lt=1)
    """For `fspr`: the share of unfished SSB per recruit."""
    stock_recruit: Literal["beverton_holt", "ricker", "segmented"] = "beverton_holt"
    """For `fmsy` and `bmsy`: the curve to fit to an assessment."""

    @model_validator(mode="after")
    def _no_circle(self) -> Self:
        for start in THRESHOLDS:
            name = start
            seen: list[str] = []
            while name in THRESHOLDS and isinstance(point := getattr(self, name), Multiple):
                if name in seen:
                    circle = " from ".join([*seen, name])
                    raise SettingError(
                        start, f"is derived from itself ({circle}); set one of these"
                    )
                seen.append(name)
                name = point.base
        return self

    @property
    def needs_own_fit(self) -> bool:
        return self.leave_out_years > 0 and self.basis == "estimate"

    @property
    def points(self) -> tuple[str, ...]:
        used = {*self.report, *(getattr(getattr(self, name), "base", "") for name in THRESHOLDS)}
        return (*THRESHOLDS, *(name for name in COMPUTED if name in used))

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of what `ReferencePoints.status` gives."""
        return ("ssb_class", "f_class", "f_current", *self.points)

    def computed_for(self, point: float | Multiple) -> str | None:
        """The computed point that `point` rests on, if it is not fixed."""
        while isinstance(point, Multiple) and point.base in THRESHOLDS:
            point = getattr(self, point.base)
        return point.base if isinstance(point, Multiple) else None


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
        if name in ("fmsy", "bmsy") and self._view.structure == "biomass":
            return self._view.statistics[name].values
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
        survival = np.median(self._recruits / self._ssb, axis=0)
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
        return ssb_per_recruit * self._curve.equilibrium(ssb_per_recruit)

    @functools.cached_property
    def bloss(self) -> Array:
        return self._view.ssb.min(axis=0)
