"""A stress test, for a reader who has not seen the manual: as a report, and as text."""

import json
import math
import textwrap
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import special

from mcfish.advice.points.settings import PointSettings
from mcfish.advice.rules.standard import HockeyStick
from mcfish.core.records import Array
from mcfish.core.settings import parse
from mcfish.fit_points import POINTS
from mcfish.reporting.failures import cautions
from mcfish.reporting.page import Block, Details, Paragraph, Section, Table
from mcfish.reporting.parts import Part, drawn
from mcfish.reporting.points import meaning_of
from mcfish.reporting.text import WIDTH, as_text, plain
from mcfish.reporting.wording import count_of, listed
from mcfish.stats.errors import LEVEL
from mcfish.stats.formatting import capitalised, figure, in_a_sentence, quantity_in_words
from mcfish.stats.stress import (
    FEWEST_FOR_RANGE,
    LOST,
    Crossing,
    Stress,
    Tried,
    medians,
    quantiles_of,
    share_where,
)
from mcfish.stats.warning_signs import FAR_OFF, RHO_LIMIT
from mcfish.study.faults import FACTOR, FAULTS, StressRecord

_NONE = "No fault"
_RUNAWAY = 10
"""Beyond this the fits have lost the stock's scale, and the figure itself means little."""
_UNRECORDED = ("hidden_catch", "late_hidden_catch", "unrecorded_discards")
_NEAR = 0.1
"""Of the width of a range of rho."""
_TOLERANCE = f"{FAR_OFF:.0%}"


def _signed(share: float | Array) -> str:
    if math.isnan(share):
        return "-"
    return f"over +{_RUNAWAY:,.0%}" if share > _RUNAWAY else f"{share:+z.0%}".replace("+0%", "0%")


def _share(share: float | Array) -> str:
    return "-" if math.isnan(share) else f"{share:.0%}"


def _rho(value: float | Array) -> str:
    if math.isnan(value):
        return "-"
    return f"over +{_RUNAWAY}" if value > _RUNAWAY else f"{value:+z.2f}".replace("+0.00", "0.00")


def _size(size: float) -> str:
    return "-" if math.isnan(size) else f"{float(f'{size:.2g}') if size % 1 else size:g}%"


def _words(test: Stress, quantity: str) -> str:
    if quantity == "ssb" and test.subject.document["population"].get("model") == "biomass":
        return "biomass"
    return "the advised catch" if quantity == "tac" else quantity_in_words(quantity)


def _quantities(test: Stress) -> list[str]:
    return list(dict.fromkeys([test.size_name, "fbar", test.judged]))


def _headings(test: Stress) -> list[str]:
    return [capitalised(_words(test, name).removeprefix("the ")) for name in _quantities(test)]


def _named(faults: list[Tried]) -> str:
    return listed(in_a_sentence(fault.name) for fault in faults)


def _year(test: Stress) -> int:
    return int(test.ds["last_year"].values[test.control])


def _usual(test: Stress) -> list[tuple[Tried, int]]:
    """The faults at their usual sizes, from that which moves the advice most."""
    found = [(fault, fault.usual) for fault in test.faults if fault.usual is not None]
    return sorted(found, key=lambda pair: -np.nan_to_num(test.shifts[pair[1]], nan=-1))


def _label(fault: Tried, at: int) -> str:
    size = fault.sizes[fault.at.index(at)]
    return f"{fault.name}, {_size(size)}" if fault.is_standard else fault.name


def in_plain_names(test: Stress) -> xr.Dataset:
    """The results, for the parts that every report shares."""
    names = {at: _label(fault, at) for fault in test.faults for at in fault.at}
    labels = [names.get(at, "none") for at in range(test.ds.sizes["scenario"])]
    return test.ds.assign_coords({FACTOR: ("scenario", np.array(labels, object))})


