"""The stress test of a real stock: its self-test, with the standard faults as a factor."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcfish.advice.points.ices import EqSimSettings
from mcfish.advice.points.settings import THRESHOLDS
from mcfish.assessment.registry import Method, estimator_of
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.registry import assessor_of
from mcfish.core.records import Data, Status
from mcfish.core.settings import SettingError, from_origin, parse, plain
from mcfish.diagnostics.peels import check_peels, fit_peels, peels_from, revisions, rho_of
from mcfish.errors import InputError, warn
from mcfish.fit_points import POINTS, points_of
from mcfish.fits import Fit
from mcfish.formats import Stock
from mcfish.study.conditioning.stocks import fitted_self_test, titled
from mcfish.study.conditioning.tables import as_span
from mcfish.study.document import Document, assign, parse_key
from mcfish.study.experiment import Experiment
from mcfish.study.faults import (
    CONTROL,
    FACTOR,
    FAULTS,
    StressRecord,
    Subject,
    checksum_of,
    levels_for,
    recognised,
)
from mcfish.study.load import load_experiment
from mcfish.study.sections import read_assessment

COMMENT = """\
A stress test. The truth is a fit to a real stock. Each level of [grid.fault] spoils its data or
the assessment's assumptions in one way, and is compared with the level "none". A number that ends
a level's name is its size in %. A key that ends in by_year multiplies that setting. Tables have a
row for each year and a column for each age.

Edit the faults, or give the stock's own reference points and harvest rule, and run it again:
    mcfish run study.toml -o edited.zarr
    mcfish report edited.zarr"""

PEELS = 5
_RECENT_YEARS = 10
_REPLICATES, _CPU_SECONDS = (200, 120, 80), 300


def stress_study(stock: Stock, changes: Mapping[str, Any], usual_sizes: bool = False) -> Experiment:
    """Changes to `assessment` apply to the fit to the real data too, and others afterwards."""
    fitted, tested, document, later = fitted_self_test(stock, changes, converge=True)
    if not document.get("surveys"):
        raise InputError(
            f"{stock.name}: has no abundance index in the fit's years and ages, so none can be "
            "simulated; name a tuning file with --tuning (tuning= in read_stock)"
        )
    if not assessor_of(tested).fits_data:
        raise InputError(f"{tested.method} fits no data, so no fault in them could mislead it")
    peels = _most_peels(Method(read_assessment(document["assessment"])), fitted.data)
    if peels < PEELS and not any(key.startswith("diagnostics") for key in later):
        warn(f"the data are too short for {PEELS} peels, so Mohn's rho has {peels or 'none'}")
    document = with_faults(document, fitted.data, peels, usual_sizes)
    if estimator_of(tested).structure not in ("biomass", "stage"):
        document = _with_simulated_points(document, fitted, later)
    study = load_experiment(Experiment(document, "stress", stock.name), later)
    is_real = "observed" in document["fleets"]["catch"]
    if is_real or study.scenario(0).stock.data_years[-1] > fitted.data.years[-1]:
        raise InputError(
            "a stress test simulates the data of the fitted years, so it takes neither real past "
            "data nor later years"
        )
    own: Document = {} if "replicates" in later else {"replicates": _usual_replicates(study)}
    if "stress" in study.document:
        own["stress"] = study.document["stress"] | _real_pattern(fitted, tested, study.document)
    return load_experiment(Experiment(study.document | own, "stress", stock.name))


def _usual_replicates(study: Experiment) -> int:
    """Fewer for a slow method, so that a first test takes minutes. It can be extended."""
    seconds = sum(stock.seconds for each in study.scenarios for stock in each.stocks.values())
    return next((n for n in _REPLICATES if n * seconds <= _CPU_SECONDS), _REPLICATES[-1])


def _real_pattern(fitted: Fit, tested: AssessmentSettings, document: Document) -> Document:
    """Mohn's rho of the method under test, on the real data."""
    if not (peels := (document.get("diagnostics") or {}).get("peels")):
        return {}
    try:
        with warnings.catch_warnings(action="ignore"):
            same = tested.dump() == fitted.settings.dump()
            real = fitted if same else Fit.of(fitted.stock, tested)
            check_peels(real.method, real.data, peels)
    except InputError as error:
        warn(f"the real data give no Mohn's rho to compare with the faults': {error}")
        return {}
    fits = peels_from(real.method, real.data, real.estimate, peels)
    if not np.isfinite(rho := rho_of(fits, "ssb").item()):
        return {}
    unconverged = sum(int(fit.status[0] != Status.CONVERGED) for fit in fits)
    found = {"rho": round(rho, 4), "unconverged": unconverged, "checksum": checksum_of(document)}
    return found | {"corrected_rho": dict(_corrected(real, peels, document))}


