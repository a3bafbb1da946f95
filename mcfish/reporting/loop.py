"""What management did in a closed loop: risk, catch, and how well it saw the stock."""

import textwrap
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mcfish.reporting.page import Block, Paragraph, Section
from mcfish.reporting.parts import (
    Part,
    by_factor,
    by_scenario,
    drawn,
    for_each_stock,
    joined,
    leaders,
    whole,
    with_errors,
)
from mcfish.reporting.text import (
    Panel,
    aligned,
    has_spread,
    label_column,
    panel_of,
    plain,
    with_se,
    wrapped,
)
from mcfish.reporting.wording import (
    SHARE,
    SIGNED_SHARE,
    CountedUnit,
    Measure,
    about,
    extremes,
    factors,
    largest,
    scenario_name,
    some_of,
)
from mcfish.stats.contrasts import Means
from mcfish.stats.formatting import decimal, percent, quantity_in_words, rare, three_digits
from mcfish.stats.management import FEWEST_TO_SHOW_PRECAUTION, PRECAUTIONARY_RISK, below_limit
from mcfish.stats.order import Z95
from mcfish.stats.periods import Periods, in_periods, over_years
from mcfish.stats.reading import is_closed_loop
from mcfish.stats.samples import of_every_run
from mcfish.stats.summaries import Summary, ssb_years_note, summarise_loop, unknown_risks

_CAPTION = "Each mark is a scenario. The best are low and to the right."
_WHATEVER_THE_RISK = "What follows on catch takes in every scenario, precautionary or not."
_BEST = "The largest catches among the scenarios with a risk 3 of 5% or less."
_AAV = "AAV is the mean change in catch between years, over the mean catch, and 0 with no catch."
_OF_MEDIANS = (
    "Medians of the true SSB and F, and of the assessed over the true size of the stock in "
    "each fit's last year."
)
_NO_RISKS = "Risks need [reference_points] in the study."
_ALT = "Risk 3 against mean catch. The table below gives the numbers."


class _Column(NamedTuple):
    """A statistic of the loop, in the terminal and in the report."""

    panel: str
    short: str
    """Its heading under the panel's."""
    heading: str | None
    """In the report, or None if another section has it."""
    text: Callable[[float], str] | None = None
    """None for an amount in the study's own units."""

    def format_for(self, values: pd.Series) -> Callable[[float], str]:
        return self.text or three_digits(values)


_RISKS = {
    f"risk{k}": _Column("Risk of SSB below Blim, %", k, f"Risk {k}, %", percent) for k in "123"
}
_CATCHES = {
    "mean_catch": _Column("Catch", "mean", "Mean catch"),
    "catch_variability": _Column("Catch", "AAV", "AAV, %", percent),
}
_MEDIANS = {
    "median_ssb": _Column("True median", "SSB", "SSB"),
    "median_fbar": _Column("True median", "F", "Mean F", decimal),
    "median_ratio": _Column("Assessed/true", "median", "Assessed / true", decimal),
}
_TROUBLES = {
    "share_closed": _Column("Trouble, %", "closed", "Closed, % of years"),
    "share_capped": _Column("Trouble, %", "capped", "F capped, % of years"),
    "share_fallback": _Column("Trouble, %", "fallback", "Fallback TAC, % of years"),
    "share_failed": _Column("Trouble, %", "failed", None),
    "share_unconverged": _Column("Trouble, %", "unconv", None),
}
"""Shown only where there are any, and without standard errors."""


def _shown(rows: pd.DataFrame, columns: dict[str, _Column]) -> Iterator[tuple[str, _Column]]:
    for name, column in columns.items():
        if name in rows and (name not in _TROUBLES or (rows[name] > 0).any()):
            yield name, column


def has_loop(ds: xr.Dataset) -> bool:
    """Whether there are years of management to report, whose findings then replace others."""
    return is_closed_loop(ds) and "year" in ds.dims


def loop_part(ds: xr.Dataset) -> Part | None:
    return for_each_stock(ds, _of_stock) if has_loop(ds) else None


def _of_stock(stock: str, ds: xr.Dataset) -> Part | None:
    periods = ds.attrs.get("periods")
    named = {name: {name: span} for name, span in periods.items()} if periods else {"": None}
    return joined({name: _of_period(stock, ds, period) for name, period in named.items()})


def _of_period(stock: str, ds: xr.Dataset, period: Periods | None) -> Part | None:
    from mcfish.plot import risk_yield  # here, as the terminal need not wait for matplotlib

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
        *(Paragraph(sentence) for sentence in sentences[kept:] if sentence),
        *drawn(partial(risk_yield, ds, span), _CAPTION, _ALT),
        *by_factor(measures),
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
        else _NO_RISKS
    )
    texts = f"{when}{years}.", ssb_years_note(rows), risks, "Catch is in the study's own units."
    return " ".join(filter(None, texts))


