"""The report of a study: the parts that apply to it, in order."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from mcfish.core.records import Status
from mcfish.errors import InputError
from mcfish.reporting.bias import bias_part
from mcfish.reporting.classes import classes_part
from mcfish.reporting.diagnostics import coverage_part, rho_part
from mcfish.reporting.evaluation import Evaluation, has_search
from mcfish.reporting.failures import cautions, failures_part
from mcfish.reporting.loop import has_loop, loop_part
from mcfish.reporting.page import Block, Details, Page, Paragraph, Preformatted, Section, Table
from mcfish.reporting.parts import Maker, Part
from mcfish.reporting.ranking import ranking_part
from mcfish.reporting.stress import in_plain_names, stress_outline, stress_part
from mcfish.reporting.truth import truth_part
from mcfish.reporting.wording import count_of, some_of
from mcfish.shell import command_line
from mcfish.stats.periods import Periods, in_periods
from mcfish.stats.reading import check_results, read_if_small, with_dims
from mcfish.stats.stress import Stress
from mcfish.study.writing import to_toml

_MOST_BYTES = 2**27
_UNUSED = ("_log_se", "forecast_ssb_true", "forecast_ssb_est")


def for_report(ds: xr.Dataset) -> xr.Dataset:
    """Without the arrays by age or fleet, which are most of a store and have no place here."""
    ds = ds.drop_dims(["age", "fleet"], errors="ignore")
    unused = [name for name in map(str, ds.data_vars) if name.endswith(_UNUSED)]
    ds = ds.drop_vars(name for name in unused if name != "ssb_log_se")
    labels = {name: each.variable.compute() for name, each in ds.coords.items() if each.chunks}
    return read_if_small(ds.assign_coords(labels), _MOST_BYTES)


def progress_part(ds: xr.Dataset) -> Part | None:
    run = ds["status"] != int(Status.NOT_RUN)
    done = (run.all("stock") if "stock" in run.dims else run).sum("replicate").values
    total = ds.sizes["scenario"] * ds.sizes["replicate"]
    if not done.any():
        return Part(cautions=[f"There are no results yet: 0 of {count_of(total, 'realisation')}."])
    found = [_unfinished(done, total)] if done.sum() < total else []
    if ds.sizes["replicate"] == 1:
        found.append(
            "With one replicate there are no Monte Carlo errors. The figures are exact if the "
            "study has no random noise; if it has, any difference may be chance."
        )
    return Part(cautions=found)


def _unfinished(done: np.ndarray, total: int) -> str:
    empty = np.count_nonzero(done == 0)
    gaps = f", and there are none for {some_of(empty, len(done), 'scenario')}" if empty else ""
    held = some_of(done.sum(), total, "realisation")
    return (
        f"The run is not finished: the store has {held}{gaps}. The findings rest on what has run. "
        "The command that started the run resumes it."
    )


def provenance_part(ds: xr.Dataset) -> Part | None:
    if "study" not in ds.attrs:
        return None
    name, seed, replicates = (ds.attrs[key] for key in ("name", "seed", "replicates"))
    options = "-o", Path(f"{name}-again.zarr"), "--seed", seed, "--replicates", replicates
    versions, checksums = (json.loads(ds.attrs[key]) for key in ("versions", "input_checksums"))
    facts = [("Seed", str(seed)), ("Replicates", f"{replicates:,}"), *versions.items()]
    for each in json.loads(ds.attrs.get("writers", "[]")):
        processor = f" on {each['processor']}" if each["processor"] else ""
        facts.append(("Computed by", f"mcfish {each['source']}{processor}"))
    blocks: list[Block] = [
        Paragraph(
            f"Save the study below as {name}.toml, and run this. With the same versions and kind "
            "of processor, the numbers are the same bit for bit."
        ),
        Preformatted(command_line("run", f"{name}.toml", *options)),
        Details("The study", [Preformatted(to_toml(json.loads(ds.attrs["study"])))]),
        Table(["Run with", ""], facts, left=(0, 1)),
    ]
    if draws := json.loads(ds.attrs["study"]).get("draws"):
        blocks.append(Paragraph(f"The study needs its file of draws, {draws['file']}, beside it."))
    if plugins := json.loads(ds.attrs.get("plugins", "{}")):
        caption = "The run also needs these functions of your own, such as through --plugin FILE."
        blocks.append(Table(["Function", "Hash"], [*plugins.items()], caption, (0, 1)))
    if checksums:
        caption = "The study holds what it took from these files, and no longer needs them."
        blocks.append(Table(["Input file", "Checksum"], [*checksums.items()], caption, (0, 1)))
    return Part(sections=[Section("Repeating the run", blocks)])


MAKERS: tuple[Maker, ...] = (
    progress_part,
    lambda ds: Part(cautions=cautions(ds)),
    ranking_part,
    loop_part,
    bias_part,
    classes_part,
    rho_part,
    coverage_part,
    failures_part,
    truth_part,
    provenance_part,
)
"""Findings and sections follow this order.

