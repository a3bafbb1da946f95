"""What management did in a closed loop: risk, catch, and how well it saw the stock."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import pandas as pd
import xarray as xr

from mcfish.plot.comparisons import risk_yield
from mcfish.reporting import tables
from mcfish.reporting.comparing import Measure, extremes, factors
from mcfish.reporting.loop_findings import (
    assessment_bias,
    best_catch,
    has_risks,
    precaution,
    precautionary_by_catch,
)
from mcfish.reporting.page import Block, Paragraph, Section
from mcfish.reporting.part import Part, for_each_stock
from mcfish.reporting.pictures import drawn
from mcfish.reporting.wording import SHARE, CountedUnit, about
from mcfish.stats.contrasts import Means
from mcfish.stats.formatting import percent, rare, three_digits
from mcfish.stats.management import below_limit
from mcfish.stats.periods import Periods, in_periods, over_years
from mcfish.stats.reading import is_closed_loop
from mcfish.stats.samples import of_every_run
from mcfish.stats.summaries import ssb_years_note, summarise_loop, unknown_risks

_CAPTION = "Each mark is a scenario. The best are low and to the right."
_WHATEVER_THE_RISK = "What follows on catch takes in every scenario, precautionary or not."
_BEST = "The largest catches among the scenarios with a risk 3 of 5% or less."
_ALT = "Risk 3 against mean catch. The table below gives the numbers."


def has_loop(ds: xr.Dataset) -> bool:
    """Whether there are years of management to report, whose findings then replace others."""
    return is_closed_loop(ds) and "year" in ds.dims


def loop_part(ds: xr.Dataset) -> Part | None:
    return for_each_stock(ds, _of_stock) if has_loop(ds) else None


def _of_stock(stock: str, ds: xr.Dataset) -> Part | None:
    periods = ds.attrs.get("periods")
    named = {name: {name: span} for name, span in periods.items()} if periods else {"": None}
    parts = {name: part for name, each in named.items() if (part := _of_period(stock, ds, each))}
    findings = [about(name, each) for name, part in parts.items() for each in part.findings]
    cautions = [about(name, each) for name, part in parts.items() for each in part.cautions]
    sections = [each for part in parts.values() for each in part.sections]
    return Part(findings, sections, cautions) if parts else None


def _of_period(stock: str, ds: xr.Dataset, period: Periods | None) -> Part | None:
    rows = summarise_loop(ds, period).table
    if not rows["n"].any():
        return None
    measures = list(_measures(ds, rows, period))
    *risks, catch = measures
    first = [precaution(rows), *map(extremes, risks), best_catch(rows, catch)]
    sentences = [*first, assessment_bias(ds, rows), *map(factors, risks)]
    # With several stocks or periods, only the chief findings head the report.
    kept = len(first) + 1 if stock or len(ds.attrs.get("periods") or ()) > 1 else len(sentences)
    if of_catch := factors(catch):
        sentences.append(f"{_WHATEVER_THE_RISK} {of_catch}" if risks else of_catch)
    span = next(iter(period.values())) if period else None
    blocks = [
        Paragraph(_meanings(rows, own_years=period is None)),
        *(Paragraph(each) for each in sentences[kept:] if each),
        *drawn(partial(risk_yield, ds, span), _CAPTION, _ALT),
        *tables.by_factor(measures),
        *_tables(ds, rows, measures[0]),
    ]
    heading = ", ".join(["Risk and yield" if "risk1" in rows else "Yield", *(period or ())])
    return Part(sentences[:kept], [Section(about(stock, heading), blocks)], unknown_risks(rows))


def _measures(ds: xr.Dataset, rows: pd.DataFrame, period: Periods | None) -> Iterator[Measure]:
    """Risk 1 and the mean catch, replicate by replicate, so that scenarios can be paired."""
    if has_risks(rows):
        below = below_limit(ds, in_periods(ds, period, of_ssb=True)[1].isel(period=0))
        yield Measure(ds, "the mean yearly risk of SSB below Blim", Means(over_years(below)), SHARE)
    within = in_periods(ds, period)[1].isel(period=0)
    catch = over_years(of_every_run(ds, "realised_catch").where(within))
    unit = CountedUnit(decimals=0 if rows["mean_catch"].max() >= 100 else 1)
    yield Measure(ds, "the mean yearly catch", Means(catch), unit)


def _meanings(rows: pd.DataFrame, own_years: bool) -> str:
    spans = rows[["first_year", "last_year"]].dropna().drop_duplicates()
    years = " {} to {}".format(*spans.iloc[0]) if len(spans) == 1 else ""
    when = f"Over the years fished under a TAC{',' * bool(years)}" if own_years else "Over"
    risks = (
        "Risk 1 is the mean yearly risk that true SSB is below Blim, risk 2 that of at least one "
        "such year, and risk 3 the worst year's, which few replicates overstate. A scenario is "
        "clearly above or below 5% if the exact 90% interval of its risk 3 is; that interval "
        "allows for picking the worst year."
        if "risk1" in rows
        else "Risks need [reference_points] in the study."
    )
    texts = f"{when}{years}.", ssb_years_note(rows), risks, "Catch is in the study's own units."
    return " ".join(filter(None, texts))


def _tables(ds: xr.Dataset, rows: pd.DataFrame, lead: Measure) -> Iterator[Block]:
    """Two, as one would be wider than the page."""

    def amount(name: str) -> list[str]:
        return tables.cells(rows[name], rows[f"{name}_se"], three_digits(rows[name]))

    def share(name: str) -> list[str]:
        return tables.cells(rows[name], rows[f"{name}_se"])

    def interval(name: str) -> list[str]:
        ends = zip(rows[f"{name}_lower"], rows[f"{name}_upper"], rows["n_risk"], strict=True)
        cells = [f"{percent(low)} to {percent(high)}" if n > 1 else "-" for low, high, n in ends]
        return cells if (rows["n_risk"] > 1).any() else []

    def trouble(name: str) -> list[str]:
        return list(map(rare, rows[name])) if (rows[name] > 0).any() else []

    def count(name: str) -> list[str]:
        return tables.whole(rows[name]) if rows[name].nunique() > 1 else []

    def table(
        caption: str, wanted: dict[str, tuple[Callable, str]], best: Sequence[int] = ()
    ) -> list[Block]:
        found = {heading: make(name) for heading, (make, name) in wanted.items() if name in rows}
        columns = {heading: cells for heading, cells in found.items() if cells}
        every = tables.by_scenario(ds, columns, caption, lead.sizes, lead.name.removeprefix("the "))
        return [*tables.leaders(ds, columns, best, _BEST), *every]

    yield from table(
        "AAV is the mean change in catch between years, over the mean catch, and 0 with no catch.",
        {
            "Replicates": (count, "n"),
            **{f"Risk {each}, %": (share, f"risk{each}") for each in "123"},
            "90% interval": (interval, "risk3"),
            "Mean catch": (amount, "mean_catch"),
            "AAV, %": (share, "catch_variability"),
        },
        precautionary_by_catch(rows).tolist(),
    )
    yield from table(
        "Medians of the true SSB and F, and of the assessed over the true size of the stock in "
        "each fit's last year.",
        {
            "SSB": (amount, "median_ssb"),
            "Mean F": (amount, "median_fbar"),
            "Assessed / true": (amount, "median_ratio"),
            "Closed, % of years": (trouble, "share_closed"),
            "F capped, % of years": (trouble, "share_capped"),
            "Fallback TAC, % of years": (trouble, "share_fallback"),
        },
    )