def stress_cautions(test: Stress) -> list[str]:
    """Trouble in the fits at extreme sizes is no reason to doubt the rest."""
    usual = [test.control, *sorted(at for _, at in _usual(test))]
    found = [
        f"At the usual sizes of the faults, or with none, {in_a_sentence(text)}"
        for text in cautions(in_plain_names(test).isel(scenario=usual))
    ]
    if test.real_rho is not None and (count := test.subject.record.unconverged):
        found.append(
            f"Of the fit to the real data and its retrospective peels, {count} did not converge, "
            "so the real Mohn's rho is in doubt."
        )
    if abs(error := medians(test.errors(test.judged)[test.control])) > FAR_OFF:
        found.append(
            f"Even with no fault, this assessment's median error in {_words(test, test.judged)} is "
            f"{_signed(error)}. What the faults do comes on top of that."
        )
    return found


def stress_outline(test: Stress) -> str:
    most, runs = max(len(fault.at) for fault in test.faults), test.ds.sizes["replicate"]
    sizes = f" at up to {most} sizes" * (most > 1)
    return f"{count_of(len(test.faults), 'fault')}{sizes}, in {count_of(runs, 'simulation')} each."


def stress_part(test: Stress) -> Part:
    findings = [_outline(test), _without_fault(test), *_crossings(test), _most_harmful(test)]
    findings += [" ".join(_pattern(test)), _unseen(test), *_status(test)]
    blocks = {
        "What was tested": _method(test),
        "How large a fault must be": _sizes(test),
        "The retrospective pattern": _retrospective(test),
        "Status": _status_blocks(test),
    }
    sections = [Section(heading, own) for heading, each in blocks.items() if (own := [*each])]
    return Part(findings, sections, stress_cautions(test))


def stress_text(test: Stress) -> Iterator[str]:
    """The paragraphs for a terminal."""
    table = _usual_table(test, brief=True)
    sizes = [_crossing_cell(test, fault) for fault, _ in _usual(test)]
    rows = [[*row, size] for row, size in zip(table.rows[1:], sizes, strict=True)]
    caption = (
        f"What each fault typically adds to the errors in {_year(test)}, and the size "
        f"of fault that moves {_words(test, test.judged)} by {_TOLERANCE}."
    )
    yield textwrap.fill(_without_fault(test), WIDTH)
    yield as_text(Table([*table.headings, f"{_TOLERANCE} off at"], rows, caption))
    if pattern := " ".join(_pattern(test)):
        yield textwrap.fill(plain(pattern), WIDTH)
    yield from (textwrap.fill(text, WIDTH) for text in _simulated_points(test))


def _outline(test: Stress) -> str:
    document = test.subject.document
    method = str(document.get("assessment", {}).get("method", "xsa"))
    fits = document.get("source", {}).get("fits") or [{"method": method}]
    truth = fits[0]["method"]
    fit = (
        "The fit in the stock's files"
        if truth == "given"
        else f"The {truth.upper()} fit to the real data"
    )
    drawn_too = ", with a history drawn from its uncertainty each time" * ("draws" in document)
    advice = " Advice follows the harvest rule stated below." * (test.judged == "tac")
    return (
        f"{fit} was taken as the true stock{drawn_too}. New data were simulated from it "
        f"{count_of(test.ds.sizes['replicate'], 'time')}, spoilt by one fault at a time, and "
        f"assessed with {method.upper()}.{advice} This shows what a fault would do, not that the "
        "real data have it."
    )


def _without_fault(test: Stress) -> str:
    errors = {_words(test, name): test.errors(name)[test.control] for name in _quantities(test)}
    parts = [
        f"{_signed(medians(own))} in {name}"
        for name, own in errors.items()
        if np.isfinite(own).any()
    ]
    text = f"With no fault, the assessment of {_year(test)} has a median error of {listed(parts)}."
    if np.isfinite(own := errors[_words(test, test.judged)]).sum() < 20:
        return text
    low, high = (_signed(quantiles_of(own, each)) for each in (0.05, 0.95))
    return f"{text} In 9 simulations of 10, that of {_words(test, test.judged)} is {low} to {high}."


