"""A study's headline statistics, as text or JSON."""

import json
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from mcfish.core.variables import heading_of
from mcfish.errors import InputError
from mcfish.reporting.diagnostics import diagnostic_tables
from mcfish.reporting.failures import cautions
from mcfish.reporting.loop import loop_text
from mcfish.reporting.ranking import ranking_text
from mcfish.reporting.stress import stress_cautions, stress_text
from mcfish.reporting.text import (
    WIDTH,
    aligned,
    as_text,
    has_spread,
    label_column,
    opening,
    panel_of,
    plain,
    with_se,
    wrapped,
)
from mcfish.stats.errors import scaling_note
from mcfish.stats.formatting import decimal, percent, reference_text, troubles
from mcfish.stats.periods import Periods
from mcfish.stats.reading import check_results, is_closed_loop
from mcfish.stats.stress import Stress
from mcfish.stats.summaries import (
    EFFORT,
    MISCLASSIFICATION,
    OUTCOMES,
    Summary,
    as_shown,
    is_scaled,
    summarise,
    summarise_loop,
    unknown_risks,
)
from mcfish.stats.warning_signs import is_ranked


@dataclass(frozen=True)
class Overview:
    """Relative errors in one year or, if none are asked for, a closed loop's performance."""

    ds: xr.Dataset
    summary: Summary
    cautions: list[str]
    of_loop: bool
    whole: bool
    """Whether no quantity or year was picked, so that the text has the study's other tables."""

    @classmethod
    def of(
        cls,
        ds: xr.Dataset,
        quantities: Sequence[str] | None = None,
        year: int | None = None,
        periods: Periods | None = None,
        *,
        brief: bool = False,
    ) -> "Overview":
        check_results(ds)
        whole = not quantities and year is None
        of_loop = is_closed_loop(ds) and whole
        if periods and not is_closed_loop(ds):
            raise InputError(
                "periods are for a closed loop, and this study has no [loop]; give a year"
            )
        if periods and not of_loop:
            raise InputError(
                "a quantity or a year gives errors in one year, so cannot take periods"
            )
        summary = (
            summarise_loop(ds, periods) if of_loop else summarise(ds, quantities, year, brief=brief)
        )
        first = cautions(ds) + (unknown_risks(summary.table) if of_loop else [])
        return cls(ds, summary, first, of_loop, whole)

    def paragraphs(self, width: int) -> Iterator[str]:
        ds, summary = self.ds, self.summary
        yield from opening(summary.title, self.cautions, width)
        yield from (loop_text if self.of_loop else errors_text)(summary, width)
        if self.whole:
            yield from map(as_text, diagnostic_tables(ds))
        if self.whole and (test := Stress.of(ds)):
            yield from stress_text(test)
        elif self.whole and is_ranked(ds):
            yield ranking_text(ds)
        if self.of_loop and _has_open_loops(ds):
            yield "Some scenarios or stocks have no loop. Errors in the last assessed year:"
            errors = summarise(ds, brief=True)
            yield from opening(errors.title, (), width)
            yield from errors_text(errors, width)

    def to_json(self) -> str:
        def strict(value: object) -> object:
            return None if isinstance(value, float) and not math.isfinite(value) else value

        summary = self.summary
        records = summary.table.to_dict("records")
        rows = [{name: strict(value) for name, value in row.items()} for row in records]
        document: dict[str, object] = {
            "title": summary.title,
            "factors": [*summary.factors.values()],
        }
        document |= {"control": summary.control, "cautions": self.cautions, "rows": rows}
        return json.dumps(document, indent=2, allow_nan=False)


def stress_paragraphs(ds: xr.Dataset) -> list[str]:
    """What `mcfish stress` prints. Changes to the study can have made it one of another kind."""
    if (test := Stress.of(ds)) is None:
        return [*Overview.of(ds, brief=True).paragraphs(WIDTH)]
    return [*opening(ds.attrs["title"], stress_cautions(test), WIDTH), *stress_text(test)]


def _has_open_loops(ds: xr.Dataset) -> bool:
    first = ds.isel(replicate=0, missing_dims="ignore")
    return bool(((first["status"] > 0) & first["advised_catch"].isnull().all("year")).any())


