"""XSA against two printouts of Lowestoft VPA 3.1, the Fortran original, for Rockall haddock.

The original stops by another rule, a little short of convergence, so a printed figure may be off
by one unit in its last digit.
"""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from mcfish.fits import assess
from mcfish.formats import read_stock

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning")

SETTINGS = {
    **{"tspower": 0, "tsrange": 99, "rage": 3, "qage": 5},
    **{"shk_yrs": 4, "shk_ages": 3, "fse": 1, "maxit": 200, "fbar_ages": (2, 5)},
}
RUNS = {2017: ("expected_2017.csv", "swaver.csv"), 2005: ("expected_retro_2005.csv", "fort.97")}
TRUE_AGES = slice(1, 6)
NO_DATA = 99.99


@pytest.fixture(scope="module")
def folder(reference):
    return reference / "files" / "published" / "xsa_rockall_haddock"


@pytest.fixture(scope="module", params=RUNS)
def run(request, folder):
    table, printout = RUNS[request.param]
    stock = read_stock(folder / "had6b.IDX", tuning="HAD6B.TUN")
    return SimpleNamespace(
        fit=assess(stock, years=(1991, request.param), **SETTINGS),
        last_year=request.param,
        table=pd.read_csv(folder / table, index_col=["year", "age"]).to_xarray(),
        text=(folder / printout).read_text("latin-1"),
    )


def numbers(line):
    return [float(each) for each in re.findall(r"-?(?:\d+\.?\d*|\.\d+)", line)]


def rows_between(text, start, end):
    """The numbers on each line of a section that has several."""
    section = text.partition(start)[2].partition(end)[0]
    return [row for line in section.splitlines() if len(row := numbers(line)) > 1]


def test_f(run):
    printed = run.table["F"].sel(year=run.fit.year)
    np.testing.assert_allclose(run.fit["f"], printed, rtol=0, atol=0.001)


def test_numbers_and_survivors(run):
    # Numbers are printed whole.
    tolerance = {"rtol": 0.001, "atol": 0.5}
    np.testing.assert_allclose(run.fit["n"], run.table["N"].sel(year=run.fit.year), **tolerance)
    survivors = run.fit["survivors"].values
    next_year = [*survivors[:-2], survivors[-2:].sum()]
    np.testing.assert_allclose(next_year, run.table["N"][-1, 1:], **tolerance)


def test_standard_errors_of_survivors(run):
    printed = np.array([numbers(row) for row in re.findall(r"at end of year.*\s+(.*)", run.text)])
    fit = run.fit.sel(age=TRUE_AGES)
    np.testing.assert_allclose(fit["survivors_se_internal"], printed[:, 1], rtol=0, atol=0.01)
    np.testing.assert_allclose(fit["survivors_se_external"], printed[:, 2], rtol=0, atol=0.01)
    ratio = fit["survivors_se_external"] / fit["survivors_se_internal"]
    np.testing.assert_allclose(ratio, printed[:, 4], rtol=0, atol=0.001)


def test_catchability_residuals(run):
    rows = rows_between(run.text, "Log catchability residuals", "Mean log catchability")
    by_age = [[x for row in rows if row[0] == age for x in row[1:]] for age in range(1, 7)]
    printed = np.where(np.equal(by_age, NO_DATA), np.nan, by_age)
    residuals = run.fit["residuals"].sel(fleet="SCOGFS", age=TRUE_AGES)
    np.testing.assert_allclose(residuals.T, printed, rtol=0, atol=0.01)


def test_catchability_and_regression_slopes(run):
    fit = run.fit.sel(fleet="SCOGFS")
    constant = numbers(re.search("Mean Log q,(.*)", run.text)[1])
    np.testing.assert_allclose(fit["log_q"].sel(age=[4, 5, 6]), constant, rtol=0, atol=0.001)
    power = np.array(rows_between(run.text, "Ages with q dependent", "Ages with q independent"))
    young = fit.sel(age=[1, 2, 3])
    # The printed slope is that of log N on the log index.
    np.testing.assert_allclose(1 / young["q_power"], power[:, 1], rtol=0, atol=0.01)
    np.testing.assert_allclose(young["log_q"], power[:, -1], rtol=0, atol=0.01)


def test_yearly_summary(folder):
    fit = assess(read_stock(folder / "had6b.IDX", tuning="HAD6B.TUN"), **SETTINGS)
    text = (folder / "swaver916.csv").read_text("latin-1")
    printed = np.array([row for row in rows_between(text, "TOTSPBIO", "Arith.") if row[0] > 1990])
    for name, column in {"recruits": 1, "biomass": 2, "ssb": 3}.items():
        np.testing.assert_allclose(fit[name], printed[:, column], 0.001, 0.5, err_msg=name)
    np.testing.assert_allclose(fit["fbar"], printed[:, -1], rtol=0, atol=0.001)
