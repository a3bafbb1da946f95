"""The report that `mcfish assess` writes."""

import html
import re
import shlex
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mcfish import FitWarning
from mcfish.diagnostics.fitted import fitted_indices
from mcfish.fits import Fit
from mcfish.formats import Stock, write_lowestoft
from mcfish.reporting.fit import noting
from mcfish.reporting.fit_findings import findings
from tests.assessment.stocks import random_data
from tests.studies import NOISY, data_of

NAME = "<script>$a$ 'b'"


def text_of(path):
    return html.unescape(Path(path).read_text())


def test_the_report_agrees_with_the_files_and_its_command_repeats_the_fit(cli):
    data = random_data(1)
    first, *others = data.indices
    write_lowestoft(replace(data, indices=(replace(first, name=NAME), *others)), Path("a b"), NAME)
    fleets = f'fleets={{"{NAME}" = {{ages = [1, 3]}}}}'
    options = ["--method", "xsa", "--set", "maxit=3", "--set", fleets, "--retro", 2]
    status, _, err = cli("assess", "a b/index.txt", *options, "-o", "out")
    assert status == 0 and err.count("XSA had not converged") == 1
    assert "<script>" not in Path("out/report.html").read_text()
    text = text_of("out/report.html")
    assert f"<h1>Assessment of {NAME}</h1>" in text and text.count("<img") == 6
    assert '"caution">XSA had not converged when it stopped at iteration 3' in text

    def number(pattern):
        return float(re.search(pattern, text)[1].replace(",", ""))

    ssb = pd.read_csv("out/summary.csv")["ssb"].iloc[-1]
    assert number(r"SSB in 2018 is ([\d,.]+)") == pytest.approx(ssb, rel=0.005)
    rms = np.sqrt((pd.read_csv("out/residuals.csv")["residuals"] ** 2).mean())
    assert f"log residual is {rms:.2f} for '{NAME}'" in text
    rho = pd.read_csv("out/rho.csv")["ssb"].item()
    assert number(r"rho over 2 peels is (\S+) for SSB") == pytest.approx(rho, abs=0.005)
    assert re.search(r'"index.txt" = "(\w+)"', text_of("out/settings.toml"))[1] in text

    command = shlex.split(re.search(r"\nmcfish (assess .*)</pre>", text)[1])
    assert cli(*command)[:2] == cli("assess", "a b/index.txt", *options)[:2]


def test_a_file_that_is_not_a_report_is_kept(cli):
    Path("report.html").write_text("mine")
    status, _, err = cli("assess", "index.txt", "--method", "xsa", "-o", ".")
    assert status == 2 and "is not an mcfish report" in err
    assert Path("report.html").read_text() == "mine"


def test_a_warning_that_a_filter_hides_still_reaches_the_report():
    warned = []
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("ignore")
        with noting(warned):
            warnings.warn("on a bound", FitWarning, stacklevel=1)
    assert list(map(str, warned)) == ["on a bound"] and not shown


def test_findings_of_known_series():
    series = {
        "ssb": [400, 200, 300, 300, 300, 200, 50, np.nan],
        "biomass": [1] * 8,
        "fbar": [0.1] * 7 + [0.3],
        "recruits": [10] * 8,
        "fbar_log_se": [0.1] * 8,
    }
    variables = {name: ("year", np.array(values, float)) for name, values in series.items()}
    years = {"year": np.arange(2001, 2009)}
    fit = xr.Dataset(variables | {"status": 3, "iterations": 1}, years)
    peels = xr.Dataset({"ssb": ("peel", [1, 1, 1]), "rho_ssb": 0.3, "fbar": 1, "rho_fbar": -0.1})
    assert findings(fit, {"retro": peels}, 0.9) == [
        "SSB in 2007 is 50.0: the lowest of the series, 75% below the level of 2002 and 80% below "
        "the mean of 2001-2007.",
        "Mean F in 2008 is 0.300 (90% interval 0.254 to 0.354): the highest of the series, "
        "3.0 times the level of 2003 and 2.4 times the mean of 2001-2008.",
        "Recruits in 2008 are 10.0: at the level of 2003 and at the mean of 2001-2008.",
        "The fit ended on a bound after 1 iteration, so these figures are not reliable.",
        "Intervals are from the method's standard errors, and take the model to be right.",
        "Mohn's rho over 2 peels is +0.30 for SSB and -0.10 for mean F. Beyond ±0.2, that is a "
        "pattern: later data have revised SSB down.",
    ]