def _crossing_size(found: Crossing) -> str:
    if not math.isnan(found.size):
        return f"about {_size(found.size)}"
    if found.below == 0:
        return _size(found.above)
    return f"between {_size(found.below)} and {_size(found.above)}"


def _crossing_cell(test: Stress, fault: Tried) -> str:
    found = test.crossing(fault)
    if not fault.is_standard or (math.isinf(found.above) and not found.below):
        return "-"
    if math.isinf(found.above):
        return f"over {_size(found.below)}"
    if math.isnan(found.size) and not found.below:
        return f"under {_size(found.above)}"
    return _crossing_size(found)


def _crossings(test: Stress) -> Iterator[str]:
    found = [(fault, test.crossing(fault)) for fault in test.faults if fault.is_standard]
    what = _words(test, test.judged)
    for direction, way in {1: "too high", -1: "too low", 0: "too high or too low"}.items():
        cases = [
            FAULTS[fault.key].in_words(_crossing_size(own), test.subject)
            for fault, own in found
            if own.direction == direction and own.above < math.inf
        ]
        if cases:
            yield (
                f"On top of its error with no fault, {what} is typically at least {_TOLERANCE} "
                f"{way} if {'; or if '.join(cases)}."
            )
    never = [(fault, own) for fault, own in found if math.isinf(own.above) and own.below]
    names = [
        f"{in_a_sentence(fault.name)} (tried up to {_size(own.below)})" for fault, own in never
    ]
    if names:
        yield f"{capitalised(what)} typically moves by less than {_TOLERANCE} with {listed(names)}."
    if test.judged == "tac" and any(fault.key in _UNRECORDED for fault, _ in found):
        yield (
            "Catch that goes on being unrecorded would be taken on top of the advice. That harm is "
            "not counted here."
        )


def _most_harmful(test: Stress) -> str:
    first = [
        f"{in_a_sentence(fault.name)} ({_moved(test, at)})"
        for fault, at in _usual(test)[:3]
        if not np.isnan(test.shifts[at])
    ]
    if len(first) < 3:
        return ""
    return (
        f"At the usual sizes, which are conventions and not estimates, {_words(test, test.judged)} "
        f"moves most with {listed(first)}."
    )


def _moved(test: Stress, at: int) -> str:
    if (shift := test.shifts[at]) >= LOST / 2:
        return "most fits give none"
    if test.direction(at):
        return _signed(medians(test.changes(test.judged)[at]))
    return f"{_signed(shift).replace('+', '')} either way"


def _peels(test: Stress) -> str:
    return count_of(test.subject.document["diagnostics"]["peels"], "peel")


def _spans_text(test: Stress, fault: Tried, spans: list[tuple[float, float]]) -> str:
    if not fault.is_standard:
        return "as it was run"
    tried = fault.sizes[-1]
    if spans == [(0, tried)]:
        return f"up to the {_size(tried)} tried"

    def text(first: float, last: float) -> str:
        if first == 0:
            return f"up to about {_size(last)}"
        if last == tried:
            return f"from {_size(first)} to the {_size(last)} tried"
        return " to ".join(dict.fromkeys(map(_size, (first, last))))

    return ", or ".join(text(*span) for span in spans)


