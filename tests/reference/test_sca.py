"""The catch-at-age model on four real stocks, against SciPy started from XSA's estimates."""

import numpy as np
import pytest

import mcfish
from mcfish.core.records import Status
from tests.oracles import sca as oracle

STOCKS = ["cod4", "her4", "ple4", "ple7a"]
pytestmark = pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning")


def read(reference, name):
    return mcfish.read_stock(reference / "xsa" / "cases" / name / "input" / "index.txt")


@pytest.mark.parametrize("name", STOCKS)
def test_default_settings_reach_the_minimum_that_scipy_finds(reference, name):
    stock = read(reference, name)
    fit, xsa = mcfish.assess(stock, "sca"), mcfish.assess(stock, "xsa", maxit=500)
    assert fit["status"] == Status.CONVERGED

    # Cod's peak is at its first age, which the usual form reaches only as sigma_L goes to zero.
    model = oracle.Model(stock.to_data(), 0, oracle.double_gaussian_by_drops)
    shape = (2.5, 1.0, 0.3)
    x, unbound = model.fit(model.parameters(xsa["n"].values + 1, xsa["fbar"].values, shape))
    fbar_ages = range(fit.attrs["fbar_ages"][0], fit.attrs["fbar_ages"][1] + 1)
    errors = model.log_se(x, unbound, fbar_ages)
    for quantity, values in model.quantities(x, fbar_ages).items():
        np.testing.assert_allclose(fit[quantity], values, rtol=1e-3, err_msg=quantity)
        np.testing.assert_allclose(fit[f"{quantity}_log_se"], errors[quantity], rtol=1e-3)


@pytest.mark.parametrize("name", STOCKS)
def test_free_selectivity_fits_at_least_as_well_as_either_curve(reference, name):
    stock, ssq = read(reference, name), {}
    last_age = int(stock.tables["catch_n"]["age"][-1])
    for form, more in {
        "double_gaussian": {},
        "logistic": {},
        "free": {"flat_age": last_age},
    }.items():
        fit = mcfish.assess(stock, "sca", selectivity=form, **more)
        assert fit["status"] == Status.CONVERGED
        ssq[form] = (fit["residuals"] ** 2).sum() + (fit["catch_residuals"] ** 2).sum()
    assert ssq["free"] < min(ssq["double_gaussian"], ssq["logistic"])
