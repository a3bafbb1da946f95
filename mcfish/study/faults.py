"""The standard faults of a stress test, each at several sizes, and the study's record of them.

Their sizes are conventions, the same for every stock, and not estimates of what is wrong with it.
"""

import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from mcfish.core.records import Array, Data
from mcfish.core.settings import Settings, Span, describe, dotted
from mcfish.diagnostics.cases import scaled
from mcfish.study.document import Document

FACTOR, CONTROL = "fault", "none"
_LATE_YEARS = 5


class StressRecord(Settings):
    """What `mcfish stress` took from a real stock, for its report. It changes no result."""

    recent_years: Span
    """Those in which a fault begins or grows."""
    young_ages: Span | None = None
    """Those that are discarded."""
    rho: float | None = None
    """Mohn's rho of SSB in the fit to the real data."""
    corrected_rho: dict[str, float] = Field(default_factory=dict)
    """By level: the same, once the real data are corrected for that fault."""
    unconverged: int = Field(0, ge=0)
    """How many of that fit and its peels did not converge."""
    simulated_points: dict[str, float] = Field(default_factory=dict)
    """The reference points that were simulated from the fit, for want of the stock's own."""
    checksum: str = ""
    """Of the settings that gave that rho, which is not used once they are edited."""


def checksum_of(document: Document) -> str:
    own = [document.get("assessment"), (document.get("diagnostics") or {}).get("peels")]
    return hashlib.sha256(json.dumps(own, sort_keys=True).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Subject:
    """The study that the faults are put into."""

    document: Document
    record: StressRecord

    @property
    def by_age(self) -> bool:
        return bool(self.document["population"].get("model", "age") == "age")

    @property
    def has_m(self) -> bool:
        return "m" in self.document["population"]

    @property
    def recent(self) -> range:
        return self.record.recent_years

    @property
    def late(self) -> range:
        return self.recent[-_LATE_YEARS:]


@dataclass(frozen=True)
class Fault:
    name: str
    about: str
    """A clause, with places for its size and for the years and ages of its subject."""
    sizes: tuple[int, ...]
    """In %, with the usual one first. At zero there would be no fault."""
    changes: Callable[[float, Subject], Document]
    """From a size as a share."""
    undone: Callable[[Data, Array, Subject], Data] | None = None
    """Data that have the fault, corrected for it: a case for each of these sizes."""
    applies: Callable[[Subject], bool] = lambda subject: True

    def in_words(self, size: str, subject: Subject) -> str:
        recent, ages = subject.recent, subject.record.young_ages or range(1)
        young = f"age{'s' * (len(ages) > 1)} {describe(ages)}"
        years = {"first": recent[0], "last": recent[-1], "late": subject.late[0]}
        return self.about.format(size=size, young=young, **years)


def _times(change: float) -> float:
    return round(1 + change, 10)


def _hidden(share: float, years: range) -> Document:
    step = {"shape": "step", "year": years[0], "from": 1, "to": _times(-share)}
    return {"fleets.catch.reported.by_year": step}


def _discards(share: float, subject: Subject) -> Document:
    ages = subject.record.young_ages or range(1)
    shape = {"shape": "top_hat", "ages": [ages[0], ages[-1]], "inside": share, "outside": 0}
    return {"fleets.catch.discards": shape}


def _rising_m(rise: float, subject: Subject) -> Document:
    years = [subject.recent[0] - 1, subject.recent[-1]]
    return {
        "population.m.by_year": {"shape": "ramp", "years": years, "from": 1, "to": _times(rise)}
    }


def _creep(rate: float, subject: Subject) -> Document:
    return {"surveys.*.q.by_year": {"shape": "drift", "year": subject.recent[0] - 1, "rate": rate}}


def _noisier(rise: float, subject: Subject) -> Document:
    year_effects = [
        dotted(("surveys", name, "total_noise", "sigma", "by_year"))
        for name, survey in subject.document.get("surveys", {}).items()
        if "total_noise" in survey
    ]
    return dict.fromkeys(["surveys.*.sigma.by_year", *year_effects], _times(rise))


def _misread(ageing: Document) -> Document:
    return {"ageing.misread": ageing, **dict.fromkeys(_AGED, "misread")}


def _under_aged(share: float, subject: Subject) -> Document:
    """With no random error beside it, which could offset the bias and so hide it."""
    first, last = subject.document["population"]["ages"]
    matrix = [[0.0] * (last - first + 1) for _ in range(first, last + 1)]
    matrix[0][0] = 1.0
    for true, row in enumerate(matrix[1:], start=1):
        row[true - 1], row[true] = share, _times(-share)
    return _misread({"matrix": matrix})


def _within(labels: range, span: range | None) -> Array:
    """As (label, 1, 1)."""
    return np.isin(labels, span or ())[:, None, None].astype(float)


def _with_catch(data: Data, missing: Array) -> Data:
    return scaled(data, "catch", 1 / (1 - missing))


def _with_m(data: Data, factor: Array) -> Data:
    return scaled(data, "m", factor * np.ones((len(data.years), 1, 1)))


def _with_discards(data: Data, shares: Array, subject: Subject) -> Data:
    return _with_catch(data, _within(data.ages, subject.record.young_ages).swapaxes(0, 1) * shares)


def _years_into(years: range, subject: Subject) -> Array:
    return np.maximum(np.array(years) - subject.recent[0] + 1.0, 0)[:, None, None]


def _with_rise(data: Data, rises: Array, subject: Subject) -> Data:
    along = np.minimum(_years_into(data.years, subject) / len(subject.recent), 1)
    return _with_m(data, 1 + along * rises)


def _without_creep(data: Data, rates: Array, subject: Subject) -> Data:
    indices = (
        replace(index, values=index.values / (1 + rates) ** _years_into(index.years, subject))
        for index in data.indices
    )
    return replace(data, indices=tuple(indices))


def _in_proportion(data: Data, shares: Array, subject: Subject) -> Data:
    """Each series keeps its greatest value, so that a high power cannot overflow."""

    def stretched(values: Array) -> Array:
        top = np.fmax.reduce(values, axis=0, initial=1e-300)
        return np.where(values > 0, top * (np.abs(values) / top) ** (1 / (1 - shares)), values)

    indices = (replace(index, values=stretched(index.values)) for index in data.indices)
    return replace(data, indices=tuple(indices))


_AGED = ("fleets.catch.ageing", "surveys.*.ageing")

FAULTS = {
    "hidden_catch": Fault(
        "Unreported catch",
        "{size} of the catch is not reported from {first} on",
        (30, 10, 50, 70),
        lambda size, subject: _hidden(size, subject.recent),
        lambda data, sizes, subject: _with_catch(data, _within(data.years, subject.recent) * sizes),
    ),
    "unrecorded_discards": Fault(
        "Unrecorded discards",
        "{size} of the catch at {young} is not recorded in any year",
        (50, 20, 70, 90),
        _discards,
        _with_discards,
        lambda subject: subject.by_age,
    ),
    "m_assumed_too_low": Fault(
        "M assumed too low",
        "the assumed natural mortality is {size} below the true one",
        (30, 10, 50, 70),
        lambda size, _: {"assessment.m.by_year": _times(-size)},
        lambda data, sizes, _: _with_m(data, 1 / (1 - sizes)),
        lambda subject: subject.has_m,
    ),
    "m_assumed_too_high": Fault(
        "M assumed too high",
        "the assumed natural mortality is {size} above the true one",
        (30, 10, 60, 100),
        lambda size, _: {"assessment.m.by_year": _times(size)},
        lambda data, sizes, _: _with_m(data, 1 / (1 + sizes)),
        lambda subject: subject.has_m,
    ),
    "rising_m": Fault(
        "Rising M",
        "natural mortality rises unnoticed by {size} over {first}-{last}",
        (50, 20, 100, 200),
        _rising_m,
        _with_rise,
        lambda subject: subject.by_age,
    ),
    "catchability_creep": Fault(
        "Catchability creep",
        "the catchability of every index grows by {size} a year from {first} on",
        (3, 1, 6, 10),
        _creep,
        _without_creep,
    ),
    "hyperstability": Fault(
        "Hyperstable indices",
        "every index misses {size} of each change in log abundance",
        (30, 10, 50, 70),
        lambda size, _: {"surveys.*.power.by_year": _times(-size)},
        _in_proportion,
    ),
    "noisier_surveys": Fault(
        "Noisier surveys",
        "the standard deviation of every log index is {size} larger",
        (100, 30, 200, 300),
        _noisier,
    ),
    "noisy_ageing": Fault(
        "Random ageing error",
        "ages in the catch and the indices are read with a CV of {size}",
        (10, 4, 6, 20),
        lambda size, _: _misread({"cv": size}),
        applies=lambda subject: subject.by_age,
    ),
    "biased_ageing": Fault(
        "Under-ageing",
        "{size} of the fish in the catch and the indices are read a year too young",
        (20, 5, 35, 50),
        _under_aged,
        applies=lambda subject: subject.by_age,
    ),
    # The pattern that a step makes fades with the years, so its date matters as much as its size.
    "late_hidden_catch": Fault(
        "Newly unreported catch",
        "{size} of the catch is not reported from {late} on",
        (30, 10, 50, 70),
        lambda size, subject: _hidden(size, subject.late),
        lambda data, sizes, subject: _with_catch(data, _within(data.years, subject.late) * sizes),
        lambda subject: subject.late != subject.recent,
    ),
}


def levels_for(subject: Subject, usual_sizes: bool) -> dict[str, Document]:
    """The control, then each fault at its usual size under its key, then as in hidden_catch_10."""
    faults = {key: fault for key, fault in FAULTS.items() if fault.applies(subject)}
    usual = {key: fault.changes(fault.sizes[0] / 100, subject) for key, fault in faults.items()}
    others = {
        f"{key}_{size}": fault.changes(size / 100, subject)
        for key, fault in faults.items()
        for size in fault.sizes[1:]
    }
    return {CONTROL: {}} | usual | ({} if usual_sizes else others)


def recognised(level: str, changes: Any, subject: Subject) -> tuple[str, int] | None:
    """The key and size of a standard fault, unless the level is the user's own or was edited."""
    found = re.fullmatch(r"(\D+?)(?:_([1-9]\d{0,5}))?", level, re.ASCII)
    if not found or not (fault := FAULTS.get(found[1])) or not fault.applies(subject):
        return None
    size = int(found[2] or fault.sizes[0])
    return (found[1], size) if changes == fault.changes(size / 100, subject) else None
