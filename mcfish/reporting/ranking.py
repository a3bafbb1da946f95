"""Which scenarios harm an assessment most, beside their control."""

import json

import numpy as np
import xarray as xr

from mcfish.plot.comparisons import ranking as plot_ranking
from mcfish.reporting.page import Block, Details, Preformatted, Section
from mcfish.reporting.part import Part
from mcfish.reporting.pictures import drawn
from mcfish.reporting.ranking_table import RUNAWAY, level_of, ranking_table, ranks_table
from mcfish.reporting.wording import SHARE, SIGNED_SHARE, CountedUnit, listed
from mcfish.stats.contrasts import Contrast
from mcfish.stats.warning_signs import (
    FAR_OFF,
    MEASURES,
    in_order,
    is_control,
    is_ranked,
    known_measures,
    ranking,
)
from mcfish.study.writing import to_toml

_POINTS = CountedUnit(100, " percentage points", sign="+")
_NOTABLE = 0.1


def ranking_part(ds: xr.Dataset) -> Part | None:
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
    picture = drawn(lambda: plot_ranking(ds), "What each scenario does.", alt)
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