def _tables(ds: xr.Dataset, rows: pd.DataFrame, lead: Measure) -> Iterator[Block]:
    """Two, as one would be wider than the page."""

    def cells(columns: dict[str, _Column]) -> dict[str, list[str]]:
        return {
            column.heading: list(map(rare, rows[name]))
            if name in _TROUBLES
            else with_errors(rows[name], rows[f"{name}_se"], column.format_for(rows[name]))
            for name, column in _shown(rows, columns)
            if column.heading
        }

    first = ({"Replicates": whole(rows["n"])} if rows["n"].nunique() > 1 else {}) | cells(_RISKS)
    if "risk3" in rows and (rows["n_risk"] > 1).any():
        ends = zip(rows["risk3_lower"], rows["risk3_upper"], rows["n_risk"], strict=True)
        first["90% interval"] = [
            f"{percent(low)} to {percent(high)}" if n > 1 else "-" for low, high, n in ends
        ]
    first |= cells(_CATCHES)
    yield from leaders(ds, first, precautionary_by_catch(rows).tolist(), _BEST)
    for columns, caption in ((first, _AAV), (cells(_MEDIANS | _TROUBLES), _OF_MEDIANS)):
        yield from by_scenario(ds, columns, caption, lead.sizes, lead.name.removeprefix("the "))


# Sentences. Each takes the rows of a loop's summary for one stock and period, by scenario.

_LIMIT = f"{PRECAUTIONARY_RISK:.0%}"
_NOTABLE_BIAS = 0.05
_ROUNDING = 1e-9
"""Two in forty must not exceed 5% by the last digit of a mean."""


def has_risks(rows: pd.DataFrame) -> bool:
    return "risk3" in rows and bool(rows["risk3"].notna().any())


def _is_within(rows: pd.DataFrame) -> pd.Series:
    return rows["risk3"] <= PRECAUTIONARY_RISK + _ROUNDING


def precaution(rows: pd.DataFrame) -> str:
    if (
        not has_risks(rows)
        or not (known := rows[rows["risk3"].notna() & (rows["n_risk"] > 1)]).size
    ):
        return ""
    above, below = (
        known["risk3_lower"] > PRECAUTIONARY_RISK,
        known["risk3_upper"] < PRECAUTIONARY_RISK,
    )
    unproven = _is_within(known) & ~below
    verdicts = {
        "clearly above {}": above,
        "above {}, though perhaps by chance,": ~_is_within(known) & ~above,
        "at or below {}, though perhaps by chance,": unproven,
        "clearly below {}": below,
    }
    parts = [
        f"{words} in {some_of(own.sum(), len(known), 'scenario')}"
        if len(rows) > 1
        else words.rstrip(",")
        for words, own in verdicts.items()
        if own.any()
    ]
    text = ("; " if len(parts) > 2 else ", and ").join(parts)
    text = text.format(f"the precautionary {_LIMIT}", *["it"] * len(parts))
    text = f"In its worst year, the risk of SSB below Blim is {text}."
    if (doubtful := known["risk3"][~_is_within(known) & ~above]).size > 1:
        span = " to ".join(dict.fromkeys(map(SHARE.of, (doubtful.min(), doubtful.max()))))
        text += f" The risks that may be above it by chance are {span}."
    if unproven.any() and (most := known["n_risk"].max()) < FEWEST_TO_SHOW_PRECAUTION:
        text += (
            f" With {most:,} replicates no risk can be shown to be below {_LIMIT}: that takes at "
            f"least {FEWEST_TO_SHOW_PRECAUTION}, and several hundred for a risk near it."
        )
    return text


def precautionary_by_catch(rows: pd.DataFrame) -> np.ndarray:
    """Their positions, from the largest catch down."""
    order = np.argsort(-rows["mean_catch"].to_numpy(), kind="stable")
    return order[_is_within(rows).to_numpy()[order]] if has_risks(rows) else order[:0]


def best_catch(rows: pd.DataFrame, catch: Measure) -> str:
    """A catch is no merit in a scenario that is not precautionary."""
    if not has_risks(rows):
        caveat = " With no Blim, nothing here says whether a catch is safe."
        return (text := extremes(catch)) and text + caveat
    safe = np.flatnonzero(_is_within(rows) & catch.means.known)
    if not safe.size:
        at = int(np.nanargmin(rows["risk3"]))
        if len(rows) == 1:
            return f"Its risk 3 is {_risk(rows, at)}, so its catch is not a precautionary one."
        return (
            f"No scenario has a risk 3 of {_LIMIT} or less, so none is singled out for its catch. "
            f"The lowest is {_risk(rows, at)}, as in {scenario_name(catch.ds, at)}."
        )
    if len(rows) == 1:
        return f"{extremes(catch)} Risk 3 is {_risk(rows, 0)}."
    own = Means(catch.means.values.isel(scenario=safe))
    at, text = largest(replace(catch, ds=catch.ds.isel(scenario=safe), means=own))
    risk = f"Its risk 3 is {_risk(rows, int(safe[at]))}."
    if len(safe) == 1:
        return f"Risk 3 is {_LIMIT} or less only in {text} of mean yearly catch. {risk}"
    among = f"Among the {len(safe):,} scenarios with a risk 3 of {_LIMIT} or less"
    return f"{among}, {catch.name} is largest in {text}. {risk}"


