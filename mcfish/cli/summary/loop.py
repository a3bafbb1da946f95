"""A closed loop's risk and performance, for the terminal."""

import textwrap
from collections.abc import Callable, Sequence

import pandas as pd

from mcfish.cli.summary.panels import (
    Panel,
    column,
    has_spread,
    opening,
    panel_of,
    plain,
    se_column,
    wrapped,
)
from mcfish.cli.tables import aligned
from mcfish.stats.formatting import decimal, percent, rare, three_digits
from mcfish.stats.summaries import Summary, ssb_years_note

_TROUBLES = {
    "closed": "share_closed",
    "capped": "share_capped",
    "fallback": "share_fallback",
    "failed": "share_failed",
    "unconv": "share_unconverged",
}


def loop_text(summary: Summary, width: int, cautions: Sequence[str] = ()) -> str:
    """Tables for each period and stock, as it is the scenarios that a reader compares."""
    parts = opening(summary.title, cautions, width)
    table = summary.table
    for _, period in table.groupby("period", sort=False):
        stocks = period.groupby("stock", sort=False) if "stock" in summary.axes else [("", period)]
        for stock, rows in stocks:
            named = {"#": "scenario", **summary.factors}
            labels = [column(heading, rows[name]) for heading, name in named.items()]
            about = [str(stock), _period_heading(rows)]
            if rows["n"].nunique() == 1 and not rows["n_not_run"].any():
                about.append(f"{rows['n'].iloc[0]} replicate{'s' * has_spread(rows)}")
            else:
                labels += [column("used", rows["n"]), column("not run", rows["n_not_run"])]
            parts.append(plain(", ".join(filter(None, about))))
            parts += wrapped(panel_of("", labels), _panels(rows), width)
    return "\n\n".join([*parts, textwrap.fill(_note(table), width)])


def _period_heading(rows: pd.DataFrame) -> str:
    name, spans = rows["period"].iloc[0], rows[["first_year", "last_year"]].dropna()
    if len(spans.drop_duplicates()) != 1:
        return str(name)
    years = "-".join(map(str, spans.iloc[0]))
    return years if name == years else f"{name} ({years})"


def _panels(rows: pd.DataFrame) -> list[Panel]:
    def columns(text: Callable[[float], str], **names: str) -> list[list[str]]:
        found = []
        for heading, name in names.items():
            if name in rows:
                found.append(aligned([heading, *map(text, rows[name])]))
                found += [se_column(rows[f"{name}_se"], text)] if has_spread(rows) else []
        return found

    def amounts(heading: str, name: str) -> list[list[str]]:
        return columns(three_digits(rows[name]), **{heading: name}) if name in rows else []

    troubles = {heading: name for heading, name in _TROUBLES.items() if (rows[name] > 0).any()}
    panels = {
        "Risk of SSB below Blim, %": columns(percent, **{k: f"risk{k}" for k in "123"}),
        "Catch": amounts("mean", "mean_catch") + columns(percent, AAV="catch_variability"),
        "True median": amounts("SSB", "median_ssb") + columns(decimal, F="median_fbar"),
        "Assessed/true": columns(decimal, median="median_ratio"),
        "Trouble, %": [
            aligned([heading, *map(rare, rows[name])]) for heading, name in troubles.items()
        ],
    }
    return [panel_of(heading, each) for heading, each in panels.items() if each]


def _note(table: pd.DataFrame) -> str:
    notes = ["Monte Carlo standard errors are in brackets."] if has_spread(table) else []
    notes.append(
        "Risk 1 is the mean yearly risk, 2 the risk of at least one year, 3 the worst year's."
        if "risk1" in table
        else "Risks need [reference_points] in the study."
    )
    notes.append(ssb_years_note(table))
    notes.append("AAV: mean change in catch between years, in % of the mean catch.")
    if "ratio_of" in table:
        sizes = (name.replace("ssb", "SSB") for name in table["ratio_of"].unique())
        notes.append(f"Assessed/true: {' or else '.join(sizes)} in each fit's last data year.")
    if (table[list(_TROUBLES.values())] > 0).any(axis=None):
        notes.append(
            "Trouble: years closed, with F capped or on the fallback TAC, and fits failed or "
            "unconverged."
        )
    return " ".join(filter(None, notes))