def _pattern(test: Stress) -> Iterator[str]:
    if "rho_ssb" not in test.ds:
        return
    if (real := test.real_rho) is None:
        yield (
            "There is no Mohn's rho of the real data with these settings, so the faults cannot be "
            "set against the real retrospective pattern."
        )
        return
    size = _words(test, test.size_name)
    text = f"In the real data, Mohn's rho of {size} over {_peels(test)} is {_rho(real)}."
    if (chance := test.explaining(None)) is None:
        yield f"{text} To say what could give that takes {FEWEST_FOR_RANGE} simulations or more."
        return
    low, high = map(_rho, test.rho_range[:, test.control])
    text += f" With no fault, 95% of the simulations give {low} to {high}, so "
    if chance:
        yield f"{text}the real value needs no fault to explain it."
    else:
        yield f"{text}chance alone is unlikely to explain the real value."
    ends = test.rho_range[:, test.control]
    if np.abs(ends - real).min() < _NEAR * np.ptp(ends):
        yield "It is near an end of that range, so this verdict is a close one."
    spans = [(fault, own) for fault in test.faults if (own := test.explaining(fault)) is not None]
    whole = [f for f, own in spans if f.is_standard and own == [(0, f.sizes[-1])]]
    some = [
        f"{in_a_sentence(f.name)} ({_spans_text(test, f, own)})"
        for f, own in spans
        if own and f.key not in [fault.key for fault in whole]
    ]
    if whole:
        which = "any of the faults" if len(whole) == len(test.faults) > 1 else _named(whole)
        yield f"The real rho does not rule out {which}, at any of the sizes tried."
    if some:
        yield f"The real rho could {'also ' * bool(chance)}come from {listed(some)}."
    if (others := [fault for fault, own in spans if not own]) and (chance or some):
        yield f"The real rho is unlikely to come from {_named(others)}, at any size tried."
    elif others:
        yield (
            "None of these faults is likely to give the real rho at any size tried. Its cause may "
            "be a fault of the opposite sign or of another date, several together, or the model."
        )


def _alarms(test: Stress) -> Array:
    rho = test.last("rho_ssb")
    return share_where(np.abs(rho) > RHO_LIMIT, rho)


def _unseen(test: Stress) -> str:
    alarms = _alarms(test)
    if alarms[test.control] >= 0.5:
        return (
            f"Even with no fault, rho is beyond ±{RHO_LIMIT} in {_share(alarms[test.control])} of "
            "the simulations, so that common rule is no guide to faults in this assessment."
        )
    unseen = [f for f, at in _usual(test) if test.shifts[at] >= FAR_OFF and alarms[at] < 0.5]
    if not unseen:
        return ""
    return (
        f"With {_named(unseen)} at the usual size, {_words(test, test.judged)} typically moves by "
        f"{_TOLERANCE} or more, and yet rho mostly stays within the common limit of ±{RHO_LIMIT}."
    )


def _status_ratios(test: Stress) -> dict[str, tuple[Array, Array]]:
    """By heading, the true and the estimated ratio to a precautionary point."""
    size = capitalised(_words(test, test.size_name))
    pairs = {f"{size} / Bpa": (test.size_name, "b_pa"), "F / Fpa": ("f_current", "f_pa")}
    found = {
        heading: (test.ratio(f"{a}_true", f"{b}_true"), test.ratio(f"{a}_est", f"{b}_est"))
        for heading, (a, b) in pairs.items()
    }
    return {
        name: own for name, own in found.items() if np.isfinite(np.add(*own)[test.control]).any()
    }


def _misjudged(true: Array, estimate: Array) -> Array:
    """A small error puts a stock that is beside its point on the wrong side half of the time."""
    far = np.abs(estimate - true) > FAR_OFF * true
    return share_where(((true > 1) != (estimate > 1)) & far, true + estimate)


def _status(test: Stress) -> Iterator[str]:
    ratios, at = _status_ratios(test), test.control
    if not ratios:
        return
    truths = {name: float(medians(true[at])) for name, (true, _) in ratios.items()}
    stands = listed(f"{name} is {value:,.2f}" for name, value in truths.items())
    text = f"In the true stock in {_year(test)}, {stands}."
    points = _points(test)
    if points.computed_for(points.b_pa) or points.computed_for(points.f_pa):
        text += " These precautionary points, defined below, need not be the agreed ones."
    for name, (true, estimate) in ratios.items():
        wrong = share_where((true > 1) != (estimate > 1), true + estimate)[at]
        if abs(truths[name] - 1) < FAR_OFF and wrong > 0.1:
            text += (
                f" {name} is so near 1 that even with no fault {_share(wrong)} of the assessments "
                "put it on the wrong side."
            )
    yield text
    for name, (true, estimate) in ratios.items():
        with np.errstate(all="ignore"):
            changes = medians(estimate / true / (estimate / true)[at] - 1)
        sign, word = (-1, "lower") if name.startswith("F") else (1, "higher")
        if faults := [f for f, own in _usual(test) if sign * changes[own] >= FAR_OFF]:
            yield (
                f"With {_named(faults)} at the usual size, the stock looks safer: the assessed "
                f"{name} is typically at least {_TOLERANCE} {word}."
            )


