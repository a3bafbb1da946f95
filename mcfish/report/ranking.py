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
_RUNAWAY = 1000
"""In %. Beyond this the fits have lost the stock's scale, and the figure itself means little."""


def _in_order(ranked: xr.Dataset) -> list[xr.Dataset]:
    """The control first, then by rank, and by SSB within a rank."""
    is_control = ranked["control_scenario"] == ranked["scenario"]
    order = np.lexsort((ranked["ssb_bias_rank"], ranked["rank"], ~is_control))
    return [ranked.isel(scenario=at) for at in order]


def known_measures(ranked: xr.Dataset) -> list[str]:
    return [name for name in MEASURES if name in ranked and ranked[f"added_{name}"].count()]


def _name(ds: xr.Dataset, row: xr.Dataset) -> str:
    return str(ds[factor_names(ds)[0]].sel(scenario=row["scenario"]).values)


def _percent(row: xr.Dataset, name: str, sign: str = "+") -> str:
    value, se = (100 * float(row[each]) for each in (name, f"{name}_se"))
    if math.isnan(value):
        return "-"
    if abs(value) > _RUNAWAY:
        return f"beyond {math.copysign(_RUNAWAY, value):+,.0f}"
    return f"{value:{sign}.1f}" + (f" ({se:.1f})" if math.isfinite(se) else "")


def _cell(row: xr.Dataset, measure: str, is_control: bool) -> str:
    if measure == "misclassified":
        return _percent(row, measure, "")
    return _percent(row, measure if is_control else f"added_{measure}")


def ranking_table(ds: xr.Dataset, ranked: xr.Dataset) -> Table:
    measures = known_measures(ranked)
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
                *(_cell(row, name, own) for name in measures),
                *(_percent(row, "rho_warning", "") for _ in warns),
                *(f"{int(each.sel(scenario=row['scenario']))}" for each in counts.values()),
            ]
        )
    headings = ["Rank", factor_names(ds)[0], *map(_HEADINGS.get, measures), *warns, *counts]
    return Table([str(each) for each in headings], rows, explanation(ranked), left=(1,))


def explanation(ranked: xr.Dataset) -> str:
    text = (
        "In %, with Monte Carlo standard errors. For SSB, F and catch, the control's row is its "
        "bias in the last assessment, and the other rows are what they add to that. The rank "
        "is by the mean of the ranks in these columns and in status."
    )
    if "rho_warning" in ranked:
        text += f" Rho warns in this share of fits, by a Mohn's rho of SSB beyond {RHO_LIMIT}."
    known = known_measures(ranked)
    if unknown := [MEASURES[name] for name in MEASURES if name in ranked and name not in known]:
        text += (
            f" Left out: {' and '.join(unknown)}, which no fit of the control gives. Old ages "
            "with no catch can cause that; assessment.plus_group pools them."
        )
    return text
