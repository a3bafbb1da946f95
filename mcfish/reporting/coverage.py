"""Whether confidence intervals for the final SSB hold the truth as often as they claim."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mcfish.reporting import tables
from mcfish.reporting.loop import has_loop
from mcfish.reporting.page import Paragraph, Section
from mcfish.reporting.part import Part, for_each_stock
from mcfish.reporting.wording import SHARE, about, scenario_name, some_of
from mcfish.stats.contrasts import sides_of
from mcfish.stats.errors import LEVEL, coverage, diagnosed_coverage
from mcfish.stats.formatting import capitalised
from mcfish.stats.samples import in_last_year


def coverage_part(ds: xr.Dataset) -> Part | None:
    return for_each_stock(ds, _of_stock) if ds.sizes["replicate"] > 1 else None


def _of_stock(stock: str, ds: xr.Dataset) -> Part | None:
    found = {name: each.compute() for name, each in _intervals(ds)}
    found = {name: each for name, each in found.items() if _is_known(each).any()}
    if not found:
        return None
    shares, errors, n = (
        np.array([each[name].values for each in found.values()])
        for name in ("interval_coverage", "interval_coverage_se", "n")
    )
    columns = {
        capitalised(name): tables.cells(share, se)
        for name, share, se in zip(found, shares, errors, strict=True)
    }
    caption = f"How often a {LEVEL:.0%} interval holds the true final SSB, in %."
    rank = np.fmax.reduce(np.abs(shares - LEVEL))
    table = tables.by_scenario(ds, columns, caption, rank, f"departure from {LEVEL:.0%}")
    finding = _verdict(ds, list(found), np.where(n > 1, shares, np.nan), errors, n)
    meanings = "The delta method uses the fit's own standard error."
    if any("BC" in name for name in found):
        meanings += " Residual and parametric are bootstraps, and BC is bias-corrected."
    blocks = [Paragraph(finding)] * has_loop(ds) + [*table, Paragraph(meanings)]
    section = Section(about(stock, "Confidence intervals"), blocks)
    return Part([] if has_loop(ds) else [finding], [section])


def _is_known(found: xr.Dataset) -> xr.DataArray:
    return (found["n"] > 1) & found["interval_coverage"].notnull()


def _intervals(ds: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    if "ssb_log_se" in ds:
        yield "delta method", coverage(in_last_year(ds, "ssb", "ssb_log_se"), "ssb", LEVEL)
    yield from diagnosed_coverage(ds)


def _verdict(
    ds: xr.Dataset, names: list[str], shares: np.ndarray, errors: np.ndarray, n: np.ndarray
) -> str:
    """The arrays are by kind of interval and scenario."""
    sides, total = sides_of(LEVEL, shares, n), np.count_nonzero(~np.isnan(shares))
    subject = f"The coverage of {LEVEL:.0%} intervals for final SSB is"
    if not sides.any():
        span = dict.fromkeys(SHARE.of(pick(shares)) for pick in (np.nanmin, np.nanmax))
        verdict = f"which {n.max():,} replicates cannot tell from {LEVEL:.0%}"
        return f"{subject} {' to '.join(span)}, {verdict}."
    noun = "scenario" if len(names) == 1 else "scenario-interval pair"
    some = " with an interval" if len(names) == 1 and total < shares.size else ""
    counts = [
        f"clearly too {word} in {some_of(count, total, noun)}{some}"
        for side, word in ((-1, "low"), (1, "high"))
        if (count := np.count_nonzero(sides == side))
    ]
    gaps = np.where(sides != 0, np.abs(shares - LEVEL), -1)
    kind, at = np.unravel_index(np.argmax(gaps), gaps.shape)
    return (
        f"{subject} {', and '.join(counts)}. In {scenario_name(ds, int(at))}, the {names[kind]} "
        f"interval holds the truth {SHARE.of(shares[kind, at], errors[kind, at])} of the time."
    )
