"""ICA against the FLICA 1.4-12 assessments of three herring stocks (ICES HAWG 2011)."""

import json

import numpy as np
import pandas as pd
import pytest
import tomlkit

import mcfish
from mcfish.core.records import Status

# The weighted sums of squares of the catch and of each index, from each case's README.
CASES = {
    "ica_celtic_2011": (0.51001, [1.27980]),
    "ica_vian_2011": (5.59460, [7.39201]),
    "ica_northsea_2011": (1.53874, [5.18180, 2.01783, 7.31852, 5.62012]),
}
pytestmark = pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning")


def tuning_files(case):
    """The SSB index comes first, as in FLICA."""
    return [
        path for name in ("ssb_index.csv", "fleet.txt") if (path := case / "input" / name).exists()
    ]


def inline(value):
    array = tomlkit.array()
    array.append(value)
    return array[0].as_string()


def load(reference, name):
    case = reference / "herring" / "cases" / name
    stock = mcfish.read_stock(case / "input" / "index.txt", tuning_files(case))
    return case, stock, json.loads((case / "settings.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_the_settings_as_they_stand_give_flicas_results(reference, name):
    case, stock, settings = load(reference, name)
    fit = mcfish.assess(stock, "ica", **settings)
    assert fit["status"] == Status.CONVERGED
    for quantity in ("n", "f"):
        expected = pd.read_csv(case / f"expected_{quantity}.csv", index_col="year")
        np.testing.assert_allclose(fit[quantity], expected, rtol=1e-4)
    for quantity, expected in pd.read_csv(case / "expected_summary.csv", index_col="year").items():
        np.testing.assert_allclose(fit[quantity], expected, rtol=1e-4)
    expected = pd.read_csv(case / "expected_parameters.csv")
    assert list(fit["parameter"].values) == list(expected["parameter"])
    np.testing.assert_allclose(fit["parameters_se"], expected["se"], rtol=1e-3)
    # FLICA adds 1 to each N and 1e-6 to each f and S, which moves its logarithms by up to 3e-4.
    np.testing.assert_allclose(fit["parameters"], expected["estimate"], atol=4e-4)
    np.testing.assert_allclose(fit["catch_ssq"], CASES[name][0], rtol=1e-4)
    np.testing.assert_allclose(fit["index_ssq"], CASES[name][1], rtol=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_the_command_line_with_a_setting_for_each_index(reference, name, tmp_path, cli):
    case, _, settings = load(reference, name)
    indices = settings.pop("indices")
    for key in ("catchability", "weight", "weight_by_age", "age_correlation"):
        settings[key] = {each["name"]: each[key] for each in indices if key in each}
    settings["index_weight"] = settings.pop("weight")
    settings["last_age_is_plus_group"] = [e.get("last_age_is_plus_group", False) for e in indices]
    words = [word for path in tuning_files(case) for word in ("--tuning", path)]
    for key, value in settings.items():
        if value:
            words += ["--set", f"{key}={inline(value)}"]
    status, out, err = cli("assess", case / "input", "--method", "ica", *words, "-o", "out")
    assert status == 0 and "converged" in out, err
    expected = pd.read_csv(case / "expected_summary.csv")
    np.testing.assert_allclose(pd.read_csv("out/summary.csv")["ssb"], expected["ssb"], rtol=1e-4)
    assert pd.read_csv("out/parameters_se.csv")["parameter"][0].startswith("log_f_")


@pytest.mark.parametrize(
    "name, settings",
    [
        ("vian", {"separable_years": 8, "weight_by_age": {1: 0.1}}),
        ("vias_viibc", {"fleets": {"1": {"ages": [3, 6]}}}),
    ],
)
def test_older_ages_pooled_against_an_independent_implementation(reference, name, settings):
    folder = reference / "herring" / "stocks" / name
    stock = mcfish.read_stock(folder / "index.txt", "fleet.txt")
    shared = {"plus_group": 8, "catch_weight_by_age": {1: 0.1}, "age_correlation": 1}
    fit = mcfish.assess(stock, "ica", **shared, **settings)
    for quantity in ("n", "f"):
        expected = pd.read_csv(folder / f"refit_{quantity}_8plus.csv", index_col=0)
        np.testing.assert_allclose(fit[quantity], expected, rtol=1e-4)
