"""Plots in the report of a fit that need its data too: catch, indices, and stock and recruits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mcfish.advice.points.stock_recruit import fit_curve, spawners_and_recruits
from mcfish.core.records import Estimate
from mcfish.plot.canvas import (
    BLACK,
    BLUE,
    DASHES,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    SMALL,
    Canvas,
    Legend,
    from_zero,
    reference_lines,
    whole_ticks,
)

_CURVES = {
    "beverton_holt": ("Beverton-Holt", GREEN),
    "ricker": ("Ricker", ORANGE),
    "segmented": ("Segmented", PURPLE),
}
FEWEST_PAIRS = 5
_MOST_YEARS_NAMED = 30


def catch(table: pd.DataFrame) -> Figure:
    canvas, legend = Canvas(height=2.5), Legend()
    panel = canvas.panels[0]
    legend["Recorded"] = panel.bar(table["year"], table["recorded"], color=SKY)
    if "fitted" in table:
        (legend["Fitted"],) = panel.plot(
            table["year"], table["fitted"], color=BLACK, marker="o", ms=2.5
        )
    whole_ticks(panel.xaxis, 12)
    canvas.label("Year", f"Catch ({table.attrs['units']})")
    note = "Summed over the assessed ages, in the units of the input files."
    return canvas.finish("Catch", note, legend if "fitted" in table else None)


def index_fit(name: str, rows: pd.DataFrame) -> Figure:
    """`rows` are those of one index in `diagnostics.fitted.fitted_indices`."""
    ages = rows.groupby("age", sort=False)
    canvas, legend = Canvas(len(ages), 3, 1.8 if len(ages) > 2 else 2.4), Legend()
    years = range(rows["year"].min(), rows["year"].max() + 1)
    for panel, (age, own) in zip(canvas.panels, ages, strict=True):
        logs = np.log(own.set_index("year")[["observed", "fitted"]].reindex(years))
        (legend["Observed"],) = panel.plot(years, logs["observed"], "o", color=BLACK, ms=3)
        (legend["Fitted"],) = panel.plot(years, logs["fitted"], ".-", color=BLUE, ms=2)
        canvas.title(panel, age.capitalize() if isinstance(age, str) else f"Age {age}")
        panel.set_xlim(years.start - 1, years.stop)
        whole_ticks(panel.xaxis, 14 // canvas.columns)
    canvas.label("Year", "ln index")
    return canvas.finish(
        f"Observed and fitted: {name}", "Only the values that were fitted.", legend
    )


def pairs_of(fit: Estimate) -> pd.DataFrame:
    """By the year of spawning, with the recruits that came of it."""
    ssb, recruits = (each[:, 0] for each in spawners_and_recruits(fit, fit.ages.start))
    pairs = pd.DataFrame({"ssb": ssb, "recruits": recruits}, fit.years[: len(ssb)])
    return pairs[(pairs > 0).all(axis=1)]


def stock_recruit(pairs: pd.DataFrame, age: int, lines: Mapping[str, float]) -> Figure:
    canvas, legend = Canvas(height=3.8), Legend()
    panel, (ssb, recruits) = canvas.panels[0], pairs.to_numpy().T
    panel.plot(ssb, recruits, color=GREY, linewidth=0.4, alpha=0.5)
    (legend["Year class"],) = panel.plot(ssb, recruits, "o", color=BLUE, ms=4)
    for year, *point in list(pairs.itertuples())[:: -len(pairs) // _MOST_YEARS_NAMED]:
        place = point[0], point[1]
        panel.annotate(str(year), place, (3, 3), textcoords="offset points", size=SMALL - 2)
    along = np.linspace(0, ssb.max(), 200)
    for (model, (name, colour)), dashes in zip(_CURVES.items(), DASHES, strict=False):
        with np.errstate(all="ignore"):
            curve = fit_curve(model, ssb[:, None], recruits[:, None]).recruits(along[:, None])
        if np.isfinite(curve).all():
            (legend[name],) = panel.plot(along, curve[:, 0], color=colour, linestyle=dashes)
    reference_lines(panel, lines, upright=True)
    from_zero(panel)
    panel.set_xlim(0, 1.06 * max(ssb.max(), *lines.values(), 0))
    canvas.label("SSB in the year of spawning", f"Recruits (age {age})")
    note = (
        "Points are named by their year of spawning. The curves are fitted to them afterwards, by "
        "least squares on the log scale, and take them to be exact."
    )
    return canvas.finish("Stock and recruitment", note, legend)
