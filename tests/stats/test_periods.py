"""Risk, performance and pooled medians, and which fits of a closed loop count."""

from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mcfish import stats
from mcfish.errors import InputError
from mcfish.stats import order
from mcfish.stats import reading as blocks
from tests.stats.made import loop, noise, of_stocks, results, with_values

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan
BELOW = np.array([[[1, 1, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]]])


def values(found, *names):
    return [found[name].item() for name in names]


@pytest.fixture
def risky():
    """SSB is 9, or exactly the limit of 10. The first replicate's last fit failed."""
    ds = loop(0 * BELOW, status=[[4, 1, 1, 1]], ssb_true=10.0 - BELOW)
    return with_values(ds, b_lim_true=[[10.0] * 4])


def test_the_three_risks_and_their_standard_errors(risky):
    found = stats.risk(risky)
    assert_allclose(values(found, "risk1", "risk2", "risk3", "n"), [1 / 3, 3 / 4, 1 / 2, 4])
    expected = [np.std([2 / 3, 1 / 3, 1 / 3, 0], ddof=1) / 2, (3 / 64) ** 0.5, 1 / 4]
    assert_allclose(values(found, "risk1_se", "risk2_se", "risk3_se"), expected)


def test_periods_include_both_ends_and_leave_out_what_has_not_run(risky):
    risky["status"][0, 3] = 0
    found = stats.risk(risky, {"early": (2018, 2019), "last": (2020, 2020)}).isel(scenario=0)
    assert found["period"].values.tolist() == ["early", "last"]
    assert_allclose(found["risk1"], [1 / 2, 1 / 3])
    assert_allclose(found["risk2"], [2 / 3, 1 / 3])
    assert_array_equal(found["n_converged"], [6, 3])
    assert found["n_not_run"] == 1


def test_the_default_period_is_each_stocks_own_loop():
    """The SSB of the first year with a TAC is left out."""
    late, whole = (
        loop(0 * BELOW, start=at, ssb_true=10.0 - BELOW[..., [1, 0, 2]]) for at in (1, 0)
    )
    assert_allclose(stats.risk(of_stocks(a=late, b=whole), limit=10)["risk2"], [[[0.25], [0.75]]])


def test_a_limit_for_each_stock(risky):
    ds, limit = of_stocks(north=risky, south=risky), {"south": 11, "north": 9}
    assert_array_equal(stats.risk(ds, limit=limit)["risk1"], [[[0], [1]]])
    assert stats.risk(ds.sel(stock="south"), limit=limit)["risk1"].item() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": {"a": (2018, 2021)}}, "the years are 2018 to 2020"),
        ({"periods": {"a": (2020, 2018)}}, "after its last year"),
        ({"periods": {"a": 2018}}, "a first and a last year"),
        ({"periods": (2018, 2019)}, "should be like"),
        ({"limit": {"north": 1}}, "no number for the stock 'south'"),
        ({"limit": NAN}, "zero or more"),
        ({"limit": "b_lim"}, "b_lim_true"),
    ],
)
def test_bad_periods_and_limits_are_named(risky, options, message):
    with pytest.raises(InputError, match=message):
        stats.risk(of_stocks(north=risky, south=risky), **options)


def test_performance_by_hand():
    ds = loop(
        np.zeros((1, 3, 4)),
        fit_status=[[4, 1, 0, 4], [1, 2, 0, 3], [1, 1, 0, 1]],
        status=[[4, 3, 1]],
        start=1,
        realised_catch=[[99, 10, 0, 20], [99, 4, 4, 7], [99, 0, 0, 0]],
        capped=[[NAN, 1, 1, 1], [NAN, 0, 0, 0], [NAN, 0, 0, 0]],
        fallback=[[NAN, 1, 0, 0], [NAN, 0, 0, 0], [NAN, 0, 0, 0]],
        ssb_true=[[99, 1, 2, 3], [99, 4, 8, 9], [99, 5, 6, 7]],
    )
    expected = {
        "mean_catch": 5,
        "mean_catch_se": 5 / 3**0.5,
        "catch_variability": (15 / 10 + 1.5 / 5 + 0) / 3,
        "median_ssb": 6.5,
        "ssb_from_year": 2020,
        "from_year": 2019,
        "share_capped": 1 / 3,
        "share_capped_se": 1 / 3,
        "share_fallback": 1 / 9,
        "share_failed": 1 / 6,
        "share_unconverged": 1 / 3,
        "n": 3,
        "n_converged": 3,
        "n_failed": 1,
    }
    assert_allclose(values(stats.performance(ds), *expected), list(expected.values()))


