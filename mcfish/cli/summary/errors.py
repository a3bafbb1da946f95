"""Relative errors in one year, with wrong classes and effort, for the terminal."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd

from mcfish.cli.summary.panels import (
    column,
    has_spread,
    opening,
    panel_of,
    plain,
    se_column,
    wrapped,
)
from mcfish.cli.tables import aligned
from mcfish.core.variables import heading_of
from mcfish.stats.errors import scaling_note
from mcfish.stats.formatting import decimal, percent, reference_text, troubles
from mcfish.stats.summaries import (
    EFFORT,
    MISCLASSIFICATION,
    OUTCOMES,
    Summary,
    as_shown,
    is_scaled,
)

_HEADINGS = {MISCLASSIFICATION: "Wrong class, %", EFFORT: "Effort deviation"}
_WRONG = {"SSB": "wrong_ssb_only", "F": "wrong_f_only", "both": "wrong_both", "any": "wrong_any"}


def errors_text(summary: Summary, width: int, cautions: Sequence[str] = ()) -> str:
    parts = opening(summary.title, cautions, width)
    is_outcome = summary.table["quantity"].isin(OUTCOMES)
    errors, outcomes = as_shown(summary.table[~is_outcome]), summary.table[is_outcome]
    for table, note in (
        (errors, _error_note(errors)),
        (outcomes, _outcome_note(outcomes, summary.control)),
    ):
        if len(table):
            parts += [*_section(summary, table, width), textwrap.fill(note, width)]
    return "\n\n".join(parts)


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
    labels = [column(heading, first[name]) for heading, name in named]
    used = pd.concat([rows["n"].reset_index(drop=True) for rows in quantities], axis=1)
    same_n = bool((used.nunique(axis=1) == 1).all())
    start = panel_of("", [*labels, *_count_columns(first, same_n)])
    panels = []
    for rows in quantities:
        name = rows["quantity"].iloc[0]
        heading = _HEADINGS.get(name, plain(heading_of(name)))
        heading += f" {first['year'].iloc[0]}" if one_year else ""
        heading += ", scaled" * is_scaled(rows)
        columns = {MISCLASSIFICATION: _class_columns, EFFORT: _effort_columns}.get(
            name, _error_columns
        )
        own_n = [] if same_n else [column("used", rows["n"])]
        panels.append(panel_of(heading, [*own_n, *columns(rows)]))
    yield from wrapped(start, panels, width)


def _count_columns(rows: pd.DataFrame, same_n: bool) -> list[list[str]]:
    found = troubles(rows)
    alone = (rows["n"] == 1).all() and not found.keys() & {"failed", "not run"}
    counts = ({"used": rows["n"]} if same_n and not alone else {}) | found
    return [column(name, each) for name, each in counts.items()]


def _error_columns(rows: pd.DataFrame) -> list[list[str]]:
    heading = "bias" if has_spread(rows) else "error"
    return _mean_columns(rows, heading, "mean_bias", "error_sd", percent)


def _effort_columns(rows: pd.DataFrame) -> list[list[str]]:
    heading = "mean" if has_spread(rows) else "value"
    return _mean_columns(rows, heading, "mean_deviation", "deviation_sd", decimal)


def _mean_columns(
    rows: pd.DataFrame, heading: str, mean: str, sd: str, text: Callable[..., str]
) -> list[list[str]]:
    means = aligned([heading, *(text(each, "+") for each in rows[mean])])
    if not has_spread(rows):
        return [means]
    return [means, se_column(rows[f"{mean}_se"], text), aligned(["sd", *map(text, rows[sd])])]


def _class_columns(rows: pd.DataFrame) -> list[list[str]]:
    columns = []
    for heading, name in _WRONG.items():
        columns.append(aligned([f" {heading}", *map(percent, rows[name])]))
        if has_spread(rows):
            columns.append(se_column(rows[f"{name}_se"], percent))
    return columns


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
