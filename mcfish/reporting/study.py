"""The report of a study: the parts that apply to it, in order."""

import os

import xarray as xr

from mcfish.errors import InputError
from mcfish.reporting.bias import bias_part
from mcfish.reporting.cautions import cautions_part
from mcfish.reporting.classes import classes_part
from mcfish.reporting.coverage import coverage_part
from mcfish.reporting.failures import failures_part
from mcfish.reporting.loop import has_loop, loop_part
from mcfish.reporting.page import Page, check_destination, write_page
from mcfish.reporting.part import Maker
from mcfish.reporting.progress import progress_part
from mcfish.reporting.provenance import provenance_part
from mcfish.reporting.ranking import ranking_part
from mcfish.reporting.reading import for_report
from mcfish.reporting.rho import rho_part
from mcfish.reporting.wording import count_of
from mcfish.stats.periods import Periods, in_periods
from mcfish.stats.reading import check_results, with_dims

MAKERS: tuple[Maker, ...] = (
    progress_part,
    cautions_part,
    ranking_part,
    loop_part,
    bias_part,
    classes_part,
    rho_part,
    coverage_part,
    failures_part,
    provenance_part,
)
"""Findings and sections follow this order.

A maker's Dataset has `scenario` and `replicate` axes, the store's name in `attrs["store"]`, and
any periods that were asked for in `attrs["periods"]`.
"""


def write_report(
    ds: xr.Dataset, path: str | os.PathLike[str], *, store: str, periods: Periods | None = None
) -> None:
    """Write one HTML file from a study's results, replacing only an earlier report.

    `store` is what the report's commands call the store. `periods` replace a loop's own years.
    """
    check_destination(path)
    write_page(study_page(ds, store=store, periods=periods), path)


def study_page(ds: xr.Dataset, *, store: str | None = None, periods: Periods | None = None) -> Page:
    check_results(ds)
    ds = with_dims(ds, "replicate", "scenario")
    if not ds["status"].size:
        raise InputError("the selection is empty, so there is nothing to report")
    if periods is not None:
        if not has_loop(ds):
            raise InputError("--period is for a closed loop, and this study has no [loop]")
        in_periods(ds, periods)
    title = str(ds.attrs.get("title", "")).strip() or "A simulation study"
    store = store or f"{ds.attrs.get('name', 'study')}.zarr"
    # Without its title, which every figure would repeat.
    ds = for_report(ds).assign_attrs(store=store, title="", periods=periods)
    parts = [part for make in MAKERS if (part := make(ds))]
    if any(part.leads for part in parts):
        parts = [part if part.leads else part.with_findings_below() for part in parts]
    return Page(
        title=title,
        subtitle=_outline(ds),
        cautions=[each for part in parts for each in part.cautions],
        findings=[each for part in parts for each in part.findings if each],
        sections=[each for part in parts for each in part.sections],
    )


def _outline(ds: xr.Dataset) -> str:
    scenarios, replicates = (count_of(ds.sizes[dim], dim) for dim in ("scenario", "replicate"))
    stocks = f", for {count_of(ds.sizes['stock'], 'stock')}" if "stock" in ds.dims else ""
    errors = " Figures after ± are Monte Carlo standard errors." * (ds.sizes["replicate"] > 1)
    return f"{scenarios} of {replicates}{stocks}.{errors}"
