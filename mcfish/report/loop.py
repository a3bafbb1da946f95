"""What management did in a closed loop: risk, catch, and how well it saw the stock."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mcfish.analysis.contrasts import Means, sides_of
from mcfish.analysis.formatting import rare, three_digits
from mcfish.analysis.loop_summary import summarise_loop
from mcfish.analysis.performance import PRECAUTIONARY_RISK, below_limit
from mcfish.analysis.periods import in_periods, over_years
from mcfish.analysis.results import is_closed_loop
from mcfish.analysis.samples import of_every_run
from mcfish.plotting.risk_yield import risk_yield
from mcfish.report import tables
from mcfish.report.comparing import Measure, extremes, factors
from mcfish.report.page import Block, Paragraph, Section
from mcfish.report.part import Part, for_each_stock
from mcfish.report.pictures import drawn
from mcfish.report.wording import SHARE, Unit, about, some_of

_CAPTION = "Each mark is a scenario. The best are low and to the right."
_ALT = "Risk 3 against mean catch. The table below gives the numbers."


def has_loop(ds: xr.Dataset) -> bool:
    """Whether there are years of management to report, whose findings then replace others."""
    return is_closed_loop(ds) and "year" in ds.dims


def loop_part(ds: xr.Dataset) -> Part | None:
    return for_each_stock(ds, _of_stock) if has_loop(ds) else None


def _of_stock(stock: str, ds: xr.Dataset) -> Part | None:
    rows = summarise_loop(ds).table
    if not rows["n"].any():
        return None
    measures = list(_measures(ds, rows))
    compared = (text for each in measures for text in (extremes(each), factors(each)))
    sentences = [_precaution(rows), *compared]
    # With several stocks, only the first measure's findings head the report.
    kept = 3 if stock else len(sentences)
    blocks = [
        Paragraph(_meanings(rows)),
        *(Paragraph(each) for each in sentences[kept:] if each),
        *drawn(partial(risk_yield, ds), _CAPTION, _ALT),
        *tables.by_factor(measures),
        *_tables(ds, rows, measures[0]),
    ]
    heading = "Risk and yield" if "risk1" in rows else "Yield"
    return Part(sentences[:kept], [Section(about(stock, heading), blocks)])


def _measures(ds: xr.Dataset, rows: pd.DataFrame) -> Iterator[Measure]:
    """Risk 1 and the mean catch, replicate by replicate, so that scenarios can be paired."""
    within = in_periods(ds, None)[1].isel(period=0)
    if rows.get("risk1", pd.Series()).notna().any():
        below = below_limit(ds, within)
        yield Measure(ds, "the mean yearly risk of SSB below Blim", Means(over_years(below)), SHARE)
    catch = over_years(of_every_run(ds, "realised_catch").where(within))
    unit = Unit(decimals=0 if rows["mean_catch"].max() >= 100 else 1)
    yield Measure(ds, "the mean yearly catch", Means(catch), unit)


def _precaution(rows: pd.DataFrame) -> str:
    if "risk3" not in rows or not (known := rows[rows["risk3"].notna() & (rows["n"] > 1)]).size:
        return ""
    sides = sides_of(PRECAUTIONARY_RISK, known["risk3"].to_numpy(), known["n"].to_numpy())
    verdicts = {1: "clearly above", -1: "clearly below", 0: "too close to tell from"}
    limit = f"the precautionary {PRECAUTIONARY_RISK:.0%}"
    parts = [
        f"{words} {{}}" + f" in {some_of(count, len(sides), 'scenario')}" * (len(rows) > 1)
        for side, words in verdicts.items()
        if (count := np.count_nonzero(sides == side))
    ]
    text = ", and ".join(parts).format(limit, "it", "it")
    return f"In its worst year, the risk of SSB below Blim is {text}."


def _meanings(rows: pd.DataFrame) -> str:
    spans = rows[["first_year", "last_year"]].dropna().drop_duplicates()
    years = ", {} to {}".format(*spans.iloc[0]) if len(spans) == 1 else ""
    risks = (
        "Risk 1 is the mean yearly risk that true SSB is below Blim, risk 2 that of at least one "
        "such year, and risk 3 the worst year's, which few replicates overstate."
        if "risk1" in rows
        else "Risks need [reference_points] in the study."
    )
    return f"Over the years fished under a TAC{years}. {risks} Catch is in the study's own units."


def _tables(ds: xr.Dataset, rows: pd.DataFrame, lead: Measure) -> Iterator[Block]:
    """Two, as one would be wider than the page."""

    def amount(name: str) -> list[str]:
        return tables.cells(rows[name], rows[f"{name}_se"], three_digits(rows[name]))

    def share(name: str) -> list[str]:
        return tables.cells(rows[name], rows[f"{name}_se"])

    def trouble(name: str) -> list[str]:
        return list(map(rare, rows[name])) if (rows[name] > 0).any() else []

    def count(name: str) -> list[str]:
        return tables.whole(rows[name]) if rows[name].nunique() > 1 else []

    def table(caption: str, wanted: dict[str, tuple[Callable, str]]) -> list[Block]:
        found = {heading: make(name) for heading, (make, name) in wanted.items() if name in rows}
        columns = {heading: cells for heading, cells in found.items() if cells}
        return tables.by_scenario(ds, columns, caption, lead.sizes, lead.name.removeprefix("the "))

    yield from table(
        "AAV is the mean change in catch between years, over the mean catch.",
        {
            "Replicates": (count, "n"),
            **{f"Risk {each}, %": (share, f"risk{each}") for each in "123"},
            "Mean catch": (amount, "mean_catch"),
            "AAV, %": (share, "catch_variability"),
        },
    )
    yield from table(
        "Medians of the true SSB and F, and of the assessed over the true size of the stock in "
        "each fit's last year.",
        {
            "SSB": (amount, "median_ssb"),
            "Mean F": (amount, "median_fbar"),
            "Assessed / true": (amount, "median_ratio"),
            "F capped, % of years": (trouble, "share_capped"),
            "Fallback TAC, % of years": (trouble, "share_fallback"),
        },
    )