_HEADINGS = {MISCLASSIFICATION: "Wrong class, %", EFFORT: "Effort deviation"}
# The mean's heading, that with one replicate, the names of the mean and spread, and their format.
_ERRORS = "bias", "error", "mean_bias", "error_sd", percent
_DEVIATIONS = "mean", "value", "mean_deviation", "deviation_sd", decimal
_WRONG = {"SSB": "wrong_ssb_only", "F": "wrong_f_only", "both": "wrong_both", "any": "wrong_any"}


def errors_text(summary: Summary, width: int) -> Iterator[str]:
    is_outcome = summary.table["quantity"].isin(OUTCOMES)
    errors, outcomes = as_shown(summary.table[~is_outcome]), summary.table[is_outcome]
    for table, note in (
        (errors, _error_note(errors)),
        (outcomes, _outcome_note(outcomes, summary.control)),
    ):
        if len(table):
            yield from _section(summary, table, width)
            yield textwrap.fill(note, width)


def _section(summary: Summary, table: pd.DataFrame, width: int) -> Iterator[str]:
    # Quantities share rows when they have the same axes and either all have a year or none has.
    groups: dict[tuple[str, ...], list[pd.DataFrame]] = {}
    for _, rows in table.groupby("quantity", sort=False):
        axes = tuple(axis for axis in ("year", *summary.axes) if rows[axis].notna().any())
        groups.setdefault(axes, []).append(rows)
    for axes, quantities in groups.items():
        yield from _tables(summary.factors, axes, quantities, width)


def _tables(
    factors: dict[str, str], axes: Sequence[str], quantities: list[pd.DataFrame], width: int
) -> Iterator[str]:
    """As many quantities to a table as fit, so that no line need be cut."""
    first = quantities[0]
    one_year = first["year"].nunique() == 1
    varying = [(axis, axis) for axis in axes if axis != "year" or not one_year]
    named = [("#", "scenario"), *factors.items(), *varying]
    labels = [label_column(heading, first[name]) for heading, name in named]
    used = pd.concat([rows["n"].reset_index(drop=True) for rows in quantities], axis=1)
    same_n = bool((used.nunique(axis=1) == 1).all())
    start = panel_of("", [*labels, *_count_columns(first, same_n)])
    panels = []
    for rows in quantities:
        name = rows["quantity"].iloc[0]
        heading = _HEADINGS.get(name, plain(heading_of(name)))
        heading += f" {first['year'].iloc[0]}" if one_year else ""
        heading += ", scaled" * is_scaled(rows)
        own_n = [] if same_n else [label_column("used", rows["n"])]
        panels.append(panel_of(heading, [*own_n, *_statistic_columns(name, rows)]))
    yield from wrapped(start, panels, width)


def _count_columns(rows: pd.DataFrame, same_n: bool) -> list[list[str]]:
    found = troubles(rows)
    alone = (rows["n"] == 1).all() and not found.keys() & {"failed", "not run"}
    counts = ({"used": rows["n"]} if same_n and not alone else {}) | found
    return [label_column(name, each) for name, each in counts.items()]


def _statistic_columns(quantity: str, rows: pd.DataFrame) -> list[list[str]]:
    if quantity == MISCLASSIFICATION:
        pairs = (with_se(rows, f" {heading}", name, percent) for heading, name in _WRONG.items())
        return [column for pair in pairs for column in pair]
    heading, alone, mean, sd, text = _DEVIATIONS if quantity == EFFORT else _ERRORS
    if not has_spread(rows):
        return with_se(rows, alone, mean, text, "+")
    return [*with_se(rows, heading, mean, text, "+"), aligned(["sd", *map(text, rows[sd])])]


def _error_note(table: pd.DataFrame) -> str:
    spread = ": mean bias, its Monte Carlo (se), and sd between fits" if has_spread(table) else ""
    note = f"Errors in % of the truth{spread}."
    if "unconv" in troubles(table):
        note += " Unconverged fits (unconv) are among those used."
    scaled = (name for name, rows in table.groupby("quantity", sort=False) if is_scaled(rows))
    return " ".join([note, *map(scaling_note, scaled)])


def _outcome_note(table: pd.DataFrame, control: dict[str, Any] | None) -> str:
    against = plain(reference_text(control))
    meanings = {
        MISCLASSIFICATION: "Wrong class: for SSB only, F only, both, or any of these.",
        EFFORT: "Effort deviation: the effort multiplier that takes the advised catch, "
        "minus the one that the rule requires.",
    }
    return " ".join([f"Against {against}.", *map(meanings.__getitem__, table["quantity"].unique())])
