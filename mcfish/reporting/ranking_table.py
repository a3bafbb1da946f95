"""A ranking as a table, for the terminal and the report alike."""

import math

import xarray as xr

from mcfish.reporting.page import Table
from mcfish.stats.errors import scaling_note
from mcfish.stats.formatting import level_text, percent_and_se, troubles
from mcfish.stats.reading import factor_names
from mcfish.stats.warning_signs import (
    MEASURES,
    RHO_LIMIT,
    in_order,
    is_control,
    known_measures,
    scaled_quantities,
)

_HEADINGS = {
    "ssb_bias": "SSB",
    "fbar_bias": "Mean F",
    "tac_bias": "Advised catch",
    "misclassified": "Wrong status",
}
RUNAWAY = 1000
"""In %. Beyond this the fits have lost the stock's scale, and the figure itself means little."""


def level_of(ds: xr.Dataset, row: xr.Dataset) -> str:
    return level_text(ds[factor_names(ds)[0]].sel(scenario=row["scenario"]).values.item())


def _percent(row: xr.Dataset, name: str, sign: str = "+") -> str:
    value, se = float(row[name]), float(row[f"{name}_se"])
    if abs(100 * value) > RUNAWAY:
        return f"beyond {math.copysign(RUNAWAY, value):+,.0f}"
    return percent_and_se(value, se, sign)


def _cell(row: xr.Dataset, measure: str, own: bool) -> str:
    if measure == "misclassified":
        return _percent(row, measure, "")
    return _percent(row, measure if own else f"added_{measure}")


def ranking_table(ds: xr.Dataset, ranked: xr.Dataset) -> Table:
    measures = known_measures(ranked)
    counts = troubles(ranked)
    warns = ["Rho warns"] if "rho_warning" in ranked else []
    rows = []
    for row in (ranked.isel(scenario=at) for at in in_order(ranked)):
        own = bool(is_control(row))
        rank = "control" if own else "-" if row["rank"].isnull() else f"{int(row['rank'])}"
        rows.append(
            [
                rank,
                level_of(ds, row),
                *(_cell(row, name, own) for name in measures),
                *(_percent(row, "rho_warning", "") for _ in warns),
                *(f"{int(each.sel(scenario=row['scenario']))}" for each in counts.values()),
            ]
        )
    headings = ["Rank", factor_names(ds)[0], *map(_HEADINGS.get, measures), *warns, *counts]
    return Table([str(each) for each in headings], rows, _explanation(ranked), left=(1,))


def ranks_table(ds: xr.Dataset, ranked: xr.Dataset) -> Table:
    names = ["rank", *(f"{name}_rank" for name in known_measures(ranked))]
    rows = [
        [level_of(ds, row), *("-" if row[each].isnull() else f"{int(row[each])}" for each in names)]
        for row in (ranked.isel(scenario=at) for at in in_order(ranked))
        if not is_control(row)
    ]
    headings = [factor_names(ds)[0], "Overall", *(_HEADINGS[n] for n in known_measures(ranked))]
    caption = (
        "The rank by each measure, with 1 the most harmful. Scenarios within a few standard "
        "errors of each other could as well change places."
    )
    return Table(headings, rows, caption, left=(0,))


def _explanation(ranked: xr.Dataset) -> str:
    text = (
        "In %, with Monte Carlo standard errors. For SSB, F and catch, the control's row is its "
        "bias in the last assessment, and the other rows are what they add to that. The rank "
        "is by the mean size of those additions and of the rise in wrong status."
    )
    if "rho_warning" in ranked:
        text += f" Rho warns in this share of fits, by a Mohn's rho of SSB beyond {RHO_LIMIT}."
    text += "".join(f" {scaling_note(each)}" for each in scaled_quantities(ranked))
    known = known_measures(ranked)
    if unknown := [MEASURES[name] for name in MEASURES if name in ranked and name not in known]:
        text += (
            f" Left out: {' and '.join(unknown)}, which no fit of the control gives. Old ages "
            "with no catch can cause that; assessment.plus_group pools them."
        )
    return text
