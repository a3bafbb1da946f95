"""The stock's path among its reference points, as it is and as it is estimated."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfish.analysis.outputs import quietly
from mcfish.analysis.results import check_series
from mcfish.analysis.samples import variables
from mcfish.errors import InputError
from mcfish.plotting.canvas import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    OWN_SCALES,
    VERMILION,
    Canvas,
    by_scale,
    say,
)
from mcfish.plotting.cases import MOST_PANELS, Cases, check_any_fits, used_text
from mcfish.plotting.trajectories import bands

_SIDES = {"true": ("Truth", BLACK, "-", "o"), "est": ("Estimate", BLUE, "--", "s")}
_RATIOS = ("b_bmsy", "f_fmsy")
# Ratios have long tails, and wider bars would squeeze the paths into a corner.
_QUARTILES = (0.25, 0.5, 0.75)
_LEAST_RATIO = 2
_NOTE = (
    "Lines join the yearly medians, and end at the last year's mark, whose bars run from 25% to "
    "75%. Estimates are over their own reference points. The safe corner is the lower right."
)


class _Basis(NamedTuple):
    series: tuple[str, str]
    points: tuple[str, ...]
    labels: tuple[str, str]


_BASES = (
    _Basis(("ssb", "fbar"), ("b_pa", "f_pa"), ("SSB / Bpa", "Mean F / Fpa")),
    _Basis(_RATIOS, (), ("B / BMSY", "F / FMSY")),
    _Basis(("ssb", "fbar"), ("bmsy", "fmsy"), ("SSB / BMSY", "Mean F / FMSY")),
)


def kobe(ds: xr.Dataset) -> Figure:
    """Biomass against F, each over its reference point, true and estimated.

    The points are the precautionary ones if the study has them, and otherwise those of MSY. There
    is a panel for each scenario and stock, up to 12.
    """
    basis, cases = _with_points(Cases.of(ds))
    cases = cases.at_most(MOST_PANELS)
    sides = [xr.concat([_ratio(cases.ds, basis, at, s) for at in (0, 1)], "axis") for s in _SIDES]
    found = xr.concat(sides, "side").assign_coords(side=list(_SIDES))
    check_any_fits(found, "reference points")
    canvas = Canvas(len(cases), cases.columns, 2.6 if len(cases) > 2 else 4)
    legend = {}
    for panel, (label, own) in zip(canvas.panels, cases.each(found), strict=True):
        for side, (name, *_) in _SIDES.items():
            if (path := _path(panel, own.sel(side=side), side)) is not None:
                legend[name] = path
        canvas.title(panel, label, used_text(own.sel(side="est")))
        if not own["n"].sel(side="est").any():
            say(panel, "No estimates of these ratios")
    groups = by_scale(canvas.panels, _LEAST_RATIO)
    for group in groups:
        limits = [max(_LEAST_RATIO, 1.05 * max(p.dataLim.p1[at] for p in group)) for at in (0, 1)]
        for panel in group:
            _quadrants(panel, *limits)
    canvas.label(*basis.labels)
    note = cases.note + _NOTE + OWN_SCALES * (len(groups) > 1)
    return canvas.finish(cases.heading("Kobe plot"), note, legend)


def _with_points(cases: Cases) -> tuple[_Basis, Cases]:
    """The first kind of reference point that any scenario has, and the scenarios that have it."""
    ds = cases.ds
    for basis in _BASES:
        if not all(f"{n}_{side}" in ds for n in basis.series + basis.points for side in _SIDES):
            continue
        check_series(ds, f"{basis.series[0]}_true", "a Kobe plot")
        pair = variables(ds, *(f"{(basis.points or basis.series)[0]}_{side}" for side in _SIDES))
        known = pair[0].notnull() | pair[1].notnull()
        at = np.flatnonzero(known.any([dim for dim in known.dims if dim != "scenario"]).values)
        if len(at) == cases.scenarios:
            return basis, cases
        if len(at):
            return basis, cases.only(at, "Scenarios with no reference points are left out. ")
    raise InputError(
        "a Kobe plot needs reference points, from [reference_points] in the study or from a "
        "production model, and no replicate here has any"
    )


def _ratio(ds: xr.Dataset, basis: _Basis, at: int, side: str) -> xr.Dataset:
    """Under the store's name for such a ratio, which says whose fits it depends on."""
    name = f"{_RATIOS[at]}_{side}"
    if basis.points:
        pair = variables(ds, f"{basis.series[at]}_{side}", f"{basis.points[at]}_{side}")
        ds = ds.assign({name: quietly(np.divide, *pair)})
    return bands(ds, name, _QUARTILES).reset_coords(drop=True)


def _path(panel: Axes, found: xr.Dataset, side: str) -> Any:
    name, colour, dashes, marker = _SIDES[side]
    values = found["quantiles"].transpose("axis", "probability", "year").values
    x, y = values[..., np.isfinite(values).all(axis=(0, 1))]
    if not x.size:
        return None
    line: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1.1, "label": name}
    (path,) = panel.plot(x[1], y[1], marker=marker, markevery=[-1], markersize=6, **line)
    bars = [np.abs(each[[0, 2], -1:] - each[1, -1]) for each in (x, y)]
    panel.errorbar(x[1, -1], y[1, -1], xerr=bars[0], yerr=bars[1], color=colour, linewidth=1.6)
    return path


def _quadrants(panel: Axes, right: float, top: float) -> None:
    corners = ((0, 1, 1, top, VERMILION), (1, right, 0, 1, GREEN))
    for x0, x1, y0, y1, colour in (*corners, (0, 1, 0, 1, ORANGE), (1, right, 1, top, ORANGE)):
        alpha = 0.08 if colour == ORANGE else 0.16
        panel.fill_between([x0, x1], y0, y1, color=colour, alpha=alpha, linewidth=0, zorder=0)
    panel.axhline(1, color=GREY, linewidth=0.7)
    panel.axvline(1, color=GREY, linewidth=0.7)
    panel.grid(False)
    panel.set(xlim=(0, right), ylim=(0, top))