def test_the_standard_error_of_a_pooled_median_is_its_spread_between_studies():
    """A replicate's years are alike, so counting each as independent would give a third of it."""
    errors = noise(300, 60, 1) + noise(300, 60, 15, seed=2, sd=0.08)
    found = stats.median_ratio(loop(errors), "ssb").isel(period=0)
    assert_allclose(found["median_ratio"], np.median(1 + errors, axis=(1, 2)))
    assert_allclose(found["median_ratio_se"].mean(), found["median_ratio"].std(), rtol=0.12)


@pytest.fixture
def troubled():
    errors = [[[0.1, 0.2, 9], [9, 0.4, 0.5], [0.3, 0.6, 0.7]]]
    return loop(errors, [[1, 1, 4], [4, 2, 1], [1, 1, 1]], status=[[4, 1, 0]])


def test_each_year_goes_by_its_own_fit(troubled):
    found = stats.bias(troubled, "ssb")
    assert_allclose(found["mean_bias"], [[0.1, 0.3, 0.5]])
    assert_array_equal(found["n_failed"], [[1, 0, 1]])
    one = stats.bias(troubled.sel(year=2019), "ssb", converged_only=True)
    assert_allclose(values(one, "mean_bias", "n_iteration_limit", "n_failed"), [0.2, 1, 0])
    pooled = stats.median_ratio(troubled, "ssb")
    assert_allclose(values(pooled, "median_ratio", "n_ratios", "n", "n_failed"), [1.3, 4, 2, 2])
    trend = stats.consistent_difference(troubled, "ssb")
    assert values(trend, "n", "n_failed") == [2, 2]


def test_the_truth_outlives_a_failed_fit_but_the_last_estimates_do_not(troubled):
    ds = with_values(troubled, tac_true=[[1.0] * 3], tac_est=[[2.0] * 3]).sel(year=2020)
    used = [stats.quantiles(ds, name)["n"].item() for name in ("ssb_true", "realised_catch", "tac")]
    assert used == [2, 2, 1]


def test_a_stock_with_no_loop_goes_by_its_one_fit(troubled):
    unmanaged = loop(np.zeros((1, 3, 3)), 0, [[1, 1, 4]], start=3, realised_catch=NAN)
    ds = of_stocks(a=troubled, b=unmanaged)
    assert_array_equal(stats.bias(ds, "ssb")["n"], [[[1, 2, 1], [2, 2, 2]]])
    assert_array_equal(stats.series_error(ds, "ssb")["n_failed"], [[2, 1]])


def test_what_a_statistic_lacks_is_named(risky):
    with pytest.raises(InputError, match=r"\[loop\]"):
        stats.performance(results(noise(1, 2, 3)))
    with pytest.raises(InputError, match=r"\[reference_points\]"):
        stats.risk(risky.drop_vars("b_lim_true"))
    with pytest.raises(InputError, match="series of years"):
        stats.risk(risky.sel(year=2019))


@pytest.mark.parametrize(
    "statistic",
    [
        partial(stats.risk, periods={"a": (2018, 2019), "b": (2019, 2021)}, limit=5),
        stats.performance,
        partial(stats.median_ratio, quantity="ssb"),
        partial(stats.series_error, quantity="ssb"),
        partial(stats.error_by_contrast, quantity="ssb", contrast="realised_catch"),
    ],
)
def test_lazy_chunks_of_several_stocks_give_what_each_stock_gives_alone(statistic, monkeypatch):
    def stock(seed):
        rng = np.random.default_rng(seed)
        fits, status = rng.choice(5, (2, 12, 4)), rng.choice(5, (2, 12)) * [[1], [0]]
        catch = rng.random((2, 12, 4))
        return loop(noise(2, 12, 4, seed=seed), fits, status, start=1, realised_catch=catch)

    def refuse(*_, **__):
        raise AssertionError("computed early")

    monkeypatch.setattr(blocks, "BLOCK_VALUES", 1)
    monkeypatch.setattr(order, "SORT_VALUES", 1)
    with dask.config.set(scheduler=refuse):
        lazy = statistic(of_stocks(a=stock(1), b=stock(2)).chunk(replicate=7))
    found = lazy.compute(scheduler="synchronous").sel(stock="b", drop=True)
    xr.testing.assert_allclose(found, statistic(stock(2)))
