"""The methods without ages, given data by age, and the state-space method."""

import numpy as np
import pytest

from mcfish import InputError, assess, diagnostics, plot
from mcfish.diagnostics.cases import residual_grid, shifted
from mcfish.fits import Fit
from tests.diagnostics.made import NOISY, stock_of
from tests.plot.looking import words

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning")

# A production model needs a stock that falls and recovers.
CONTRAST = {
    "population.years": [1991, 2016],
    "population.recruitment.sigma": 0.1,
    "fleets.trawl.f": {"shape": "top_hat", "inside": 0.7, "outside": 0.1, "years": [1996, 2005]},
    "surveys.spring": {"cv": 0.2, "timing": 0},
}
WITHOUT_AGES = {
    "csa": {"error_model": "observation_only", "recruit_age": 2, "recruit_weight": 0.5},
    "production": {"years": (1991, 2015), "index_weight": 2},
}


@pytest.fixture
def stock(tmp_path):
    return stock_of(tmp_path, CONTRAST | {"surveys.spring.years": [1991, 2016]})


@pytest.mark.parametrize("method", WITHOUT_AGES)
def test_data_less_their_residuals_are_fitted_exactly(stock, method):
    fitted = Fit.read(stock, method, WITHOUT_AGES[method])
    smooth = shifted(fitted.method, fitted.data, -residual_grid(fitted.data, fitted.estimate))
    refit = fitted.method.fit(smooth)
    assert refit.statistics["index_ssq"].values.sum() < 1e-8
    np.testing.assert_allclose(refit.ssb, fitted.estimate.ssb, rtol=1e-3)


@pytest.mark.parametrize("method", WITHOUT_AGES)
def test_intervals_agree_with_the_delta_method(stock, method):
    settings = WITHOUT_AGES[method]
    log_se = Fit.read(stock, method, settings).estimate.log_se["ssb"][-1, 0]
    profile = diagnostics.profile(stock, method, level=0.683, **settings)["limits"]
    found = diagnostics.bootstrap(stock, method, samples=200, level=0.683, **settings)
    for lower, upper in (profile, found["ssb_limits"][0, -1]):
        assert np.log(upper / lower).item() / 2 == pytest.approx(log_se, rel=0.25)
    assert ("recruits" in found) == (method == "csa")


@pytest.mark.parametrize("method", [*WITHOUT_AGES, "tsa"])
def test_peels(tmp_path, method):
    stock = stock_of(tmp_path, NOISY if method == "tsa" else CONTRAST)
    found = diagnostics.retrospective(stock, method, peels=1)
    first, last = found["year"].values[[0, -2]]
    peeled = assess(stock, method, years=(first, last))["ssb"]
    assert found["rho_ssb"] == pytest.approx((peeled[-1] / found["ssb"][0, -2]).item() - 1)


@pytest.mark.parametrize(
    ("method", "weighed", "size"),
    [("production", True, "biomass"), ("csa", False, "abundance"), ("csa", True, "SSB")],
)
def test_the_plot_of_influence_calls_the_size_what_the_method_estimates(
    stock, method, weighed, size
):
    if not weighed:
        del stock.tables["stock_wt"], stock.tables["maturity"]
    found = diagnostics.influence(stock, method, on="index", **WITHOUT_AGES[method])
    assert f"Influence of the indices on {size} in 201" in words(plot.influence(found))


def test_a_state_space_fit_cannot_be_resampled(tmp_path):
    with pytest.raises(InputError, match="method: tsa has no log residuals"):
        diagnostics.bootstrap(stock_of(tmp_path, NOISY), "tsa")
