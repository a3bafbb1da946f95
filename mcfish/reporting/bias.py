"""How far the estimates of the last assessed year are from the truth."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from mcfish.core.variables import heading_of
from mcfish.plot.errors import bias, convergence, heat_map
from mcfish.plot.status import trajectories
from mcfish.reporting.loop import has_loop
from mcfish.reporting.page import Block, Details, Paragraph, Picture, Section
from mcfish.reporting.parts import (
    Part,
    at_ends,
    by_factor,
    by_scenario,
    drawn,
    for_each_stock,
    whole,
    with_errors,
)
from mcfish.reporting.wording import (
    SHARE,
    SIGNED_SHARE,
    Measure,
    about,
    extremes,
    factors,
    levels_of,
    scenario_name,
    some_of,
)
from mcfish.stats.contrasts import Means
from mcfish.stats.errors import median_with_se, needs_scaling, scaling_note, shown_errors
from mcfish.stats.formatting import capitalised, percent, quantity_in_words
from mcfish.stats.samples import in_last_year, shown_years
from mcfish.stats.summaries import headline_quantities, with_biomass

_DISCUSSED = ("fbar", "tac")
"""Beside the stock's size, these get sentences. The other quantities are in the table."""
_WILD_SD = 1.0
_FEWEST_TO_CONVERGE = 20
_FEWEST_TO_MAP = 9


def bias_part(ds: xr.Dataset) -> Part | None:
    return for_each_stock(ds, _of_stock)


def _of_stock(stock: str, ds: xr.Dataset) -> Part | None:
    measures = _measures(ds)
    if not measures:
        return None
    (name, lead), *_ = measures.items()
    discussed = () if has_loop(ds) else _DISCUSSED
    others = [measures[each] for each in discussed if each in measures and each != name]
    first = [extremes(lead), factors(lead), _runaways(lead, name), *map(extremes, others)]
    wild = [_runaways(measures[each], each) for each in discussed if each in [*measures][1:]]
    sentences = [*first, *map(factors, others), *wild, _scatter(lead, name)]
    # What management did is a closed loop's result, and each further stock lengthens the report.
    kept = 0 if has_loop(ds) else 2 if stock else len(first)
    blocks = [
        Paragraph(
            f"Bias is the mean of estimate / truth - 1 {_when(ds)}: above zero, the assessment is "
            "too high. The largest bias is the one furthest from zero."
        ),
        *(Paragraph(scaling_note(measure)) for measure in measures if measures[measure].scaled),
        *(Paragraph(sentence) for sentence in sentences[kept:] if sentence),
        *_pictures(ds, name, lead),
        *(_further_pictures(ds, measures) if kept == len(first) else ()),
        *by_factor([lead, *others]),
        *_table(ds, measures),
    ]
    return Part(sentences[:kept], [Section(about(stock, "Bias"), blocks)])


def _measures(ds: xr.Dataset) -> dict[str, Measure]:
    """Those with any estimates, led by the measure of size that most scenarios have."""

    def measure(name: str) -> Measure:
        last = in_last_year(ds, name)
        scaled = needs_scaling(last, name)
        word = "scaled " * scaled + ("bias" if ds.sizes["replicate"] > 1 else "error")
        means = Means(shown_errors(last, name, scaled))
        return Measure(ds, f"the {word} in {_dated(ds, name)}", means, SIGNED_SHARE, scaled)

    found = {name: measure(name) for name in headline_quantities(ds)}
    found = with_biomass(ds, found, measure, lambda own: own.means.n)
    return {name: own for name, own in found.items() if own.means.n.any()}


def _dated(ds: xr.Dataset, name: str) -> str:
    words = quantity_in_words(name)
    return f"final {words}" if "year" in ds[f"{name}_est"].dims else words


def _when(ds: xr.Dataset) -> str:
    if "year" not in ds.coords:
        return "over the replicates"
    years = np.unique(shown_years(ds))
    return f"in the final year, {years[0]}" if len(years) == 1 else "in each scenario's final year"


