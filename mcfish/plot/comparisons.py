"""Plots that set scenarios against each other."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfish.errors import InputError
from mcfish.plot.canvas import (
    BLACK,
    BLUE,
    COLOURS,
    GREY,
    Canvas,
    Legend,
    named_ticks,
    say,
    style,
    with_units,
)
from mcfish.plot.cases import Cases, check_any_fits, groups, used_range
from mcfish.stats import warning_signs
from mcfish.stats.formatting import level_text
from mcfish.stats.management import PRECAUTIONARY_RISK, Limit, performance, risk
from mcfish.stats.order import Z95
from mcfish.stats.reading import is_closed_loop
from mcfish.stats.samples import Control

_MOST_ROWS = 30
_PANELS = {
    "added_ssb_bias": "Added bias in SSB (%)",
    "added_fbar_bias": "Added bias in mean F (%)",
    "added_tac_bias": "Added bias in advised catch (%)",
    "misclassified": "Fits with the wrong status (%)",
    "rho_warning": "Fits in which rho warns (%)",
}
# One runaway would otherwise flatten every other bar.
_LONGEST_BAR = 150


def ranking(ds: xr.Dataset, control: Control | None = None) -> Figure:
    """Plot `mcfish.stats.ranking` as bars, with the control first and then the most harmful.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`. It must be of one stock.
    control : int or mapping, optional
        By default the study's own `control`. Otherwise a scenario's number, or levels such as
        ``{"reporting": "full"}``, which pair each scenario with the one that has those levels
        and shares its other factors.

    Returns
    -------
    matplotlib.figure.Figure
        It has a panel for each measure, and a bar for up to 30 scenarios. Show it as the last
        line of a notebook's cell, or write it with `savefig`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("retrospective", replicates=20, progress=False)
    >>> figure = mcfish.plot.ranking(ds, control={"fault": "none"})
    >>> figure.axes[0].get_xlabel()
    'Added bias in SSB (%)'
    >>> figure.savefig("ranking.png")
    """
    cases = Cases.of(ds)
    if len(cases.stocks) > 1:
        raise InputError("a ranking is of one stock; choose it with ds.sel(stock=...)")
    found = warning_signs.ranking(cases.ds.isel(stock=0), control)
    order = warning_signs.in_order(found)[:_MOST_ROWS]
    found = found.isel(scenario=order)
    # As in the table, a measure that the control lacks is left out.
    unknown = warning_signs.MEASURES.keys() - warning_signs.known_measures(found)
    shown = [name for name in _PANELS if name in found.keys() - unknown and found[name].count()]
    if not shown:
        raise InputError("no scenario has a fit to compare with its control's")
    (levels, *others) = cases.levels.values() or [[]]
    alone = levels and not others
    names = [level_text(levels[at]) if alone else cases.scenario_label(at) for at in order]
    canvas = Canvas(len(shown), 3, 0.6 + 0.23 * len(order))
    for at, (panel, name) in enumerate(zip(canvas.panels, shown, strict=True)):
        _bars(panel, 100 * found[name].values, 100 * found[f"{name}_se"].values)
        panel.set_xlabel(_PANELS[name])
        if not name.startswith("added"):
            panel.set_xlim(0, 100)
        named_ticks(panel.yaxis, names, _MOST_ROWS, 2.0)
        panel.tick_params(labelleft=at % canvas.columns == 0)
        panel.set_ylim(len(names) - 0.5, -0.5)
    note = (
        "The control is first, and then the most harmful. Added bias is beyond the control's, in "
        "the last assessment. Lines are 95% Monte Carlo intervals, and an arrow marks a cut bar."
    )
    return canvas.finish(cases.heading("Scenarios ranked by harm"), note)


def _bars(panel: Axes, values: np.ndarray, se: np.ndarray) -> None:
    rows, cut = np.arange(len(values)), np.abs(values) > _LONGEST_BAR
    ends = np.clip(values, -_LONGEST_BAR, _LONGEST_BAR)
    lines = np.where(cut, 0, np.minimum(Z95 * np.nan_to_num(se), _LONGEST_BAR))
    panel.barh(rows, ends, 0.7, color=BLUE, xerr=lines, error_kw={"elinewidth": 0.9})
    for row in rows[cut]:
        panel.plot(ends[row], row, marker=">" if ends[row] > 0 else "<", color=BLACK)
    if (values == 0).all():
        say(panel, "Zero in every scenario")
    panel.axvline(0, color=GREY, linewidth=0.8)
    panel.grid(False, axis="y")


_MOST_NAMED = 16
_PRECAUTIONARY_PERCENT = 100 * PRECAUTIONARY_RISK


def risk_yield(
    ds: xr.Dataset, period: Sequence[int] | None = None, *, limit: Limit = "b_lim_true"
) -> Figure:
    """Plot a closed loop's greatest yearly risk of low SSB against its mean catch.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`. The study needs `[loop]`.
    period : sequence of int, optional
        A first and a last year. By default the years that the rule can change.
    limit : str, float or mapping, default "b_lim_true"
        The SSB to stay above: a variable's name, a number, or a number for each stock by name.
        The default needs `[reference_points]` in the study.

    Returns
    -------
    matplotlib.figure.Figure
        It has a panel for each stock, and for each scenario a mark with Monte Carlo intervals.
        Show it as the last line of a notebook's cell, or write it with `savefig`.

    Examples
    --------
    >>> import mcfish
    >>> loop = {"loop.first_year": 2016, "advice.f": 0.3}
    >>> ds = mcfish.run("quickstart", "loop.zarr", replicates=20, changes=loop, progress=False)
    >>> figure = mcfish.plot.risk_yield(ds, (2018, 2020), limit=120_000)
    >>> figure.texts[0].get_text()
    'Risk and yield: Does hidden catch bias XSA?'
    >>> figure.savefig("risk_yield.png")
    """
    cases = Cases.of(ds)
    if not is_closed_loop(ds):
        raise InputError("there is no advised_catch; a risk-yield plot needs [loop] in the study")
    periods = None if period is None else {"period": period}
    # The limits of stocks are looked up by name, which a study of one stock does not have.
    own = cases.ds if cases.stocks != [""] else cases.ds.isel(stock=0, drop=True)
    found = risk(own, periods, limit=limit).compute()
    catch = performance(own, periods)[
        ["mean_catch", "mean_catch_se", "from_year", "to_year"]
    ].compute()
    of_catch, of_risk = _years(catch), _years(found)
    years = of_catch if of_catch == of_risk else f"{of_catch}, and for risk {of_risk}"
    found = found.assign({name: catch[name].variable for name in catch}).isel(period=0)
    check_any_fits(found, "a true SSB and a limit in the period")
    canvas, legend = Canvas(len(cases.stocks), 3, 3.6), {}
    for at, panel in enumerate(canvas.panels):
        legend = _draw(panel, found.isel(stock=at, missing_dims="ignore"), _series(cases))
        canvas.title(panel, cases.stocks[at])
    below = "Blim" if limit == "b_lim_true" else "the limit"
    catch_label = with_units("mean catch", ds["realised_catch"])
    canvas.label(catch_label, f"Greatest yearly risk of SSB below {below} (%)")
    note = (
        f"{cases.note}Over {years}. Bars are Monte Carlo intervals, 95% for "
        "catch and an exact 90% for risk, and the dotted line is a risk of "
        f"{PRECAUTIONARY_RISK:.0%}. {used_range(found)}"
    )
    return canvas.finish(cases.heading("Risk and yield"), note, legend)


def _years(found: xr.Dataset) -> str:
    first, last = (np.unique(found[name].values) for name in ("from_year", "to_year"))
    first, last = first[np.isfinite(first)], last[np.isfinite(last)]
    if len(first) == len(last) == 1:
        return f"{first[0]:.0f} to {last[0]:.0f}"
    return "the years that each rule can change"


def _series(cases: Cases) -> dict[str, list[int]]:
    """The scenarios that share a mark: none if they are few, or else those at a factor's level."""
    if cases.scenarios <= _MOST_NAMED:
        return {cases.scenario_label(at): [at] for at in range(cases.scenarios)}
    for name, levels in cases.levels.items():
        if len(found := groups(levels)) <= len(COLOURS):
            return {
                cases.levels_label(scenarios[0], [name]): scenarios for scenarios in found.values()
            }
    return {"Scenarios": list(range(cases.scenarios))}


def _draw(panel: Axes, found: xr.Dataset, series: dict[str, list[int]]) -> Legend:
    panel.axhline(_PRECAUTIONARY_PERCENT, color=GREY, linestyle=":", linewidth=1)
    x, x_se = found["mean_catch"].values, found["mean_catch_se"].values
    y, lower, upper = (100 * found[f"risk3{end}"].values for end in ("", "_lower", "_upper"))
    y_bars = np.where(found["n"].values > 1, np.maximum([y - lower, upper - y], 0), np.nan)
    legend: Legend = {}
    for at, (label, own) in enumerate(series.items()):
        bars = {"xerr": Z95 * x_se[own], "yerr": y_bars[:, own], "elinewidth": 0.6}
        legend[label] = panel.errorbar(x[own], y[own], ls="none", ms=6, **bars, **style(at))
    top = max(2 * _PRECAUTIONARY_PERCENT, panel.dataLim.y1)
    panel.set_ylim(-0.04 * top, 1.04 * top)
    if not found["n"].any():
        say(panel, "No loop, or no limit")
    return legend