def _method(test: Stress) -> Iterator[Block]:
    fleets = test.subject.document.get("fleets", {}).values()
    errors = "the indices, of the sizes that the fit found; the catch is taken as exact"
    if any(fleet.keys() & {"sigma", "cv"} for fleet in fleets):
        errors = "the catch and the indices, of the sizes that the fit found"
    yield Paragraph(
        f"Each simulation, or replicate, draws new errors in {errors}. The data are "
        "then assessed with no fault and with each fault, from the same random numbers, so that "
        "the difference is the fault's alone. The faults spoil the data or the assumptions, and "
        "leave the true stock as it is."
        + " Only a rising natural mortality (M) changes that too."
        * test.subject.by_age
    )
    yield from map(Paragraph, (*_management(test), *_simulated_points(test)))
    rows = [
        (
            fault.name,
            capitalised(
                FAULTS[fault.key].in_words(_size(FAULTS[fault.key].sizes[0]), test.subject)
            ),
            ", ".join(map(_size, fault.sizes)),
        )
        for fault in test.faults
        if fault.is_standard
    ]
    caption = "The usual sizes are the same for every stock, and are not estimates for this one."
    if rows:
        yield Table(("Fault", "At its usual size", "Sizes run"), rows, caption, (0, 1))
    if len(rows) < len(test.faults):
        yield Paragraph("Faults marked as your own are defined in the study, at the end.")


def _points(test: Stress) -> PointSettings:
    return parse(PointSettings, json.loads(test.ds.attrs["settings"]).get("reference_points") or {})


def _simulated_points(test: Stress) -> Iterator[str]:
    """Of those that the study still uses."""
    document = test.subject.document
    advice, used = document.get("advice") or {}, document.get("reference_points") or {}
    used = used | {"fmsy": advice.get("f"), "msy_btrigger": advice.get("trigger")}
    simulated = parse(StressRecord, document["stress"]).simulated_points
    kept = [name for name in POINTS if name in simulated and used.get(name) == simulated[name]]
    if kept:
        yield (
            f"{listed(f'{POINTS[name][0]} {figure(simulated[name])}' for name in kept)}: these "
            "were not given, and are what 'mcfish points' finds from the fit. They need not be "
            "the agreed ones, with which the test can be run again."
        )


def _management(test: Stress) -> Iterator[str]:
    settings, written = json.loads(test.ds.attrs["settings"]), test.subject.document
    points = _points(test)
    if test.judged == "tac":
        advice = written["advice"]
        rule = f"the rule '{advice.get('rule', 'constant_f')}' of the study at the end"
        if advice.get("rule") == "hockey_stick" and advice.keys() == {"rule", "f", "trigger"}:
            own = parse(HockeyStick, advice)
            rule = (
                f"fishing at {'an F of ' * isinstance(own.f, float)}{meaning_of(own.f, points)}, "
                f"reduced in proportion where SSB is below {meaning_of(own.trigger, points)}"
            )
        year = _year(test) + 1 + bool(settings["advice"].get("intermediate_year"))
        yield (
            f"The advised catch is that for {year} from {rule}. Its error is against the same "
            "rule applied to the true stock, and counts every fish killed, reported or not."
        )
    if _status_ratios(test):
        text = (
            f"The precautionary biomass, Bpa, is {meaning_of(points.b_pa, points)}. The "
            f"precautionary fishing mortality, Fpa, is {meaning_of(points.f_pa, points)}."
        )
        if points.computed_for(points.b_pa) or points.computed_for(points.f_pa):
            whose = "each assessment's own estimates" if points.basis == "estimate" else "the truth"
            text += f" A point that is not a fixed number is worked out from {whose}."
        yield text


