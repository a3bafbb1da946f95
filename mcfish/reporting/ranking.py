"""Which scenarios harm an assessment most, beside their control."""

import json
import math

import numpy as np
import xarray as xr

from mcfish.reporting.page import Block, Details, Preformatted, Section, Table
from mcfish.reporting.parts import Part, drawn
from mcfish.reporting.text import as_text
from mcfish.reporting.wording import SHARE, SIGNED_SHARE, CountedUnit, listed
from mcfish.stats.contrasts import Contrast
from mcfish.stats.errors import scaling_note
from mcfish.stats.formatting import level_text, percent_and_se, troubles
from mcfish.stats.reading import factor_names, read_if_small
from mcfish.stats.warning_signs import (
    FAR_OFF,
    MEASURES,
    RHO_LIMIT,
    in_order,
    is_control,
    is_ranked,
    known_measures,
    ranking,
    scaled_quantities,
)
from mcfish.study.writing import to_toml

_POINTS = CountedUnit(100, " percentage points", sign="+")
_NOTABLE = 0.1


def ranking_part(ds: xr.Dataset) -> Part | None:
    from mcfish import plot  # here, as the terminal need not wait for matplotlib

    if not is_ranked(ds) or not known_measures(ranked := ranking(ds)):
        return None
    control, *others = (ranked.isel(scenario=at) for at in in_order(ranked))
    unranked = [level_of(ds, row) for row in others if row["rank"].isnull() and row["n_failed"]]
    others = [row for row in others if row["rank"].notnull()]
    if not (others and is_control(control)):
        return None
    findings = [
        _most_harmful(ds, others),
        f"With {listed(unranked)} the fits fail, so the harm cannot be ranked." if unranked else "",
        *(_worst_for(ds, control, others, name) for name in known_measures(ranked)),
        _warnings(ds, control, others) if "rho_warning" in ranked else "",
    ]
    baseline = _baseline(ds, control)
    serious = abs(float(control["ssb_bias"])) > FAR_OFF
    alt = "Bars of each scenario's added bias, wrong status and warnings, as in the table."
    picture = drawn(lambda: plot.ranking(ds), "What each scenario does.", alt)
    blocks = [ranking_table(ds, ranked), *picture, ranks_table(ds, ranked), *_definitions(ds)]
    return Part(
        findings + [baseline] * (not serious),
        [Section("Ranking", blocks)],
        [baseline] * serious,
        leads=True,
    )


def _amount(row: xr.Dataset, name: str, unit: CountedUnit) -> str:
    value = float(row[name])
    if abs(100 * value) > RUNAWAY:
        return f"over {RUNAWAY:,}%, as the fits lose the scale of the stock"
    return unit.of(value, float(row[f"{name}_se"]))


def _most_harmful(ds: xr.Dataset, rows: list[xr.Dataset]) -> str:
    first = (f"{level_of(ds, row)} ({int(row['rank'])})" for row in rows[:3])
    return f"Ranked by harm, out of {len(rows)}, the first are {listed(first)}."


def _worst_for(ds: xr.Dataset, control: xr.Dataset, rows: list[xr.Dataset], measure: str) -> str:
    worst = min(rows, key=lambda row: float(row[f"{measure}_rank"].fillna(np.inf)))
    added, se = (float(worst[f"added_{measure}{end}"]) for end in ("", "_se"))
    if np.isnan(added):
        return f"No scenario can be compared with the control for {MEASURES[measure]}."
    # The worst was picked from all the scenarios. One replicate has no error to judge it by.
    change = Contrast(added, se, int(min(worst["n"], control["n"])))
    clear = added != 0 if np.isnan(se) else change.is_clear(len(rows))
    if measure == "misclassified":
        usual = f"{_amount(control, measure, SHARE)} in the control"
        if added < 0 or not clear:
            return f"No scenario clearly adds to the fits with the wrong status, which are {usual}."
        # Several faults can reach 100%.
        tied = (level_of(ds, row) for row in rows if row[measure] == worst[measure])
        return (
            f"The status is most often wrong with {listed(tied)}: in "
            f"{_amount(worst, measure, SHARE)} of fits, against {usual}."
        )
    if not clear:
        return f"No scenario clearly changes the bias in {MEASURES[measure]}."
    return (
        f"The bias in {MEASURES[measure]} changes most with {level_of(ds, worst)}, "
        f"by {_amount(worst, f'added_{measure}', _POINTS)}."
    )


def _warnings(ds: xr.Dataset, control: xr.Dataset, rows: list[xr.Dataset]) -> str:
    if control["rho_warning"].isnull():
        return "The control has no Mohn's rho, so its warnings cannot be judged."
    usual = f"{_amount(control, 'rho_warning', SHARE)} of the control's fits"
    if control["rho_warning"] >= 0.5:
        return f"Mohn's rho warns even in {usual}, so a warning says little about the cause."
    seen = [level_of(ds, row) for row in rows if row["rho_warning"] >= 0.5]
    missed = [
        level_of(ds, row)
        for row in rows
        if row["rho_warning"] < 0.5 and abs(row["added_ssb_bias"]) > _NOTABLE
    ]
    text = (
        f"Mohn's rho warns in most fits for {listed(seen)}."
        if seen
        else "In no scenario does Mohn's rho warn in most fits."
    )
    if missed:
        text += f" It mostly misses {listed(missed)}, where SSB moves by over {_NOTABLE:.0%}."
    return f"{text} It warns in {usual}."


