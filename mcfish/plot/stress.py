"""Plots in the report of a stress test: each fault's effect against its size."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfish.core.records import Array
from mcfish.plot.canvas import BLUE, GREEN, GREY, VERMILION, Canvas, Legend, whole_ticks
from mcfish.stats.stress import Stress, Tried, medians, quantiles_of
from mcfish.stats.warning_signs import FAR_OFF

_SIZE = "Size of the fault (%)"


def _panels(
    test: Stress, canvas: Canvas, legend: Legend, curves: Array, band: str
) -> Iterator[tuple[Axes, Tried]]:
    """`curves` are the lower end, the median and the upper end, by scenario."""
    faults = (fault for fault in test.faults if fault.is_standard)
    for panel, fault in zip(canvas.panels, faults, strict=True):
        sizes, (low, middle, high) = [0, *fault.sizes], curves[:, [test.control, *fault.at]]
        (legend["Median"],) = panel.plot(sizes, middle, color=BLUE, marker="o", ms=3.5)
        legend[band] = panel.fill_between(sizes, low, high, color=BLUE, alpha=0.2, linewidth=0)
        canvas.title(panel, fault.name)
        panel.set_xlim(0, 1.03 * sizes[-1])
        whole_ticks(panel.xaxis)
        yield panel, fault


def _canvas(test: Stress) -> Canvas:
    return Canvas(sum(fault.is_standard for fault in test.faults), 4, 2.0)


def advice_by_size(test: Stress, what: str) -> Figure:
    canvas, legend, changes = _canvas(test), Legend(), 100 * test.changes(test.judged)
    curves = np.array([quantiles_of(changes, each) for each in (0.05, 0.5, 0.95)])
    for panel, fault in _panels(test, canvas, legend, curves, "Middle 90% of the simulations"):
        for side in (-100, 100):
            line = panel.axhline(side * FAR_OFF, color=GREY, linestyle=":", linewidth=1)
            legend[f"{FAR_OFF:.0%} either way"] = line
        if np.isfinite(size := test.crossing(fault).size):
            legend["Half are beyond that"] = panel.axvline(size, color=VERMILION, linewidth=1)
        panel.set_ylim(-100, 120)
    canvas.label(_SIZE, "Change (%)")
    note = "Dots are the sizes that were run. A line that leaves its panel is beyond +120%."
    note += " One that ends early had nothing to compare." * bool(np.isnan(curves[1]).any())
    return canvas.finish(f"What each fault does to {what}", note, legend)


def rho_by_size(test: Stress) -> Figure:
    canvas, legend, real = _canvas(test), Legend(), test.real_rho
    curves = np.insert(test.rho_range, 1, medians(test.last("rho_ssb")), axis=0)
    # A fault that loses the stock's scale would flatten every other.
    usual = [real or 0, 0, *curves[:, test.control], *np.clip(curves[1], -1, 1)]
    low, high = np.nanmin(usual), np.nanmax(usual)
    for panel, fault in _panels(test, canvas, legend, curves, "Middle 95% of the simulations"):
        if real is not None:
            legend["The real fit"] = panel.axhline(real, color=VERMILION, linewidth=1.2)
        for end in test.rho_range[:, test.control]:
            line = panel.axhline(end, color=GREY, linestyle=":", linewidth=1)
            legend["Middle 95% with no fault"] = line
        if np.isfinite((corrected := test.corrected_rho[[test.control, *fault.at]])[1:]).any():
            (legend["The real fit, corrected for the fault"],) = panel.plot(
                [0, *fault.sizes], corrected, "s--", color=VERMILION, ms=2.5, linewidth=1
            )
        for span in test.explaining(fault) or ():
            (legend["Sizes that could give it"],) = panel.plot(
                span, np.full(2, real), color=GREEN, linewidth=4, solid_capstyle="butt"
            )
        panel.set_ylim(low - 0.15 * (high - low) - 0.01, high + 0.15 * (high - low) + 0.01)
    canvas.label(_SIZE, "Mohn's rho")
    note = "Dots are the sizes that were run, and a size of zero is no fault. All share one scale."
    return canvas.finish("The retrospective pattern that each fault gives", note, legend)