def _usual_table(test: Stress, *, brief: bool = False) -> Table:
    changes = [medians(test.changes(name)) for name in _quantities(test)]
    columns = dict(zip(_headings(test), ([*map(_signed, own)] for own in changes), strict=True))
    if not brief:
        columns |= _further_columns(test)
    rows = [(_NONE, "-", test.control)] + [
        (fault.name, _size(fault.sizes[fault.at.index(at)]), at) for fault, at in _usual(test)
    ]
    cells = [[name, size, *(column[at] for column in columns.values())] for name, size, at in rows]
    return Table(["Fault", "Size", *columns], cells, left=(0,))


def _further_columns(test: Stress) -> dict[str, list[str]]:
    changes = test.changes(test.judged)
    shares = {f"Moved by {_TOLERANCE}": share_where(np.abs(changes) >= FAR_OFF, changes)}
    if "rho_ssb" in test.ds:
        shares[f"Rho beyond ±{RHO_LIMIT}"] = _alarms(test)
    with np.errstate(all="ignore"):
        gaps = np.abs(np.log1p(test.errors("ssb"))) / test.last("ssb_log_se")
    if np.isfinite(gaps[test.control]).any():
        held = gaps <= special.ndtri((1 + LEVEL) / 2)
        shares[f"SSB in {LEVEL:.0%} interval"] = share_where(held, gaps)
    return {heading: [*map(_share, own)] for heading, own in shares.items()}


def _sizes(test: Stress) -> Iterator[Block]:
    from mcfish.plot.stress import advice_by_size  # here, as the terminal needs no matplotlib

    what, count = _words(test, test.judged), test.ds.sizes["replicate"]
    yield Paragraph(
        "Every estimate is divided by its true value. A fault's effect is the change in that "
        "ratio from the same simulation without the fault. It typically moves "
        f"{what} by {_TOLERANCE} when it does so in half of the simulations, counting a fit that "
        "fails as moved. The size at which that happens is read from a straight line between the "
        "sizes that were run; where the effect is too steep for that, those sizes are given "
        "instead. Sizes of different faults measure different things, and cannot be compared."
    )
    standard = [fault for fault in test.faults if fault.is_standard]
    ways = {1: "too high", -1: "too low", 0: "either way"}
    rows = [
        (f.name, _crossing_cell(test, f), ways[own.direction] if own.above < math.inf else "-")
        for f in standard
        for own in [test.crossing(f)]
    ]
    if rows:
        yield Table(
            ("Fault", f"Size that moves it by {_TOLERANCE}", "Direction"), rows, left=(0, 2)
        )
        caption = "A wide band about zero is a fault that adds scatter more than bias."
        alt = f"The change in {what} against each fault's size. The tables give the numbers."
        yield from drawn(lambda: advice_by_size(test, what), caption, alt)
    usual = _usual_table(test)
    caption = (
        f"Each fault at its usual size, from that which moves {what} most. After the size come the "
        f"fault's median effects on the assessment of {_year(test)}, beyond the errors that it has "
        "with no fault. Then come "
        f"shares of the fits that gave estimates, first those in which {what} moved by "
        f"{_TOLERANCE} or more. A share of {count:,} has a standard error of at most "
        f"{50 / count**0.5:.1f} percentage points."
    )
    if "interval" in usual.headings[-1] and "draws" not in test.subject.document:
        caption += (
            " All simulations share one true history, so even a right model's intervals need not "
            f"hold it {LEVEL:.0%} of the time."
        )
    yield Table(usual.headings, usual.rows, caption, usual.left)
    changes = [medians(test.changes(name)) for name in _quantities(test)]
    further = _further_columns(test).values()
    every = [
        [f.name, _size(size), *(_signed(c[at]) for c in changes), *(c[at] for c in further)]
        for f in standard
        for size, at in zip(f.sizes, f.at, strict=True)
    ]
    if len(every) > len(standard):
        yield Details("The same at every size", [Table(usual.headings, every, left=(0,))])


