"""Whether the assessment gives the right status, and advice that takes the right effort."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from mcfish.errors import InputError
from mcfish.plot.status import confusion, kobe
from mcfish.reporting.loop import has_loop
from mcfish.reporting.page import Block, Paragraph, Section
from mcfish.reporting.parts import (
    Part,
    at_ends,
    by_factor,
    by_scenario,
    drawn,
    ends_of,
    for_each_stock,
    whole,
    with_errors,
)
from mcfish.reporting.wording import SHARE, CountedUnit, Measure, about, extremes, factors
from mcfish.stats.classes import (
    Comparison,
    deviations_by_replicate,
    has_classes,
    has_efforts,
    misclassification,
    wrong_status,
)
from mcfish.stats.contrasts import Means
from mcfish.stats.formatting import decimal, reference_text
from mcfish.stats.reading import CLASSES
from mcfish.stats.samples import control_positions, study_control
from mcfish.stats.warning_signs import is_ranked

_EFFORT = CountedUnit(sign="+", decimals=3)
_SHARES = {
    "Either wrong": "wrong_any",
    "Both wrong": "wrong_both",
    "SSB too safe": "ssb_optimistic",
    "SSB too severe": "ssb_pessimistic",
    "F too safe": "f_optimistic",
    "F too severe": "f_pessimistic",
}
_UNLIKE_RANKING = (
    "The ranking judges status against the truth, so its shares differ from those here, which "
    "show only what a scenario changes in the control's assessment."
)

Levels = dict[str, Any] | None


def classes_part(ds: xr.Dataset) -> Part | None:
    return for_each_stock(ds, _of_stock) if has_classes(ds) else None


def _of_stock(stock: str, ds: xr.Dataset) -> Part | None:
    control = _control(ds)
    measures = list(_measures(ds, control))
    if not measures[0].means.n.any():
        return None
    sentences = [*map(extremes, measures), *map(factors, measures)]
    kept = 0 if has_loop(ds) else 1 if stock else len(measures) + 1
    blocks = [
        Paragraph(_meanings(control, with_effort=len(measures) > 1)),
        *([Paragraph(_UNLIKE_RANKING)] if control and is_ranked(ds) else []),
        *(Paragraph(sentence) for sentence in sentences[kept:] if sentence),
        *([] if has_loop(ds) else _confusions(ds, measures[0], control)),
        *_kobe(measures[0]),
        *by_factor(measures),
        *_table(ds, measures, control),
    ]
    heading = "Status and effort" if len(measures) > 1 else "Status"
    return Part(sentences[:kept], [Section(about(stock, heading), blocks)])


def _control(ds: xr.Dataset) -> Levels:
    """The study's control, unless a selection has left it out or left nothing else."""
    control = study_control(ds)
    try:
        at = control_positions(ds, control) if control and ds.sizes["scenario"] > 1 else None
    except InputError:
        return None
    return None if at is None else control


def _measures(ds: xr.Dataset, control: Levels) -> Iterator[Measure]:
    compared = Comparison.of(ds, control, converged_only=False, uses_points=True)
    # A control agrees with itself, and would always be the best scenario.
    own = compared.at == np.arange(ds.sizes["scenario"])
    others = xr.DataArray(~own, dims="scenario")
    wrong = wrong_status(compared).where(others)
    status = "a status unlike the control's" if control else "the wrong status"
    yield Measure(ds, f"the share of assessments with {status}", Means(wrong, shares=True), SHARE)
    if has_efforts(ds):
        deviations = Means(deviations_by_replicate(compared).where(others))
        if deviations.n.any():
            yield Measure(ds, "the mean effort deviation", deviations, _EFFORT)


def _meanings(control: Levels, with_effort: bool) -> str:
    effort = (
        " The effort deviation is the multiplier of F that takes the advised catch, minus the one "
        "that the rule requires: above zero, the advice allows too much fishing."
    )
    return (
        "SSB and F each fall in one of four classes, divided at the precautionary, limit and "
        "extreme points. The status is wrong if either class is not that of "
        f"{reference_text(control)}."
    ) + effort * with_effort


def _table(ds: xr.Dataset, measures: list[Measure], control: Levels) -> list[Block]:
    found = misclassification(ds, control).drop_dims("distance").compute()
    columns = {"Fits used": whole(found["n"].values)}
    for heading, name in _SHARES.items():
        columns[heading] = with_errors(found[name].values, found[f"{name}_se"].values)
    for effort in (measure.means for measure in measures[1:]):
        text = partial(decimal, sign="+")
        columns["Effort deviation"] = with_errors(effort.mean, effort.se, text)
    caption = "Classes, in % of assessments."
    return by_scenario(ds, columns, caption, measures[0].sizes, "share wrong")


def _confusions(ds: xr.Dataset, wrong: Measure, control: Levels) -> Iterator[Block]:
    at, note = ends_of(wrong)
    if control:
        controls = [each for each in control_positions(ds, control)[at] if each not in at]
        at = np.array([*at, *dict.fromkeys(controls)])
        note += " Controls come after the other scenarios."
    for by, name in zip(CLASSES, ("SSB", "F"), strict=True):
        draw = partial(confusion, ds.isel(scenario=at), by, control=control)
        alt = f"Grids of estimated against right {name} classes. The table gives the shares wrong."
        yield from drawn(draw, f"Classes of {name}. Off the diagonal they are wrong.{note}", alt)


def _kobe(wrong: Measure) -> Iterator[Block]:
    shown, note = at_ends(wrong)
    alt = "Paths of SSB against F, each over its reference point, true and estimated."
    yield from drawn(partial(kobe, shown), f"The stock's path, as it is and as seen.{note}", alt)
