"""SAM against the R package on ten real stocks and seven variants of their settings."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish.assessment.sam.data import Problem
from mcfish.fits import Fit
from mcfish.numerics.random import Draws
from mcfish.simulation import observe
from mcfish.study.conditioning.stocks import condition

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.InputWarning")
STOCKS = [
    *("blue_whiting", "cod_greenland_inshore", "cod_north_sea", "haddock_northeast_arctic"),
    *("herring_north_sea", "herring_norwegian_spring", "herring_western_baltic"),
    *("mackerel_northeast_atlantic", "plaice_north_sea", "saithe_north_sea"),
]
VARIANTS = [
    *("blue_whiting/ricker", "cod_north_sea/breaks_extra_sd", "herring_north_sea/beverton_holt"),
    *("saithe_north_sea/biomass_1", "saithe_north_sea/biomass_5", "saithe_north_sea/ricker"),
]


@pytest.fixture
def case(reference, tmp_path):
    """The stock of a name, and the folder of its results."""

    def read(name):
        stock, _, variant = name.partition("/")
        folder = reference / "sam" / "cases" / stock
        if not variant:
            return mcfish.read_stock(folder / "input"), folder / "expected"
        shutil.copytree(folder / "input", tmp_path / "data")
        shutil.copytree(folder / "variants" / variant, tmp_path / "conf")
        return mcfish.read_stock(tmp_path / "data"), tmp_path / "conf" / "expected"

    return read


def assert_stock(fit, folder, tolerance):
    for name in "nf":
        expected = pd.read_csv(folder / f"{name}.csv", index_col="year")
        np.testing.assert_array_equal(fit["year"], expected.index)
        np.testing.assert_allclose(fit[name], expected.fillna(0), rtol=tolerance)


@pytest.mark.parametrize("name", STOCKS + VARIANTS)
def test_the_fit_and_its_standard_errors(case, name):
    stock, folder = case(name)
    fitted = Fit.read(stock, "sam", {})
    fit, expected = fitted.to_dataset(), json.loads((folder / "fit.json").read_text())
    assert (fit["status"], fit["collapsed"]) == (1, 0)
    assert fit["nll"].item() == pytest.approx(expected["nll"], abs=1e-6)
    assert_stock(fit, folder, 1e-6)
    parameters, summary = (pd.read_csv(folder / f"{x}.csv") for x in ("parameters", "summary"))
    np.testing.assert_allclose(fit["parameters"], parameters["estimate"], atol=1e-6)
    errors = np.where(parameters["fixed"], 0, parameters["se"])
    np.testing.assert_allclose(fit["parameters_se"], errors, rtol=1e-4)
    for series in ("ssb", "fbar", "recruits"):
        np.testing.assert_allclose(fit[series], summary[series], rtol=1e-6)
        log_se = np.log(summary[f"{series}_high"] / summary[f"{series}_low"]) / 4
        np.testing.assert_allclose(fit[f"{series}_log_se"], log_se, rtol=1e-4)

    problem = Problem(fitted.data, fitted.settings)
    start = parameters["start"].to_numpy(float)[None], problem.starts()[0].states
    there = problem.likelihood(np.zeros(1, int), *start, np.full(1, 1e-16))
    assert there.nll[0] == pytest.approx(expected["nll_at_start"], abs=1e-5)
    free = parameters["fixed"] == 0
    slopes = parameters["gradient_at_start"][free]
    np.testing.assert_allclose(there.gradient[0, free], slopes, atol=1e-5)


def test_a_collapsed_variance_is_reported_and_the_stock_is_still_right(case):
    stock, folder = case("plaice_north_sea/collapsed_sd")
    with pytest.warns(mcfish.FitWarning, match="logSdLogN_3 has collapsed"):
        fit = mcfish.assess(stock, "sam")
    assert (fit["status"], fit["collapsed"]) == (1, 1)
    assert fit["nll"] == pytest.approx(
        json.loads((folder / "fit.json").read_text())["nll"], abs=1e-3
    )
    assert_stock(fit, folder, 1e-3)
    assert np.isfinite(fit["ssb_log_se"]).all()


@pytest.mark.parametrize("name", [name for name in STOCKS if name != "herring_norwegian_spring"])
def test_the_deterministic_forecast(case, name):
    stock, folder = case(name)
    targets = [{"fscale": 1}] * 2 + [{"fval": 0.2}] * 2
    fit = mcfish.assess(stock, "sam", forecast={"targets": targets, "deterministic": True})
    for series, values in pd.read_csv(folder / "forecast.csv").items():
        np.testing.assert_allclose(fit[f"forecast_{series}"], values, rtol=1e-6)


@pytest.mark.parametrize("name", ["haddock_northeast_arctic", "saithe_north_sea"])
def test_fitted_values(case, name):
    stock, folder = case(name)
    fit, rows = mcfish.assess(stock, "sam"), pd.read_csv(folder / "observations.csv").dropna()
    by_age = fit["residuals"] * fit["q_power"]
    for year, fleet, age, observed, predicted in rows.iloc[::7].itertuples(index=False):
        table = by_age.isel(fleet=fleet - 2) if fleet > 1 else fit["catch_residuals"]
        own = table.sel(age=age) if age >= 0 else fit["ssb_residuals"].isel(fleet=fleet - 2)
        assert own.sel(year=year) == pytest.approx(observed - predicted, abs=2e-6)


def test_the_peels_of_cod(case, reference):
    """The R package does not polish its peels."""
    peels = mcfish.diagnostics.retrospective(case("cod_north_sea")[0], "sam", peels=5)
    rho = [peels[f"rho_{name}"].item() for name in ("ssb", "fbar", "recruits")]
    expected = pd.read_csv(reference / "tsa" / "nscod_sam" / "expected_mohn_rho.csv")
    np.testing.assert_allclose(
        rho, expected.iloc[-1][["ssb", "fbar", "rec"]].astype(float), atol=1e-4
    )


@pytest.mark.parametrize("name", ["haddock_northeast_arctic", "saithe_north_sea", "cod_north_sea"])
def test_a_self_test_draws_data_around_the_fitted_values_of_the_r_package(case, name):
    (stock, folder), replicates = case(name), 400
    scenario = condition(stock, {"assessment.method": "sam"}).scenario(0)
    problem = Problem(observe(scenario, Draws(1, range(replicates))), scenario.stock.assessment)
    own, rows = problem.configuration, pd.read_csv(folder / "observations.csv").dropna()
    fitted = own.by_cell(rows.drop(columns="log_observed").to_numpy(), np.nan)
    errors = (problem.observed - fitted[..., None])[: len(problem.data.years)]
    scores = errors.mean(axis=-1) / errors.std(axis=-1) * np.sqrt(replicates)
    assert np.nanstd(scores) == pytest.approx(1, abs=0.15) and np.nanmax(abs(scores)) < 4.5
