"""The `reference_points` table of a study, and how a point is written in any table."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from mcfish.core.settings import (
    SettingError,
    Settings,
    defined,
    one_of,
    parse,
    parsed_by,
    shown,
    written,
)
from mcfish.errors import suggest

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


def _point(initial: str) -> PlainValidator:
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

    return parsed_by(read, defined(f"{initial}_point", float, one_of(*names), Multiple))


_AS_GIVEN = PlainSerializer(
    lambda point: point.dump() if isinstance(point, Multiple) else float(point)
)
FPoint = Annotated[float | Multiple, _point("f"), _AS_GIVEN]
BPoint = Annotated[float | Multiple, _point("b"), _AS_GIVEN]


class PointSettings(Settings):
    """The default thresholds are those of Reeves (2003), Table 3."""

    f_pa: FPoint = written("fmed")
    f_lim: FPoint = written({"from": "f_pa", "times": 1.3})
    f_extreme: FPoint = written({"from": "f_lim", "times": 1.3})
    b_pa: BPoint = written({"from": "b_lim", "times": 1.3})
    b_lim: BPoint = written("bloss")
    b_extreme: BPoint = written({"from": "b_lim", "times": 0.77})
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
