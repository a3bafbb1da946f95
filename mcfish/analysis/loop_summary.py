"""The headline statistics of a closed loop over periods of years, as a tidy table."""

import numpy as np
import pandas as pd
import xarray as xr

from mcfish.analysis.memory import read_if_small
from mcfish.analysis.outputs import STATUS_COUNTS
from mcfish.analysis.performance import median_ratio, performance, risk
from mcfish.analysis.periods import Periods
from mcfish.analysis.results import (
    SIZES,
    by_scenario,
    factor_names,
    labels_for,
    quantity_names,
    with_dims,
)
from mcfish.analysis.summary import Summary

_SPAN = {"from_year": "first_year", "to_year": "last_year", "ssb_from_year": "ssb_first_year"}
_READ = (
    *("status", "fit_status", "advised_catch", "realised_catch", "capped", "fallback"),
    *("b_lim_true", "fbar_true"),
    *(f"{name}_{side}" for name in SIZES for side in ("true", "est")),
)
"""All that a loop's summary reads."""


def summarise_loop(ds: xr.Dataset, periods: Periods | None = None) -> Summary:
    """A row for each scenario, stock and period. Risks need the study's reference points."""
    factors = factor_names(ds)
    ds = with_dims(ds, "scenario")
    levels = {name: by_scenario(ds, name) for name in factors}
    title = str(ds.attrs.get("title", ""))
    ds = ds.drop_vars([name for name in ds.coords if name not in (*ds.dims, "stock")])
    ds = read_if_small(ds[[name for name in _READ if name in ds]])

    done = performance(ds, periods).compute()
    counts = ["n", *STATUS_COUNTS.values()]
    result = done[list(_SPAN)].rename(_SPAN)
    if "b_lim_true" in ds and "ssb_true" in ds:
        risks = risk(ds, periods).rename(n="n_risk", n_unknown="n_risk_unknown")
        result.update(risks.drop_vars([*counts, *_SPAN], errors="ignore").compute())
    result.update(done.drop_vars([*counts, *_SPAN]))
    result.update(_ratios(ds, periods))
    result.update(done[counts])

    axes = tuple(dim for dim in ("stock", "period") if dim in result.dims)
    result["_position"] = "scenario", np.arange(ds.sizes["scenario"])
    table = result.reset_coords(drop=True).to_dataframe(dim_order=["scenario", *axes]).reset_index()
    positions = table.pop("_position")
    labels = labels_for(factors, table.columns)
    for at, (name, label) in enumerate(labels.items(), start=1):
        table.insert(at, label, levels[name][positions])
    return Summary(title, labels, axes, table.astype(dict.fromkeys(_SPAN.values(), "Int64")), None)


def ssb_years_note(rows: pd.DataFrame) -> str:
    """Where risks and SSB start after the catches do."""
    managed = rows[rows["first_year"].notna()]
    later = (managed["ssb_first_year"] != managed["first_year"]).fillna(True)
    if not later.any():
        return ""
    reason = "since no rule can change the SSB at the start of its first year."
    years = managed["ssb_first_year"]
    if years.notna().all() and years.nunique() == 1:
        return f"Risks and SSB are from {years.iloc[0]}, {reason}"
    unless = "" if later.all() else " unless fishing comes before spawning"
    return f"Risks and SSB start a year after the first TAC{unless}, {reason}"


def unknown_risks(rows: pd.DataFrame) -> list[str]:
    """A caution, if replicates are missing from a risk that the others give."""
    if "risk3" not in rows or not (unknown := rows["n_risk_unknown"][rows["n_risk"] > 0]).any():
        return []
    worst = rows.loc[unknown.idxmax()]
    stock = f" of {worst['stock']}" if "stock" in rows else ""
    return [
        f"In scenario {worst['scenario']}, {worst['n_risk_unknown']:,} of {worst['n']:,} replicates"
        f"{stock} have no true SSB or no Blim in some years. Risks leave those years out, and may "
        "be too low."
    ]


def _ratios(ds: xr.Dataset, periods: Periods | None) -> xr.Dataset:
    """The method can be a factor, so each row has its own measure of size, named in `ratio_of`."""
    found = xr.Dataset()
    for name in (each for each in SIZES if each in quantity_names(ds)):
        ratio = median_ratio(ds, name, periods)[["median_ratio", "median_ratio_se", "n_ratios"]]
        ratio = ratio.compute()
        ratio["ratio_of"] = xr.full_like(ratio["n_ratios"], name, dtype=object)
        if found:
            ratio = ratio.where((found["n_ratios"] == 0) & (ratio["n_ratios"] > 0), found)
        found = ratio
        if found["n_ratios"].all():
            break
    return found
