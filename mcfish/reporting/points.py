"""Reference points in words, and those that the report of a fit draws as lines."""

from typing import NamedTuple

import numpy as np

from mcfish.advice.points.reference_points import ReferencePoints
from mcfish.advice.points.settings import THRESHOLDS, WITHOUT_AGES, Multiple, PointSettings
from mcfish.core.records import Estimate
from mcfish.errors import warn
from mcfish.reporting.wording import listed
from mcfish.stats.formatting import figure

_USUAL = {"age": ("bloss", "fspr"), "stage": ("bloss",), "biomass": ("bmsy", "fmsy")}
_NAMES = {"fmsy": "FMSY", "bmsy": "BMSY", "f01": "F0.1"}
_MEANINGS = {
    "fmed": "the F at which the median recruits per SSB replace the stock",
    "f01": "the F at which yield per recruit has a tenth of its first slope",
    "fmax": "the F of the greatest yield per recruit",
    "fspr": "the F that leaves {spr:.0%} of the unfished SSB per recruit",
    "fmsy": "the F of maximum sustainable yield",
    "bmsy": "the biomass at maximum sustainable yield",
    "bloss": "the lowest SSB of the series",
}


def name_of(point: str, settings: PointSettings) -> str:
    """As a working group writes it, such as "Blim"."""
    if point == "fspr":
        return f"F{100 * settings.spr:g}%"
    return _NAMES.get(point, point.replace("_", "").capitalize())


def meaning_of(point: float | Multiple, settings: PointSettings) -> str:
    """Such as "1.3 times the lowest SSB of the series", or a fixed point's number."""
    times = 1.0
    while isinstance(point, Multiple) and point.base in THRESHOLDS:
        times, point = times * point.times, getattr(settings, point.base)
    if not isinstance(point, Multiple):
        return f"{times * point:,.6g}" if times * point < 1e6 else figure(times * point)
    times *= point.times
    return f"{times:.3g} times " * (times != 1) + _MEANINGS[point.base].format(spr=settings.spr)


class Line(NamedTuple):
    name: str
    of_f: bool
    value: float
    meaning: str
    """Empty for a point that was given as a number."""


def lines_of(fit: Estimate, settings: PointSettings) -> list[Line]:
    """The points that the settings name, or else some that any such fit gives."""
    named = [*(name for name in THRESHOLDS if name in settings.model_fields_set), *settings.report]
    points, lines = ReferencePoints(fit, settings, max(fit.ages.start, 1)), []
    for name in named or _USUAL[fit.structure]:
        point = Multiple.of(name)
        base = settings.computed_for(point)
        possible = fit.structure != "biomass" or base in (None, *WITHOUT_AGES)
        with np.errstate(all="ignore"):
            value = points.value(point).item() if possible else np.nan
        if 0 < value < np.inf:
            meaning = meaning_of(point, settings) if base else ""
            lines.append(Line(name_of(name, settings), name.startswith("f"), value, meaning))
        elif named:
            warn(f"this fit gives no {name}, so the report has no line for it")
    return lines


def lines_note(lines: list[Line]) -> str:
    computed = [f"{line.name} is {line.meaning}" for line in lines if line.meaning]
    if not computed:
        return "The reference points are those that were given."
    return (
        f"{listed(computed)}. Such points come from this fit, and need not be the agreed ones, "
        "which are given as in --set reference_points.b_lim=6000."
    )