def _scatter(measure: Measure, name: str) -> str:
    spreads = measure.means.sd[measure.means.known]
    if measure.means.single or measure.scaled or not spreads.size:
        return ""
    span = " to ".join(dict.fromkeys(map(SHARE.of, (spreads.min(), spreads.max()))))
    return (
        f"A single assessment's error in {quantity_in_words(name)} scatters around the bias with a "
        f"standard deviation of {span} of the truth."
    )


def _runaways(measure: Measure, name: str) -> str:
    """A few wild fits can make a mean that no typical fit is near."""
    means = measure.means
    wild = np.flatnonzero(means.sd > _WILD_SD)
    if measure.scaled or not wild.size:
        return ""
    at = int(wild[np.argmax(means.sd[wild])])
    median, se = (each.values.item() for each in median_with_se(means.values.isel(scenario=[at])))
    return (
        f"Errors in {_dated(measure.ds, name)} have a standard deviation above {_WILD_SD:.0%} in "
        f"{some_of(len(wild), len(means.sd), 'scenario')}, where a few wild fits can set the mean. "
        f"In {scenario_name(measure.ds, at)} the median error is {SIGNED_SHARE.of(median, se)}, "
        f"against a mean of {measure.value(at)}."
    )


def _table(ds: xr.Dataset, measures: dict[str, Measure]) -> list[Block]:
    (name, lead), *_ = measures.items()
    single, signed = lead.means.single, partial(percent, sign="+")
    columns = {} if single else {"Fits used": whole(lead.means.n)}
    for each, measure in measures.items():
        heading, means = heading_of(each) + ", scaled" * measure.scaled, measure.means
        columns[heading] = with_errors(means.mean, means.se, signed)
        if each == name and not (single or measure.scaled):
            columns[f"{heading}, sd"] = list(map(percent, means.sd))
    caption = f"{'Error' if single else 'Bias'} in % of the truth"
    caption += "." if single else "; sd is the standard deviation between fits."
    ranked_by = lead.name.removeprefix("the ")
    return by_scenario(ds, columns, caption, np.abs(lead.means.mean), ranked_by)


def _further_pictures(ds: xr.Dataset, measures: dict[str, Measure]) -> Iterator[Block]:
    (name, lead), *_ = measures.items()
    more = [*_pictures(ds, "fbar", measures["fbar"])] if "fbar" in [*measures][1:] else []
    if more:
        yield Details("The same figures for mean F", more)
    if lead.means.n.max() >= _FEWEST_TO_CONVERGE:
        shown, note = at_ends(lead)
        caption = f"Where a line has levelled off in a narrow band, replicates are enough.{note}"
        alt = f"The running mean error in {quantity_in_words(name)}, against the replicates used."
        for picture in drawn(partial(convergence, shown, name), caption, alt):
            yield Details("Were there enough replicates?", [picture])


def _pictures(ds: xr.Dataset, name: str, measure: Measure) -> Iterator[Picture]:
    words, what = quantity_in_words(name), capitalised(measure.name)
    if ds.sizes["scenario"] > 1:
        alt = f"{what} as points on an axis. The table below gives the numbers."
        yield from drawn(partial(bias, ds, name), f"{what}. Zero is the truth.", alt)
    if len(measure.effects) > 1 and ds.sizes["scenario"] >= _FEWEST_TO_MAP and not has_loop(ds):
        x, y = (effect.factor for effect in measure.effects[:2])
        if len(set(levels_of(ds)[x])) < len(set(levels_of(ds)[y])):
            x, y = y, x
        alt = f"{what} as a grid of colours. Red is too high, and blue too low."
        yield from drawn(partial(heat_map, ds, name, x, y), f"{what}, by {x} and {y}.", alt)
    shown, note = at_ends(measure)
    alt = f"Lines of true and estimated {words} by year, with a panel for each scenario."
    caption = f"True and estimated {words} through the years.{note}"
    yield from drawn(partial(trajectories, shown, name), caption, alt)
