"""What management did in a closed loop: risk, catch, and how well it saw the stock."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from mcfish.analysis.contrasts import Means, sides_of
from mcfish.analysis.formatting import decimal, rare, three_digits
from mcfish.analysis.loop_summary import summarise_loop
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

_PRECAUTIONARY = 0.05
"""The greatest risk 3 that ICES accepts."""
_CAPTION = "Each mark is a scenario. The best are low and to the right."
_ALT = "Risk 3 against mean catch. The table below gives the numbers."


def loop_part(ds: xr.Dataset) -> Part | None:
    return for_each_stock(ds, _of_stock) if is_closed_loop(ds) and "year" in ds.dims else None


def _of_stock(stock: str, ds: xr.Dataset) -> Part | None:
    rows = summarise_loop(ds).table
    if not rows["n"].any():
        return None
    measures = list(_measures(ds, rows))
    first = [_precaution(rows), *map(extremes, measures)]
    sentences = [*first, *map(factors, measures)]
    kept = len(first) - 1 if stock and "risk1" in rows else len(sentences)
    blocks = [
        Paragraph(_meanings(rows)),
        *(Paragraph(each) for each in sentences[kept:] if each),
        *drawn(partial(risk_yield, ds), _CAPTION, _ALT),
        *tables.by_factor("", measures),
        *_table(ds, rows, measures[0]),
    ]
    heading = "Risk and yield" if "risk1" in rows else "Yield"
    return Part(sentences[:kept], [Section(about(stock, heading), blocks)])


def _measures(ds: xr.Dataset, rows: pd.DataFrame) -> Iterator[Measure]:
    """Risk 1 and the mean catch, replicate by replicate, so that scenarios can be paired."""
    within = in_periods(ds, None)[1].isel(period=0)
    if rows.get("risk1", pd.Series()).notna().any():
        ssb, limit = of_every_run(ds, "ssb_true"), of_every_run(ds, "b_lim_true")
        below = (ssb < limit).where(ssb.notnull() & limit.notnull() & within)
        yield Measure(ds, "the mean yearly risk of SSB below Blim", Means(over_years(below)), SHARE)
    catch = over_years(of_every_run(ds, "realised_catch").where(within))
    unit = Unit(decimals=0 if rows["mean_catch"].max() >= 100 else 1)
    yield Measure(ds, "the mean yearly catch", Means(catch), unit)


def _precaution(rows: pd.DataFrame) -> str:
    if "risk3" not in rows or not (known := rows[rows["risk3"].notna() & (rows["n"] > 1)]).size:
        return ""
    sides = sides_of(_PRECAUTIONARY, known["risk3"].to_numpy(), known["n"].to_numpy())
    verdicts = {1: "clearly above", -1: "clearly below", 0: "within Monte Carlo error of"}
    limit = f"the precautionary {_PRECAUTIONARY:.0%}"
    parts = [
        f"{words} {{}} in {some_of(count, len(sides), 'scenario')}"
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


def _table(ds: xr.Dataset, rows: pd.DataFrame, lead: Measure) -> list[Block]:
    def amount(name: str) -> list[str]:
        return tables.cells(rows[name], rows[f"{name}_se"], three_digits(rows[name]))

    def share(name: str) -> list[str]:
        return tables.cells(rows[name], rows[f"{name}_se"])

    def ratio(name: str) -> list[str]:
        return tables.cells(rows[name], rows[f"{name}_se"], decimal)

    def trouble(name: str) -> list[str]:
        return list(map(rare, rows[name])) if (rows[name] > 0).any() else []

    wanted = {
        **{f"Risk {each}, %": (share, f"risk{each}") for each in "123"},
        "Mean catch": (amount, "mean_catch"),
        "AAV, %": (share, "catch_variability"),
        "Median SSB": (amount, "median_ssb"),
        "Median F": (ratio, "median_fbar"),
        "Assessed / true": (ratio, "median_ratio"),
        "F capped, % of years": (trouble, "share_capped"),
        "Fallback TAC, % of years": (trouble, "share_fallback"),
    }
    columns = {"Replicates": tables.whole(rows["n"])} if rows["n"].nunique() > 1 else {}
    for heading, (column, name) in wanted.items():
        if name in rows and (found := column(name)):
            columns[heading] = found
    caption = (
        "AAV is the mean change in catch between years, over the mean catch. SSB and F are the "
        "true ones. Assessed / true is the median ratio for the stock's size in a fit's last year."
    )
    return tables.by_scenario(ds, columns, caption, lead.sizes, lead.name.removeprefix("the "))