A maker's Dataset has `scenario` and `replicate` axes, the store's name in `attrs["store"]`, and
any periods that were asked for in `attrs["periods"]`.
"""


def study_page(ds: xr.Dataset, *, store: str | None = None, periods: Periods | None = None) -> Page:
    """`store` is what the report's commands call the store. `periods` replace a loop's own."""
    check_results(ds)
    ds = with_dims(ds, "replicate", "scenario")
    if not ds["status"].size:
        raise InputError("the selection is empty, so there is nothing to report")
    if periods is not None:
        if not has_loop(ds):
            raise InputError("periods are for a closed loop, and this study has no [loop]")
        in_periods(ds, periods)
    title = str(ds.attrs.get("title", "")).strip() or "A simulation study"
    store = store or f"{ds.attrs.get('name', 'study')}.zarr"
    # Without its title, which every figure would repeat.
    ds = for_report(ds).assign_attrs(store=store, title="", periods=periods)
    if has_search(ds):
        search = Evaluation(ds)
        subtitle, parts = search.outline, [search.part(), *_of_best(search), provenance_part(ds)]
    elif test := Stress.of(ds):
        truth = truth_part(ds, "the scenario with no fault")
        own = stress_part(test), truth, failures_part(in_plain_names(test))
        subtitle, parts = stress_outline(test), [progress_part(ds), *own, provenance_part(ds)]
    else:
        subtitle, parts = _outline(ds), [make(ds) for make in MAKERS]
    return _page(title, subtitle, [part for part in parts if part])


def _of_best(search: Evaluation) -> list[Part | None]:
    if (ds := search.of_one_rule()) is None:
        return []
    failures = failures_part(ds) if search.is_fitted else None
    if failures:
        (section,), which = failures.sections, "the best rule" if search.best else "one rule"
        failures = Part(sections=[Section(f"{section.heading}, under {which}", section.blocks)])
    return [Part(cautions=cautions(ds)), failures, truth_part(ds)]


def _page(title: str, subtitle: str, parts: list[Part]) -> Page:
    if any(part.leads for part in parts):
        parts = [part if part.leads else part.with_findings_below() for part in parts]
    return Page(
        title=title,
        subtitle=subtitle,
        cautions=[caution for part in parts for caution in part.cautions],
        findings=[finding for part in parts for finding in part.findings if finding],
        sections=[section for part in parts for section in part.sections],
    )


def _outline(ds: xr.Dataset) -> str:
    scenarios, replicates = (count_of(ds.sizes[dim], dim) for dim in ("scenario", "replicate"))
    stocks = f", for {count_of(ds.sizes['stock'], 'stock')}" if "stock" in ds.dims else ""
    errors = " Figures after ± are Monte Carlo standard errors." * (ds.sizes["replicate"] > 1)
    return f"{scenarios} of {replicates}{stocks}.{errors}"
