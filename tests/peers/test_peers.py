"""XSA and SAM against what the outside programs gave for the stock in this folder."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mcfish

HERE = Path(__file__).parent
CASES = sorted(path.name for path in (HERE / "sam").iterdir())


def case(name, folder):
    for source in (HERE / "stock", HERE / "sam" / name):
        shutil.copytree(source, folder, dirs_exist_ok=True)
    return mcfish.read_stock(folder), json.loads((folder / "results.json").read_text())


@pytest.fixture
def defaults(tmp_path):
    return case("defaults", tmp_path)


@pytest.mark.filterwarnings("ignore::mcfish.InputWarning", "ignore::mcfish.FitWarning")
def test_xsa_gives_the_numbers_of_flxsa():
    control = {"tol": 0.0, "maxit": 30, "qage": 5, "shk_ages": 2, "fse": 1.0, "tsrange": 99}
    fleets = {"spring": {"years": [2001, 2024]}, "autumn": {}}
    fit = mcfish.assess(HERE / "stock", "xsa", fleets=fleets, tspower=0, **control)
    for name, values in json.loads((HERE / "flxsa.json").read_text()).items():
        np.testing.assert_allclose(fit[name], values, rtol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_sam_gives_the_numbers_of_the_r_package(name, tmp_path):
    stock, expected = case(name, tmp_path)
    fit = mcfish.assess(stock, "sam")
    assert fit["nll"].item() == pytest.approx(expected["nll"], abs=1e-6)
    np.testing.assert_allclose(fit["parameters"], expected["parameters"], atol=1e-6)
    np.testing.assert_allclose(fit["parameters_se"], expected["parameters_se"], rtol=1e-4)
    for series in ("ssb", "fbar", "recruits"):
        np.testing.assert_allclose(fit[series], expected[series], rtol=1e-6)
        np.testing.assert_allclose(fit[f"{series}_log_se"], expected[f"{series}_log_se"], rtol=1e-4)


def test_one_step_ahead_residuals_are_near_those_of_the_r_package(defaults):
    """It finds the states again for each observation, where we linearise about the whole fit."""
    stock, expected = defaults
    fit = mcfish.assess(stock, "sam").sel(year=2020)
    parts = fit["osa_catch_residuals"], fit["osa_residuals"], fit["osa_ssb_residuals"]
    ours = np.concatenate([part.values.ravel() for part in parts])
    np.testing.assert_allclose(ours[np.isfinite(ours)], expected["osa_2020"], atol=0.1)


def test_peels_and_fits_without_an_index_are_those_of_the_r_package(defaults):
    stock, expected = defaults
    peels = mcfish.diagnostics.retrospective(stock, "sam", peels=3)["ssb"]
    ends = [peels.sel(peel=k, year=2024 - k) for k in (1, 2, 3)]
    np.testing.assert_allclose(ends, expected["peel_ssb"], rtol=1e-4)
    without = mcfish.diagnostics.leave_out(stock, "sam")["ssb"].sel(year=2024)
    np.testing.assert_allclose(without, expected["ssb_without"], rtol=1e-5)


def test_the_forecast_is_that_of_the_r_package_within_monte_carlo_error(defaults):
    """With 20,000 draws on each side, a limit of a series with a CV of 30% has an error of 0.8%."""
    stock, expected = defaults
    targets = [{"fscale": 1}, {"catchval": 15000}, {"fval": 0.25}]
    fit = mcfish.assess(stock, "sam", forecast={"targets": targets, "nosim": 20000})
    for name in (name for name in expected if name.startswith("forecast")):
        np.testing.assert_allclose(fit[name], expected[name], rtol=0.025, err_msg=name)
    assert fit["forecast_catch"][1] == pytest.approx(15000)
