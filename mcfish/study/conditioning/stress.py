"""The stress test of a real stock: its self-test, with the standard faults as a factor."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcfish.assessment.registry import Method
from mcfish.core.records import Data
from mcfish.core.settings import SettingError, dotted
from mcfish.diagnostics.peels import check_peels
from mcfish.errors import InputError, warn
from mcfish.formats import Stock
from mcfish.study.conditioning.stocks import fitted_self_test, titled
from mcfish.study.document import Document
from mcfish.study.experiment import Experiment
from mcfish.study.load import load_experiment
from mcfish.study.sections import read_assessment

# The standard faults, as a factor to add to a self-test.
#
# Their sizes are conventions, the same for every stock, and not estimates of what is wrong with it.


COMMENT = """\
A stress test. The truth is a fit to a real stock. Each level of [grid.fault] spoils its data or
the assessment's assumptions in one way, and is compared with the level "none". A key that ends in
by_year multiplies that setting. Tables have a row for each year and a column for each age.

Edit the faults, or give the stock's own reference points and harvest rule, and run it again:
    mcfish run study.toml -o edited.zarr
    mcfish report edited.zarr"""

FACTOR, CONTROL = "fault", "none"
PEELS = 5
_RECENT_YEARS = 10


def with_faults(self_test: Document, data: Data, peels: int) -> Document:
    """`data` are those of the fit that `self_test` was made from."""
    population = self_test["population"]
    own: Document = {"assessment": self_test["assessment"]}
    if "m" in population:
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
        "replicates": 200,
        "control": {FACTOR: CONTROL},
    }
    grid = {"grid": {FACTOR: _faults(population, self_test["surveys"], data)}}
    # What a user will edit comes before the tables.
    first = heading | grid | _management(population["model"]) | own
    return first | {key: value for key, value in self_test.items() if key not in first}


def _management(model: str) -> Document:
    """Points that any such fit gives, in place of the stock's own."""
    if model == "biomass":
        return {
            "reference_points": {"f_pa": "fmsy", "b_lim": {"from": "bmsy", "times": 0.3}}
            | {"b_pa": {"from": "bmsy", "times": 0.5}},
            "advice": {"rule": "hockey_stick", "f": "fmsy", "trigger": "b_pa"},
        }
    return {
        "reference_points": {"f_pa": "fspr", "spr": 0.35, "b_lim": "bloss"},
        "advice": {"rule": "hockey_stick", "f": "fspr", "trigger": "b_pa"},
    }


def _faults(population: Document, surveys: Document, data: Data) -> dict[str, Document]:
    """Those that this kind of population can have."""
    recent = data.years[-min(_RECENT_YEARS, max(len(data.years) // 2, 1)) :]
    by_age, has_m = population["model"] == "age", "m" in population
    hidden = {"shape": "step", "year": recent[0], "from": 1, "to": 0.7}
    rising = {"shape": "ramp", "years": [recent[0] - 1, recent[-1]], "from": 1, "to": 1.5}
    creeping = {"shape": "drift", "year": recent[0] - 1, "rate": 0.03}
    under_ageing = [round(-0.1 * age, 1) + 0.0 for age in data.ages]
    year_effects = {
        dotted(("surveys", name, "total_noise", "sigma", "by_year")): 2
        for name, survey in surveys.items()
        if "total_noise" in survey
    }
    faults: dict[str, Any] = {
        CONTROL: {},
        "hidden_catch": {"fleets.catch.reported.by_year": hidden},
        "unrecorded_discards": by_age and {"fleets.catch.discards": _discards(data)},
        "m_assumed_too_low": has_m and {"assessment.m.by_year": 0.7},
        "m_assumed_too_high": has_m and {"assessment.m.by_year": 1.3},
        "rising_m": by_age and {"population.m.by_year": rising},
        "catchability_creep": {"surveys.*.q.by_year": creeping},
        "hyperstability": {"surveys.*.power.by_year": 0.7},
        "noisier_surveys": {"surveys.*.sigma.by_year": 2} | year_effects,
        "noisy_ageing": by_age and _misread({"cv": 0.1}),
        "biased_ageing": by_age and _misread({"cv": 0.1, "bias": under_ageing}),
    }
    return {name: changes for name, changes in faults.items() if changes is not False}


def _discards(data: Data) -> Document:
    """Half the catch of the youngest ages that make up a quarter of it, by number."""
    caught = np.nansum(data.catch_n[..., 0], axis=0).cumsum()
    oldest = data.ages[int(np.searchsorted(caught, caught[-1] / 4))]
    return {"shape": "top_hat", "ages": [data.ages[0], oldest], "inside": 0.5, "outside": 0}


def _misread(ageing: Document) -> Document:
    return {"fleets.catch.ageing": ageing, "surveys.*.ageing": ageing}


# From a real stock to its stress test.


def stress_study(stock: Stock, changes: Mapping[str, Any]) -> Experiment:
    """Changes to `assessment` apply to the fit to the real data too, and others afterwards."""
    fitted, document, later = fitted_self_test(stock, changes)
    if not document.get("surveys"):
        raise InputError(
            f"{stock.name}: has no abundance index in the fit's years and ages, so none can be "
            "simulated; name a tuning file with --tuning (tuning= in read_stock)"
        )
    peels = _most_peels(Method(read_assessment(document["assessment"])), fitted.data)
    if peels < PEELS and not any(key.startswith("diagnostics") for key in later):
        warn(f"the data are too short for {PEELS} peels, so Mohn's rho has {peels or 'none'}")
    return load_experiment(
        Experiment(with_faults(document, fitted.data, peels), "stress", stock.name), later
    )


def _most_peels(method: Method, data: Data) -> int:
    for peels in range(PEELS, 0, -1):
        try:
            check_peels(method, data, peels)
        except SettingError:
            continue
        return peels
    return 0
