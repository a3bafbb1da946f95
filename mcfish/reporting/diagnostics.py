"""Whether rho would have warned of a bias, and whether intervals hold the truth as they claim."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcfish.reporting.loop import has_loop
from mcfish.reporting.page import Paragraph, Section, Table
from mcfish.reporting.parts import Part, by_scenario, for_each_stock, whole, with_errors
from mcfish.reporting.wording import (
    SHARE,
    SIGNED_SHARE,
    Measure,
    about,
    count_of,
    extremes,
    scenario_name,
    some_of,
)
from mcfish.stats.contrasts import Means, sides_of
from mcfish.stats.errors import LEVEL, coverage, diagnosed_coverage
from mcfish.stats.formatting import capitalised, percent, percent_and_se
from mcfish.stats.reading import factor_names
from mcfish.stats.samples import in_last_year, relative_error, sample
from mcfish.stats.warning_signs import FAR_OFF, RHO_LIMIT, detection

_FEWEST_FITS = 30
"""A share of fewer says little."""
_MANY_FALSE_ALARMS = 0.05
_RATES = {
    "Alarms": "alarm_rate",
    "Detected": "detection_rate",
    "False alarms": "false_alarm_rate",
}


def rho_part(ds: xr.Dataset) -> Part | None:
    return for_each_stock(ds, _rho_of_stock) if "rho_ssb" in ds else None


def _rho_of_stock(stock: str, ds: xr.Dataset) -> Part | None:
    found = detection(ds, "ssb").compute()
    if not found["n"].any():
        return None
    error = relative_error(in_last_year(ds, "ssb"), "ssb", converged_only=False)
    values = sample(ds, np.asarray, "rho_ssb", converged_only=False).where(error.notnull())
    rho = Measure(ds, "the mean Mohn's rho of SSB", Means(values), SIGNED_SHARE)
    meanings = (
        f"An alarm is a Mohn's rho of SSB beyond {RHO_LIMIT:.0%} either way. A fit is far off if "
        f"its final SSB is over {FAR_OFF:.0%} from the truth. Detected is the share of those "
        "with an alarm, and false alarms the share of the other fits with one."
    )
    columns = {
        "Fits used": whole(found["n"].values),
        "Mean rho": with_errors(rho.means.mean, rho.means.se, lambda each: percent(each, "+")),
        "Fits far off": whole(found["n_biased"].values),
    }
    for heading, name in _RATES.items():
        columns[heading] = with_errors(found[name].values, found[f"{name}_se"].values)
    table = by_scenario(ds, columns, "Rho and shares in %.", rho.sizes, "mean rho")
    section = Section(about(stock, "Retrospective patterns"), [Paragraph(meanings), *table])
    return Part([extremes(rho), _warning(ds, found), _false_alarm(ds, found)], [section])


def _warning(ds: xr.Dataset, found: xr.Dataset) -> str:
    """Where rho does worst and best. A rate pooled over the grid would depend on the grid."""
    far, counts = f"with SSB over {FAR_OFF:.0%} from the truth", found["n_biased"].values
    if not counts.any():
        return f"No fit ends {far}, so rho has nothing to detect."
    rates = found["detection_rate"].values
    judged = np.flatnonzero(counts >= min(_FEWEST_FITS, counts.max()))
    ends = dict.fromkeys(pick(judged, key=lambda at: rates[at]) for pick in (min, max))
    cases = (
        f"{SHARE.of(rates[at], found['detection_rate_se'].values[at])} of the "
        f"{count_of(counts[at], 'such fit')} in {scenario_name(ds, at)}"
        for at in ends
    )
    return (
        f"Some fits end {far}. A rho beyond {RHO_LIMIT:.0%} would have warned of "
        f"{', and of '.join(cases)}."
    )


def _false_alarm(ds: xr.Dataset, found: xr.Dataset) -> str:
    counts = (found["n"] - found["n_biased"]).values
    rates = np.where(counts >= _FEWEST_FITS, found["false_alarm_rate"].values, 0)
    at = int(np.argmax(rates))
    if rates[at] < _MANY_FALSE_ALARMS:
        return ""
    return (
        f"In {scenario_name(ds, at)}, rho is beyond {RHO_LIMIT:.0%} in "
        f"{SHARE.of(rates[at], found['false_alarm_rate_se'].values[at])} of the {counts[at]:,} "
        f"fits whose final SSB is within {FAR_OFF:.0%} of the truth."
    )


def coverage_part(ds: xr.Dataset) -> Part | None:
    return for_each_stock(ds, _coverage_of_stock) if ds.sizes["replicate"] > 1 else None


def _coverage_of_stock(stock: str, ds: xr.Dataset) -> Part | None:
    found = {name: each.compute() for name, each in _intervals(ds)}
    found = {name: each for name, each in found.items() if _is_known(each).any()}
    if not found:
        return None
    shares, errors, n = (
        np.array([each[name].values for each in found.values()])
        for name in ("interval_coverage", "interval_coverage_se", "n")
    )
    columns = {
        capitalised(name): with_errors(share, se)
        for name, share, se in zip(found, shares, errors, strict=True)
    }
    caption = f"How often a {LEVEL:.0%} interval holds the true final SSB, in %."
    rank = np.fmax.reduce(np.abs(shares - LEVEL))
    table = by_scenario(ds, columns, caption, rank, f"departure from {LEVEL:.0%}")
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


def diagnostic_tables(ds: xr.Dataset) -> Iterator[Table]:
    """What a summary adds for a study with `[diagnostics]`."""
    if "rho_ssb" in ds:
        found = detection(ds, "ssb").compute()
        rates = {heading.lower(): name for heading, name in _RATES.items() if name != "alarm_rate"}
        yield _of_all_stocks(
            ds,
            {heading: (found, name) for heading, name in ({"rho": "mean_rho"} | rates).items()},
            f"mean Mohn's rho of SSB, and how often it is beyond {RHO_LIMIT:.0%} among fits\n"
            f"whose last SSB is off by over {FAR_OFF:.0%} (detected) and among the rest "
            "(false alarms).",
        )
    if columns := {
        kind: (own.compute(), "interval_coverage") for kind, own in diagnosed_coverage(ds)
    }:
        caption = f"how often {LEVEL:.0%} intervals hold the last SSB. BC is bias-corrected."
        yield _of_all_stocks(ds, columns, caption)


def _of_all_stocks(
    ds: xr.Dataset, columns: Mapping[str, tuple[xr.Dataset, str]], caption: str
) -> Table:
    """`columns` has a result for each heading, and the name of a statistic in it."""
    dims, factors = [dim for dim in ("scenario", "stock") if dim in ds.dims], factor_names(ds)
    sizes = {dim: ds.sizes[dim] for dim in dims}

    def flat(values: xr.DataArray) -> list[Any]:
        return list(values.variable.compute().set_dims(sizes).values.ravel().tolist())

    cells = [flat(ds[name]) for name in ("scenario", *factors, *dims[1:])]
    for found, name in columns.values():
        cells.append(list(map(percent_and_se, flat(found[name]), flat(found[f"{name}_se"]))))
    headings = ["#", *factors, *dims[1:], *columns]
    return Table(headings, list(zip(*cells, strict=True)), f"In %, with (se): {caption}")
