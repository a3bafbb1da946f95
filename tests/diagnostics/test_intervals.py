from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mcfish import FitWarning, InputError, assess, diagnostics
from mcfish.core.equations import catch_numbers, mean_survival
from mcfish.diagnostics.cases import residual_grid, shifted
from mcfish.diagnostics.intervals import Distribution, Profile, confounded, correlations
from mcfish.fits import Fit
from mcfish.formats.stock import BIOMASS_AGES, index_array
from tests.diagnostics.made import NOISY, SETTINGS, stock_of

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning")


@pytest.mark.parametrize("method", SETTINGS)
def test_data_less_their_residuals_are_the_fitted_values(stock, method):
    own = {"catchability": "power"} if method == "ica" else {}
    fitted = Fit.read(stock, method, SETTINGS[method] | own)
    data, fit = fitted.data, fitted.estimate
    smooth, z = shifted(fitted.method, data, -residual_grid(data, fit)), fit.f + data.biology.m
    if method != "xsa":
        np.testing.assert_allclose(smooth.catch_n[-8:, :6], catch_numbers(fit.n, fit.f, z)[-8:, :6])
    index, seen = np.log(smooth.indices[0].values), np.log(mean_survival(z, (0.25, 0.25)))
    power = fit.details["q_power"].values[0] if method != "sca" else 1
    log_q = index - power * np.log(fit.n) - seen * (power if method == "ica" else 1)
    assert log_q[:, :6].std(axis=0).max() < 1e-4


def test_limits_are_efrons():
    samples = np.random.default_rng(0).lognormal(size=999)
    ordered = np.sort(samples)
    spread = Distribution((ordered[399] + ordered[400]) / 2, np.append(samples, np.nan))
    np.testing.assert_allclose(spread.limits(0.9, False), ordered[[49, 949]])
    places = stats.norm.cdf(2 * stats.norm.ppf(0.4005) + stats.norm.ppf([0.05, 0.95]))
    np.testing.assert_allclose(
        spread.limits(0.9, True), np.quantile(samples, places, method="weibull")
    )
    for corrected in (False, True):
        for limit in spread.limits(0.8, corrected):
            assert spread.level_to_hold(limit, corrected) == pytest.approx(0.8)


def test_a_profile_that_stays_flat_has_no_limit():
    profile = Profile(np.array([1.0, 2, 4]), np.array([-3.0, 0, 1]), 50)
    lower, upper = profile.limits(0.9)
    assert profile.level_to_hold(lower) == pytest.approx(0.9)
    assert np.isnan(upper) and profile.level_to_hold(1e9) < 0.9


@pytest.mark.filterwarnings("error::mcfish.errors.FitWarning")
@pytest.mark.parametrize("errors", ["residual", "parametric"])
def test_a_bootstrap_spreads_as_the_delta_method_says(stock, errors):
    settings = SETTINGS["sca"] | {"catch_weight": 1}
    found = diagnostics.bootstrap(stock, "sca", samples=400, errors=errors, **settings)
    ratio = np.log(found["ssb_samples"]).std("sample") / assess(stock, "sca", **settings).ssb_log_se
    # Without the inflation of the residuals it is near 0.8.
    assert ratio.mean() == pytest.approx(1, abs=0.1)
    fewer = diagnostics.bootstrap(stock, "sca", samples=21, errors=errors, **settings)
    np.testing.assert_array_equal(fewer["ssb_samples"], found["ssb_samples"][:21])
    other = diagnostics.bootstrap(stock, "sca", samples=21, errors=errors, seed=2, **settings)
    assert (other["ssb_samples"] != fewer["ssb_samples"]).all()


def with_ssb_index(stock, years, values):
    values, effort = np.array(values, float)[:, None], np.ones(len(years))
    index = index_array(values, effort, years, BIOMASS_AGES, (0.0, 0.0), "")
    return replace(stock, indices=stock.indices | {"eggs": index})


def test_the_profile_is_that_of_fits_with_ssb_held_fixed(stock):
    """ICA can be held to a value by a heavy, absolute index of SSB."""
    settings = SETTINGS["ica"] | {"separable_years": 15}
    found = diagnostics.profile(stock, "ica", **settings)
    fit = assess(stock, "ica", **settings)
    residuals = fit["residuals"].count() + fit["catch_residuals"].count()
    assert found["freedom"] == pytest.approx(residuals - fit.sizes["parameter"], abs=1)
    least = fit["catch_ssq"] + fit["index_ssq"].sum()
    for limit in found["limits"].values:
        held = assess(
            with_ssb_index(stock, range(2015, 2016), [limit]),
            "ica",
            indices={"eggs": {"catchability": "absolute", "weight": 1e4}},
            **settings,
        )
        rise = held["catch_ssq"] + held["index_ssq"].sel(fleet="spring") - least
        root = np.sqrt(rise / least * found["freedom"])
        assert root == pytest.approx(stats.t.ppf(0.95, found["freedom"]), rel=0.01)


def test_a_fit_that_is_not_the_least_squares_one_has_no_profile(stock):
    with pytest.raises(InputError, match="separable_years: 'spring' starts before"):
        diagnostics.profile(stock, "ica")
    with pytest.raises(InputError, match="stock_recruit: cannot be profiled"):
        diagnostics.profile(stock, "ica", stock_recruit={})


def test_a_separable_model_with_hardly_an_index_is_over_parameterised(tmp_path):
    sparse = {"surveys.spring.years": [2009, 2011], "surveys.spring.ages": [3, 3]}
    stock = stock_of(tmp_path, NOISY | sparse)
    with pytest.warns(FitWarning) as caught:
        found = diagnostics.bootstrap(stock, "ica", samples=100, **SETTINGS["ica"])
    assert "over-parameterised" in str(caught[-1].message)
    assert f"{abs(np.triu(found['correlation'], 1)).max():.3f})" in str(caught[-1].message)


def test_one_runaway_refit_is_not_over_parameterisation():
    a, b = np.random.default_rng(0).normal(0, 0.1, (2, 40))
    a[0], b[0] = 10, -10
    assert confounded(*correlations({"a": a, "b": b})) == ""
    assert confounded(*correlations({"a": 10 * a, "b": b - 10 * a})) == "a and b (-1.000)"
