"""The production model against ASPIC 5.49, and catch-survey analysis against fishmethods."""

import json

import numpy as np
import pytest

import mcfish
from mcfish.core.records import Status

ASPIC_FITS = [
    *(("namibian_hake", number) for number in range(4)),
    *(("south_atlantic_albacore", number) for number in range(2)),
    ("north_atlantic_albacore", 0),
    ("aspic_sample", 0),
]


def case(reference, name, number, file="expected.json"):
    folder = reference / "shrimp" / "cases" / name
    stored = json.loads((folder / file).read_text())["fits"][number]
    return folder, {key.lower(): value for key, value in stored["settings"].items()}, stored


def assert_as_aspic(fit, stored):
    assert fit["status"] == Status.CONVERGED
    ours = {
        "objective": (fit["objective"], "objective"),
        "B_start": (np.append(fit["biomass"], fit["survivors"]), "trajectory"),
        "F": (fit["f"], "trajectory"),
        "B_end_over_Bmsy": (fit["survivors_bmsy"], "parameters"),
        "F_last_over_Fmsy": (fit["f_fmsy"][-1], "parameters"),
    }
    for name, expected in stored["expected"].items():
        values, kind = ours.get(name) or (fit[name.lower()], "parameters")
        np.testing.assert_allclose(
            values, expected, stored["tolerance"][f"{kind}_rel"], err_msg=name
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "number"), ASPIC_FITS)
def test_production_matches_aspic(reference, name, number):
    folder, settings, stored = case(reference, f"sp_{name}", number)
    assert_as_aspic(mcfish.assess(folder / "data.csv", "production", **settings), stored)


@pytest.mark.parametrize("number", range(4))
def test_settings_given_override_those_of_an_aspic_file(reference, number):
    folder, settings, stored = case(reference, "sp_namibian_hake", number)
    fit = mcfish.assess(folder / "aspic5.inp", "production", **(settings if number else {}))
    assert_as_aspic(fit, stored)


@pytest.mark.filterwarnings("error", "ignore:F is negative")
@pytest.mark.parametrize("number", range(2))
@pytest.mark.parametrize("file", ["expected.json", "expected_mixed_own.json"])
def test_csa_matches_the_stored_fits(reference, file, number):
    """Only the first file is from fishmethods, which has no process error."""
    folder, settings, stored = case(reference, "csa_northern_shrimp", number, file)
    fit = mcfish.assess(folder / "data.csv", "csa", **settings)
    assert fit["status"] == Status.CONVERGED
    ours = {"N": "abundance", "R": "recruits"}
    for name, expected in stored["expected"].items():
        values = np.atleast_1d(fit[ours.get(name, name.lower())])[: np.size(expected)]
        tolerance = stored["tolerance"].get(f"{name}_rel", stored["tolerance"]["abundance_rel"])
        np.testing.assert_allclose(values, expected, tolerance, err_msg=name)
