"""Which scenarios harm an assessment most, beside their control."""

import math

import numpy as np
import xarray as xr

from mcfish.analysis.ranking import MEASURES, RHO_LIMIT
from mcfish.analysis.results import factor_names
from mcfish.report.page import Table

_HEADINGS = {
    "ssb_bias": "SSB",
    "fbar_bias": "Mean F",
    "tac_bias": "Advised catch",
    "misclassified": "Wrong status",
}


def _in_order(ranked: xr.Dataset) -> list[xr.Dataset]:
    """The control first, then by rank, and by SSB within a rank."""
    is_control = ranked["control_scenario"] == ranked["scenario"]
    order = np.lexsort((ranked["ssb_bias_rank"], ranked["rank"], ~is_control))
    return [ranked.isel(scenario=at) for at in order]


def _name(ds: xr.Dataset, row: xr.Dataset) -> str:
    return str(ds[factor_names(ds)[0]].sel(scenario=row["scenario"]).values)


def _percent(row: xr.Dataset, name: str, sign: str = "+") -> str:
    value, se = (100 * float(row[each]) for each in (name, f"{name}_se"))
    if math.isnan(value):
        return "-"
    return f"{value:{sign}.1f}" + (f" ({se:.1f})" if math.isfinite(se) else "")


def ranking_table(ds: xr.Dataset, ranked: xr.Dataset) -> Table:
    measures = [name for name in MEASURES if name in ranked and ranked[name].notnull().any()]
    counts = {
        "unconv": ranked["n_iteration_limit"] + ranked["n_on_bound"],
        "failed": ranked["n_failed"],
        "not run": ranked["n_not_run"],
    }
    counts = {name: each for name, each in counts.items() if each.any()}
    warns = ["Rho warns"] if "rho_warning" in ranked else []
    rows = []
    for row in _in_order(ranked):
        own = bool(row["control_scenario"] == row["scenario"])
        rank = "control" if own else "-" if row["rank"].isnull() else f"{int(row['rank'])}"
        rows.append(
            [
                rank,
                _name(ds, row),
                *(_percent(row, name if own else f"added_{name}") for name in measures),
                *(_percent(row, "rho_warning", "") for _ in warns),
                *(f"{int(each.sel(scenario=row['scenario']))}" for each in counts.values()),
            ]
        )
    headings = ["Rank", factor_names(ds)[0], *map(_HEADINGS.get, measures), *warns, *counts]
    return Table([str(each) for each in headings], rows, explanation(ranked), left=(1,))


def explanation(ranked: xr.Dataset) -> str:
    text = (
        "In %, with Monte Carlo standard errors. The control's row is its own bias in the last "
        "year, and the other rows are what they add to that. The rank is by the mean of the ranks "
        "in the columns."
    )
    if "rho_warning" in ranked:
        text += f" Rho warns in this share of fits, by a Mohn's rho of SSB beyond {RHO_LIMIT}."
    return text