def _corrected(real: Fit, peels: int, document: Document) -> Iterator[tuple[str, float]]:
    """By level, rho once the real data are corrected for it (ICES WGMG 2001, section 5.3.4).

    A large fault in the real data bends the fit that is the truth, and on that bent stock the same
    fault can give a weaker pattern. The simulations alone would then rule out the right one.
    """
    subject = Subject(document, parse(StressRecord, document["stress"]))
    sizes: dict[str, dict[str, float]] = {}
    for level, changes in (document.get("grid") or {}).get(FACTOR, {}).items():
        if found := recognised(level, changes, subject):
            sizes.setdefault(found[0], {})[level] = found[1] / 100
    for key, own in sizes.items():
        if undo := FAULTS[key].undone:
            data = undo(real.data, np.array([*own.values()]), subject)
            # A plain mean, as a peel that fails is no cure.
            rho = revisions([fit.ssb for fit in fit_peels(real.method, data, peels)]).mean(axis=0)
            pairs = zip(own, np.broadcast_to(rho, len(own)).tolist(), strict=True)
            yield from ((level, round(value, 4)) for level, value in pairs if np.isfinite(value))


def with_faults(self_test: Document, data: Data, peels: int, usual_sizes: bool) -> Document:
    """`data` are those of the fit that `self_test` was made from."""
    population = self_test["population"]
    own: Document = {"assessment": self_test["assessment"]}
    if "m" in population and "m" not in own["assessment"]:
        # Stated, so that the true M and the assumed can part.
        own["assessment"] = own["assessment"] | {"m": population["m"]}
    if peels:
        own["diagnostics"] = {"peels": peels}
    method, truth = own["assessment"]["method"], self_test["source"]["fits"][0]["method"]
    title = f"Stress test of {method.upper()} on "
    title += titled(self_test["source"]["stock"], None if truth == method else truth)
    heading = {
        "title": title,
        "seed": self_test["seed"],
        "replicates": _REPLICATES[0],
        "control": {FACTOR: CONTROL},
    }
    recent = data.years[-min(_RECENT_YEARS, max(len(data.years) // 2, 1)) :]
    record: Document = {"recent_years": as_span(recent)}
    if population["model"] == "age":
        record["young_ages"] = _young_ages(data)
    levels = levels_for(Subject(self_test, parse(StressRecord, record)), usual_sizes)
    # What a user will edit comes before the tables.
    structure = estimator_of(read_assessment(own["assessment"])).structure
    first = heading | _management("biomass" in (population["model"], structure)) | own
    first |= {"stress": record, "grid": {FACTOR: levels}}
    return first | {key: value for key, value in self_test.items() if key not in first}


def _management(in_biomass: bool) -> Document:
    """Points that any such fit gives, in place of the stock's own."""
    if in_biomass:
        return {
            "reference_points": {"f_pa": "fmsy", "b_lim": {"from": "bmsy", "times": 0.3}}
            | {"b_pa": {"from": "bmsy", "times": 0.5}},
            "advice": {"rule": "hockey_stick", "f": "fmsy", "trigger": "b_pa"},
        }
    return {
        "reference_points": {"f_pa": "fspr", "spr": 0.35, "b_lim": "bloss"},
        "advice": {"rule": "hockey_stick", "f": "fspr", "trigger": "b_pa"},
    }


def _with_simulated_points(document: Document, fitted: Fit, later: Mapping[str, Any]) -> Document:
    """With the points of `mcfish points`, about any Blim and Bpa that are given as numbers.

    Any other point of the user's, or a fit that gives no FMSY, leaves those of `_management`.
    """
    changes: Document = {}
    with from_origin(fitted.stock.name):
        for path, value in later.items():
            if (key := parse_key(path))[0] == "reference_points":
                changes = assign(changes, key, plain(value))
    given = changes.get("reference_points", {})
    if fitted.estimate.structure != "age" or not isinstance(given, dict):
        return document
    if not all(key in ("b_lim", "b_pa") and type(given[key]) in (int, float) for key in given):
        return document
    try:
        points = points_of(fitted, parse(EqSimSettings, given))
    except InputError as error:
        warn(f"no reference points could be simulated ({error}), so simpler ones are used")
        return document
    # Rounded, so that the same command on another processor writes the same study.
    found = {name: float(f"{points[name].item():.4g}") for name in POINTS} | given
    if not np.isfinite(found["fmsy"] + found["f_pa"]):
        why = "; ".join(points.attrs["cautions"].splitlines())
        warn(f"the simulated reference points give way to simpler ones: {why}")
        return document
    if points.attrs["cautions"]:
        warn("some of the simulated reference points are in doubt; 'mcfish points' says why")
    if points["msy_btrigger"] == points["b_pa"]:
        found["msy_btrigger"] = found["b_pa"]
    used = {name: found[name] for name in THRESHOLDS if np.isfinite(found.get(name, np.nan))}
    simulated = [name for name in (*used, "fmsy", "msy_btrigger") if name not in given]
    return document | {
        "reference_points": used,
        "advice": {"rule": "hockey_stick", "f": found["fmsy"], "trigger": found["msy_btrigger"]},
        "stress": document["stress"]
        | {"simulated_points": {name: found[name] for name in simulated}},
    }


def _young_ages(data: Data) -> list[int]:
    """The youngest that make up a quarter of the catch, by number."""
    caught = np.nansum(data.catch_n[..., 0], axis=0).cumsum()
    return [data.ages[0], data.ages[int(np.searchsorted(caught, caught[-1] / 4))]]


def _most_peels(method: Method, data: Data) -> int:
    for peels in range(PEELS, 0, -1):
        try:
            check_peels(method, data, peels)
        except SettingError:
            continue
        return peels
    return 0