def _retrospective(test: Stress) -> Iterator[Block]:
    from mcfish.plot.stress import rho_by_size

    if np.isnan(test.rho_range[0, test.control]):
        return
    size, rho = _words(test, test.size_name), medians(test.last("rho_ssb"))
    yield Paragraph(
        "A peel is the assessment repeated without its last years. Mohn's rho is the mean, over "
        f"{_peels(test)}, of the relative difference between a peel's {size} in its last year of "
        "catch and the full assessment's for that year. Above zero, later data have revised "
        f"{size} down."
    )
    yield Paragraph(
        "A fault of some size could give the real rho if that lies within the middle 95% of the "
        "simulated ones. It could also if correcting the real data for it brings their rho within "
        "the middle 95% of those with no fault. This second test is needed because a fault in the "
        "real data would have bent the fit that is taken as true; noise and ageing errors cannot "
        "be corrected for. A verdict holds only for the fault alone and in the years stated, and "
        "does not show that the fault is there."
    )

    def row(name: str, at: int | None, verdict: str) -> list[str]:
        if at is None:
            return [name, "-", "-", "-", verdict]
        ends = " to ".join(dict.fromkeys(map(_rho, test.rho_range[:, at])))
        return [name, _rho(rho[at]), ends, _rho(test.corrected_rho[at]), verdict]

    def verdict(fault: Tried | None) -> str:
        if not (spans := test.explaining(fault)):
            return "unknown" if spans is None else "unlikely"
        return "yes" if fault is None else f"yes, {_spans_text(test, fault, spans)}"

    rows = [row(_NONE, test.control, verdict(None))]
    rows += [row(fault.name, fault.usual, verdict(fault)) for fault in test.faults]
    real = "unknown" if test.real_rho is None else _rho(test.real_rho)
    headings = (
        "Fault",
        "Simulated rho",
        "Middle 95%",
        "Real, corrected",
        "Could it give the real rho?",
    )
    caption = (
        f"The real rho is {real}. The columns of rho are at each fault's usual size, and the last "
        "takes in every size."
    )
    yield Table(headings, rows, caption, (0, 4))
    if any(fault.is_standard for fault in test.faults):
        caption = (
            "A fault could give the real rho where its band covers that, or where the corrected "
            "rho lies between the dotted lines."
        )
        alt = "Simulated rho against each fault's size. The table above gives the verdicts."
        yield from drawn(lambda: rho_by_size(test), caption, alt)


def _status_blocks(test: Stress) -> Iterator[Block]:
    if not (ratios := _status_ratios(test)):
        return
    yield Paragraph(
        f"Status is given as ratios to the precautionary points in {_year(test)}. An assessment "
        f"misjudges a ratio if it puts it on the wrong side of 1 and is also over {_TOLERANCE} "
        "from the true ratio, so that a small error beside a point does not count."
    )
    columns = {}
    for name, (true, estimate) in ratios.items():
        for word, values in (("true", true), ("assessed", estimate)):
            columns[f"{name}, {word}"] = [
                "-" if math.isnan(x) else "over 1,000" if x > 1000 else f"{x:.2f}"
                for x in medians(values)
            ]
        columns[f"{name}, misjudged"] = [*map(_share, _misjudged(true, estimate))]
    names = [(_NONE, test.control), *((fault.name, at) for fault, at in _usual(test))]
    rows = [[name, *(column[at] for column in columns.values())] for name, at in names]
    caption = "Medians, and shares of the fits that gave estimates, at each fault's usual size."
    yield Table(["Fault", *columns], rows, caption, (0,))
