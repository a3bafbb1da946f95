"""Situations in which the method as published has no answer, or a meaningless one."""

from dataclasses import replace

import numpy as np
import pytest

from mcfish.assessment.checks import require_complete_tables
from mcfish.assessment.xsa import XSA, XsaSettings
from mcfish.core.records import Index, Status
from mcfish.errors import InputError, InputWarning
from tests.assessment.stocks import YEARS, fit, random_data, random_stock

pytestmark = pytest.mark.filterwarnings("error")


def with_index(data, values, age=1, years=YEARS):
    column = np.asarray(values, float).reshape(len(years), 1, -1)
    extra = Index("extra", years, range(age, age + 1), (0.0, 0.0), column)
    return replace(data, indices=(*data.indices, extra))


def assert_reviewed(data, message, **settings):
    estimate = fit(data, **settings)
    with pytest.warns(InputWarning) as caught:
        XSA.review(data, XsaSettings(**settings), estimate)
    assert any(message in str(each.message) for each in caught)


def test_missing_catch_fails_its_own_replicate_and_is_refused_in_real_data():
    data = random_data(1, replicates=2)
    data.catch_n[5, 2, 0] = np.nan
    estimate = fit(data)
    assert estimate.status[0] == Status.FAILED
    assert np.isnan(estimate.n[..., 0]).all() and np.isnan(estimate.ssb[:, 0]).all()
    assert np.isfinite(estimate.n[..., 1]).all()
    with pytest.raises(InputError, match=r"catch is missing in 2006 \(age 3\)"):
        require_complete_tables(data, "XSA", catch_too=True)


def test_missing_plus_group_catch_fails_its_replicate():
    data = random_data(1, replicates=2)
    data.catch_n[5, -1, 0] = np.nan
    assert (fit(data).status == Status.FAILED).tolist() == [True, False]


def test_a_negative_catch_counts_as_zero():
    negative, zero = random_data(1), random_data(1)
    negative.catch_n[5, [2, -1]], zero.catch_n[5, [2, -1]] = -7, 0
    np.testing.assert_array_equal(fit(negative).n, fit(zero).n)


@pytest.mark.parametrize("vpa", [False, True])
def test_zero_catch_gives_exactly_zero_f(vpa):
    data = random_data(1, replicates=20)
    data.catch_n[-3, 1] = 0
    estimate = fit(data, m=0.2, vpa=vpa)
    assert (estimate.f[-3, 1] == 0).all()
    per_100_survivors = 100 * estimate.n[-3, 1] / estimate.n[-2, 2]
    np.testing.assert_allclose(per_100_survivors, 122.140, atol=5e-4)


def test_the_exact_equation_falls_back_on_pope_for_a_cohort_without_survivors():
    data = random_data(1)
    estimate = fit(data, m=0.2, vpa=True, shk_f=False, fleets=["winter"])
    # The oldest fish of the first year are never surveyed.
    assert estimate.f[0, -2] == 0
    np.testing.assert_allclose(estimate.n[0, -2], data.catch_n[0, -2] * np.exp(0.1))
    assert np.isfinite(estimate.n[:, :-1]).all()


@pytest.mark.parametrize(
    ("years", "settings"),
    [
        pytest.param(range(2001, 2008), {"tsrange": 10, "rage": 1}, id="outside the taper"),
        pytest.param(range(2009, 2012), {"tsrange": 10}, id="total weight below 1"),
        pytest.param(range(2017, 2019), {"tspower": 0, "rage": 1}, id="power model, weight 2"),
        pytest.param(range(2018, 2019), {}, id="one value"),
    ],
)
def test_a_series_too_thin_for_a_variance_is_left_out(years, settings):
    data = random_data(2)
    thin = with_index(data, np.arange(1, len(years) + 1), years=years)
    np.testing.assert_array_equal(fit(thin, **settings).n, fit(data, **settings).n)
    assert_reviewed(thin, "left out", **settings)