def _baseline(ds: xr.Dataset, control: xr.Dataset) -> str:
    amounts = (
        f"{_amount(control, name, SIGNED_SHARE)} in {MEASURES[name]}"
        for name in MEASURES
        if name.endswith("_bias") and name in control and control[name].notnull()
    )
    return f"In the control itself ({level_of(ds, control)}), the bias is {listed(amounts)}."


def _definitions(ds: xr.Dataset) -> list[Block]:
    if "study" not in ds.attrs:
        return []
    study = json.loads(ds.attrs["study"])
    tables = {name: study[name] for name in ("grid", "reference_points", "advice") if name in study}
    summary = "The scenarios, reference points and harvest rule, as the study gives them"
    return [Details(summary, [Preformatted(to_toml(tables))])]


_HEADINGS = {
    "ssb_bias": "SSB",
    "fbar_bias": "Mean F",
    "tac_bias": "Advised catch",
    "misclassified": "Wrong status",
}
RUNAWAY = 1000
"""In %. Beyond this the fits have lost the stock's scale, and the figure itself means little."""


def level_of(ds: xr.Dataset, row: xr.Dataset) -> str:
    return level_text(ds[factor_names(ds)[0]].sel(scenario=row["scenario"]).values.item())


def _percent(row: xr.Dataset, name: str, sign: str = "+") -> str:
    value, se = float(row[name]), float(row[f"{name}_se"])
    if abs(100 * value) > RUNAWAY:
        return f"beyond {math.copysign(RUNAWAY, value):+,.0f}"
    return percent_and_se(value, se, sign)


def _cell(row: xr.Dataset, measure: str, own: bool) -> str:
    if measure == "misclassified":
        return _percent(row, measure, "")
    return _percent(row, measure if own else f"added_{measure}")


def ranking_table(ds: xr.Dataset, ranked: xr.Dataset) -> Table:
    measures = known_measures(ranked)
    counts = troubles(ranked)
    warns = ["Rho warns"] if "rho_warning" in ranked else []
    rows = []
    for row in (ranked.isel(scenario=at) for at in in_order(ranked)):
        own = bool(is_control(row))
        rank = "control" if own else "-" if row["rank"].isnull() else f"{int(row['rank'])}"
        rows.append(
            [
                rank,
                level_of(ds, row),
                *(_cell(row, name, own) for name in measures),
                *(_percent(row, "rho_warning", "") for _ in warns),
                *(f"{int(count.sel(scenario=row['scenario']))}" for count in counts.values()),
            ]
        )
    headings = ["Rank", factor_names(ds)[0], *map(_HEADINGS.get, measures), *warns, *counts]
    return Table([str(heading) for heading in headings], rows, _explanation(ranked), left=(1,))


def ranks_table(ds: xr.Dataset, ranked: xr.Dataset) -> Table:
    names = ["rank", *(f"{name}_rank" for name in known_measures(ranked))]
    rows = [
        [level_of(ds, row), *("-" if row[name].isnull() else f"{int(row[name])}" for name in names)]
        for row in (ranked.isel(scenario=at) for at in in_order(ranked))
        if not is_control(row)
    ]
    headings = [factor_names(ds)[0], "Overall", *(_HEADINGS[n] for n in known_measures(ranked))]
    caption = (
        "The rank by each measure, with 1 the most harmful. Scenarios within a few standard "
        "errors of each other could as well change places."
    )
    return Table(headings, rows, caption, left=(0,))


def _explanation(ranked: xr.Dataset) -> str:
    text = (
        "In %, with Monte Carlo standard errors. For SSB, F and catch, the control's row is its "
        "bias in the last assessment, and the other rows are what they add to that. The rank "
        "is by the mean size of those additions and of the rise in wrong status."
    )
    if "rho_warning" in ranked:
        text += f" Rho warns in this share of fits, by a Mohn's rho of SSB beyond {RHO_LIMIT}."
    text += "".join(f" {scaling_note(each)}" for each in scaled_quantities(ranked))
    known = known_measures(ranked)
    if unknown := [MEASURES[name] for name in MEASURES if name in ranked and name not in known]:
        text += (
            f" Left out: {' and '.join(unknown)}, which no fit of the control gives. Old ages "
            "with no catch can cause that; assessment.plus_group pools them."
        )
    return text


def ranking_text(ds: xr.Dataset) -> str:
    return as_text(ranking_table(ds, ranking(read_if_small(ds.drop_dims("age", errors="ignore")))))