def test_every_diagnostic_that_is_asked_for_has_a_finding(cli):
    write_lowestoft(random_data(1), Path(), "Invented")
    options = ["--retro", 1, "--influence", "m", "--bounding", "m:2010-2015"]
    assert cli("assess", "index.txt", *options, "-o", "out")[0] == 0
    text = text_of("out/report.html")
    for finding in ("rho over 1 peel", "with most influence", "natural mortality in 2010-2015"):
        assert finding in text


@pytest.mark.filterwarnings("ignore::mcfish.FitWarning", "ignore::mcfish.InputWarning")
@pytest.mark.parametrize("method", ["xsa", "sca", "ica", "tsa"])
def test_fitted_indices_are_catchability_times_the_fish_present(method):
    stock = Stock.of(data_of(NOISY), 0)
    fitted = Fit.read(stock, method, {"rage": 2, "qage": 4} if method == "xsa" else {})
    fit, (index,), table = fitted.estimate, fitted.data.indices, fitted_indices(fitted)
    z, (start, end) = (fit.f + fit.biology.m)[..., 0], index.timing
    alive = np.exp(-z * np.linspace(start, end, 201)[:, None, None]).mean(axis=0)
    assert len(table) > 40
    for age, rows in table.groupby("age"):
        cells = rows["year"] - fit.years.start, fit.ages.index(age)
        seen = index.values[rows["year"] - index.years.start, index.ages.index(age), 0]
        np.testing.assert_array_equal(rows["observed"], seen)
        power = fit.catchability.power.values[0, cells[1], 0] if method == "xsa" else 1
        log_q = np.log(rows["fitted"] / alive[cells]) - power * np.log(fit.n[..., 0][cells])
        assert np.ptp(log_q) < 0.01
        assert abs(np.log(rows["observed"] / rows["fitted"]).mean()) < 0.15


@pytest.mark.filterwarnings("ignore::mcfish.FitWarning", "ignore::mcfish.InputWarning")
def test_an_index_by_age_is_summed_where_the_method_sums_it():
    stock = Stock.of(data := data_of(NOISY), 0)
    values = data.indices[0].values[..., 0]
    in_weight = (values * data.biology.stock_wt[-len(values) :, : values.shape[1], 0]).sum(axis=1)
    table = fitted_indices(Fit.read(stock, "production", {}))
    np.testing.assert_allclose(table["observed"], in_weight)
    assert abs(np.log(table["observed"] / table["fitted"]).mean()) < 1e-6
    table = fitted_indices(Fit.read(stock, "csa", {}))
    np.testing.assert_allclose(table["observed"], [*values[:, 0], *values[:, 1:].sum(axis=1)])


def test_catch_and_reference_points_are_reported(cli):
    write_lowestoft(data := data_of(NOISY), Path("stock"), "Made")
    points = "--set", "reference_points.b_lim=100", "--set", "reference_points.f_pa=0.25"
    assert cli("assess", "stock/index.txt", "--method", "sca", *points, "-o", "out")[0] == 0
    catch, last = pd.read_csv("out/fitted_catch.csv"), pd.read_csv("out/summary.csv").iloc[-1]
    landed = (data.catch_n * data.biology.catch_wt).sum(axis=1)[:, 0]
    np.testing.assert_allclose(catch["recorded"], landed, rtol=1e-5)
    np.testing.assert_allclose(catch["fitted"], landed, rtol=0.3)
    text = text_of("out/report.html")
    assert f"is {last['ssb'] / 100:,.2f} times Blim (100)" in text
    assert f"is {last['fbar'] / 0.25:,.2f} times Fpa (0.250)" in text and "Bloss" not in text


@pytest.mark.filterwarnings("ignore::mcfish.FitWarning", "ignore::mcfish.InputWarning")
@pytest.mark.parametrize("name", ["cod_north_sea", "mackerel_northeast_atlantic"])
def test_fitted_indices_are_those_of_the_r_package_sam(reference, name):
    """Both have a survey after the last catch, which for mackerel is of SSB."""
    case = reference / "sam" / "cases" / name
    ours = fitted_indices(Fit.read(case / "input", "sam", {}))
    theirs = pd.read_csv(case / "expected" / "observations.csv").query("fleet > 1").dropna()
    theirs = theirs.sort_values(["fleet", "age", "year"])
    np.testing.assert_allclose(np.log(ours["observed"]), theirs["log_observed"], atol=1e-6)
    np.testing.assert_allclose(np.log(ours["fitted"]), theirs["log_predicted"], atol=1e-3)