def test_zeros_in_an_index_are_left_out_and_listed():
    data, years = random_data(3), range(2010, 2013)
    zero, gap = (with_index(data, [10, x, 40], years=years) for x in (0, np.nan))
    estimate = fit(zero, tspower=0)
    np.testing.assert_array_equal(estimate.n, fit(gap, tspower=0).n)
    assert np.isfinite(estimate.details["residuals"].values[-1]).sum() == 2
    # With N = 100 in both years this would be 0.2.
    q = np.sqrt(10 * 40 / (estimate.n[9, 0] * estimate.n[11, 0]))
    np.testing.assert_allclose(np.exp(estimate.details["log_q"].values[-1, 0]), q)
    assert_reviewed(zero, "'extra': zeros are left out of the fit, in 2011", tspower=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rage": 4, "qage": 4}, "rage: should be below qage, which is 4"),
        ({"rage": 7}, "rage: should be below qage, which is 7"),
        ({"qage": 1}, "qage: 1 is below the first age of 'trawlers', 2"),
        ({"tsrange": 1}, "XSA needs an index"),
        ({"years": [2001, 2002]}, "XSA needs at least 3 years"),
        ({"window": 5}, "window: should be greater than 5"),
    ],
)
def test_meaningless_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        fit(random_data(1), **settings)


def test_no_floor_on_standard_errors_is_warned_of():
    with pytest.warns(InputWarning, match="min_nse is 0"):
        estimate = fit(random_data(1, cv=0), min_nse=0)
    assert np.isfinite(estimate.n).all()


def test_the_plus_group_borrows_f_from_younger_ages_or_keeps_the_fish_that_enter():
    data = random_data(1)
    data.catch_n[8, -2] = data.catch_n[12, -3:-1] = 0
    estimate = fit(data)
    assert estimate.f[8, -1] == estimate.f[8, -3] > 0
    z = estimate.f[11, -2] + data.biology.m[11, -2]
    assert estimate.n[12, -1] == pytest.approx(estimate.n[11, -2] * np.exp(-z), rel=0.01)
    assert_reviewed(data, "2013 (age 8)")


@pytest.mark.parametrize("slope", [0, 1e-9, 0.005, -0.005])
def test_a_flat_regression_is_left_out(slope):
    data, n, _ = random_stock(4)
    flat = with_index(data, n[:, 0] ** slope)
    settings = {"rage": 1, "tol": 1e-22, "maxit": 2000}
    estimate = fit(flat, **settings)
    assert estimate.status == Status.CONVERGED
    np.testing.assert_allclose(estimate.n, fit(data, **settings).n, rtol=1e-7)
    assert_reviewed(flat, "'extra': left out at age 1, for a flat regression", **settings)


def test_a_weak_regression_is_still_used():
    data, n, _ = random_stock(4)
    estimate = fit(with_index(data, n[:, 0] ** 0.05), rage=1)
    assert estimate.details["q_power"].values[-1, 0] == pytest.approx(0.05, rel=0.1)
    assert np.isfinite(estimate.details["residuals"].values[-1, :, 0]).all()


def test_a_cohort_seen_only_through_a_flat_regression_fails_the_fit():
    data = with_index(random_data(4), np.ones(len(YEARS)))
    settings = {"fleets": ["trawlers", "extra"], "shk_f": False, "shk_n": False}
    assert fit(data, rage=1, **settings).status == Status.FAILED
    assert fit(data, rage=0, **settings).status != Status.FAILED


def test_uninformative_recruit_indices_never_give_a_silent_nan():
    noise = np.random.default_rng(5).lognormal(0, 1, (len(YEARS), 500))
    estimate = fit(with_index(random_data(5, replicates=500), noise), rage=2)
    assert (abs(estimate.details["q_power"].values[-1, 0]) < 0.02).any()
    assert (estimate.status != Status.FAILED).all()
    assert (estimate.n > 0).all()


def test_a_replicate_without_any_observation_fails():
    data = random_data(1, replicates=2)
    for index in data.indices:
        index.values[..., 1] = 0
    assert (fit(data).status == Status.FAILED).tolist() == [False, True]


def test_an_estimate_at_the_cap_is_flagged():
    data = random_data(1, replicates=2)
    data.indices[0].values[-1, 0, 1] *= 1e15
    assert (fit(data).status == Status.ON_BOUND).tolist() == [False, True]