def _risk(rows: pd.DataFrame, at: int) -> str:
    row = rows.iloc[at]
    limits = f" (90% interval {row['risk3_lower']:.1%} to {row['risk3_upper']:.1%})"
    return SHARE.of(row["risk3"]) + limits * bool(row["n_risk"] > 1)


def assessment_bias(ds: xr.Dataset, rows: pd.DataFrame) -> str:
    """A rule can look safe only because its assessment is too low."""
    if "median_ratio" not in rows or not (known := rows["median_ratio"].notna()).any():
        return ""
    errors, se = rows["median_ratio"].to_numpy() - 1, rows["median_ratio_se"].to_numpy()
    size = " or ".join(map(quantity_in_words, rows["ratio_of"][known].unique()))
    low, high = int(np.nanargmin(errors)), int(np.nanargmax(errors))
    first, last = (SIGNED_SHARE.of(errors[at], se[at]) for at in (low, high))
    text = f"In the loop, the median error of the assessed {size} "
    if first == last:
        text += f"is {first}."
    else:
        text += (
            f"runs from {first} in {scenario_name(ds, low)} to {last} in {scenario_name(ds, high)}."
        )
    clear = np.abs(errors) > np.maximum(_NOTABLE_BIAS, Z95 * np.nan_to_num(se))
    effects = {
        "low": (errors < 0, "look safer than it would be"),
        "high": (errors > 0, "look riskier than it would be"),
    }
    for word, (side, effect) in effects.items():
        if count := np.count_nonzero(clear & side):
            where = f" in {some_of(count, known.sum(), 'scenario')}" * (len(rows) > 1)
            text += (
                f" It is over {_NOTABLE_BIAS:.0%} too {word}{where}, which can make a rule "
                f"{effect} with an unbiased assessment."
            )
    return text


# For the terminal.


def loop_text(summary: Summary, width: int) -> Iterator[str]:
    """Tables for each period and stock, as it is the scenarios that a reader compares."""
    table = summary.table
    for _, period in table.groupby("period", sort=False):
        stocks = period.groupby("stock", sort=False) if "stock" in summary.axes else [("", period)]
        for stock, rows in stocks:
            named = {"#": "scenario", **summary.factors}
            labels = [label_column(heading, rows[name]) for heading, name in named.items()]
            heading = [str(stock), _period_heading(rows)]
            if rows["n"].nunique() == 1 and not rows["n_not_run"].any():
                heading.append(f"{rows['n'].iloc[0]} replicate{'s' * has_spread(rows)}")
            else:
                labels += [
                    label_column("used", rows["n"]),
                    label_column("not run", rows["n_not_run"]),
                ]
            yield plain(", ".join(filter(None, heading)))
            yield from wrapped(panel_of("", labels), _panels(rows), width)
    yield textwrap.fill(_note(table), width)


def _period_heading(rows: pd.DataFrame) -> str:
    name, spans = rows["period"].iloc[0], rows[["first_year", "last_year"]].dropna()
    if len(spans.drop_duplicates()) != 1:
        return str(name)
    years = "-".join(map(str, spans.iloc[0]))
    return years if name == years else f"{name} ({years})"


def _panels(rows: pd.DataFrame) -> list[Panel]:
    panels: dict[str, list[list[str]]] = {}
    for name, column in _shown(rows, _RISKS | _CATCHES | _MEDIANS | _TROUBLES):
        panels.setdefault(column.panel, []).extend(
            [aligned([column.short, *map(rare, rows[name])])]
            if name in _TROUBLES
            else with_se(rows, column.short, name, column.format_for(rows[name]))
        )
    return [panel_of(heading, columns) for heading, columns in panels.items()]


def _note(table: pd.DataFrame) -> str:
    notes = ["Monte Carlo standard errors are in brackets."] if has_spread(table) else []
    notes.append(
        "Risk 1 is the mean yearly risk, 2 the risk of at least one year, 3 the worst year's."
        if "risk1" in table
        else _NO_RISKS
    )
    notes.append(ssb_years_note(table))
    notes.append("AAV: mean change in catch between years, in % of the mean catch.")
    if "ratio_of" in table:
        sizes = (name.replace("ssb", "SSB") for name in table["ratio_of"].unique())
        notes.append(f"Assessed/true: {' or else '.join(sizes)} in each fit's last data year.")
    if (table[list(_TROUBLES)] > 0).any(axis=None):
        notes.append(
            "Trouble: years closed, with F capped or on the fallback TAC, and fits failed or "
            "unconverged."
        )
    return " ".join(filter(None, notes))
