import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mcfish import stats
from mcfish.errors import InputError
from tests.stats.made import EVERY_STATISTIC, noise, results, with_log_se

pytestmark = pytest.mark.filterwarnings("error")

GRID = {"reporting": ["full", "full", "hidden", "hidden"], "cv": [0.1, 0.3, 0.1, 0.3]}


def test_bias_matches_numpy_and_scipy():
    errors = noise(2, 101, 3)
    found = stats.bias(results(errors), "ssb")
    test = scipy.stats.ttest_1samp(errors, 0, axis=1)
    assert found["mean_bias"].dims == ("scenario", "year")
    assert_allclose(found["mean_bias"], errors.mean(axis=1))
    assert_allclose(found["mean_bias_se"], scipy.stats.sem(errors, axis=1))
    assert_allclose(found["median_bias"], np.median(errors, axis=1))
    assert_allclose(found["error_sd"], errors.std(axis=1, ddof=1))
    assert_allclose(found["t_statistic"], test.statistic)
    assert_allclose(found["p_value"], test.pvalue)


def test_sizes_of_error_on_a_worked_case():
    ds = results([[-0.5, 0.1, 0.1]]).isel(scenario=0)
    found = stats.rmse(ds, "ssb")
    assert_allclose(found["rmse"], 0.3)
    # The squares 0.25, 0.01 and 0.01 have a standard error of 0.08.
    assert_allclose(found["rmse_se"], 0.08 / (2 * 0.3))
    assert_allclose(stats.median_abs_error(ds, "ssb")["median_abs_error"], 0.1)
    assert_allclose(stats.median_abs_error(results([[-3, -2, 1]]), "ssb")["median_abs_error"], 2)


def test_quantiles_of_errors_and_of_a_variable():
    errors, probabilities = noise(2, 57), [0.025, 0.5, 0.9]
    ds = results(errors)
    found = stats.quantiles(ds, "ssb", probabilities)
    assert_array_equal(found["probability"], probabilities)
    assert_allclose(found["quantiles"], np.quantile(errors, probabilities, axis=1).T)
    found = stats.quantiles(ds, "ssb_est", 0.9)["quantiles"]
    assert_allclose(found[:, 0], np.quantile(ds["ssb_est"], 0.9, axis=1))
    assert found.attrs["units"] == "t"


def test_quantile_se_of_an_even_spread_is_the_binomial_one():
    found = stats.quantiles(results([np.linspace(0, 1, 400)]), "ssb", [0.001, 0.2, 0.5])
    assert_allclose(found["quantiles_se"][0], np.sqrt([0.000999, 0.16, 0.25]) / 20)


def test_coverage_counts_intervals_that_hold_the_truth():
    ds = with_log_se(results([np.expm1([0.19, -0.19, 0.2, -0.2, 0.1, 0.0])]), 0.1)
    ds["ssb_log_se"][0, 5] = np.nan
    found = stats.coverage(ds, "ssb", 0.95).isel(scenario=0)
    assert (found["n"], found["interval_coverage"]) == (5, 0.6)
    assert_allclose(found["interval_coverage_se"], np.sqrt(0.6 * 0.4 / 5))
    assert stats.coverage(ds, "ssb")["interval_coverage"] == 0.2


@pytest.mark.parametrize(
    ("statistic", "name"),
    [
        ("bias", "mean_bias"),
        ("bias", "median_bias"),
        ("rmse", "rmse"),
        ("median_abs_error", "median_abs_error"),
        ("quantiles", "quantiles"),
        ("coverage", "interval_coverage"),
    ],
)
def test_standard_errors_match_the_spread_over_repeated_experiments(statistic, name):
    found = EVERY_STATISTIC[statistic](with_log_se(results(noise(1500, 400)), 0.15))
    assert_allclose(found[f"{name}_se"].mean("scenario"), found[name].std("scenario"), rtol=0.08)


def test_a_failed_fit_is_counted_and_left_out():
    found = stats.bias(results([[0.1, np.nan, 0.3]], [[1, 4, 1]]), "ssb").isel(scenario=0)
    assert_allclose(found["mean_bias"], 0.2)
    assert (found["n"], found["n_converged"], found["n_failed"]) == (2, 2, 1)


def test_status_decides_which_fits_are_used():
    ds = results([[99, 1, 2, 2, 3, 3, 3, 99]], [[0, 1, 2, 2, 3, 3, 3, 4]]).isel(scenario=0)
    assert_allclose(stats.bias(ds, "ssb")["mean_bias"], 14 / 6)
    assert stats.bias(ds, "ssb", converged_only=True)["mean_bias"] == 1
    assert {name: int(n) for name, n in stats.counts(ds).items()} == {
        "n_not_run": 1,
        "n_converged": 1,
        "n_iteration_limit": 2,
        "n_on_bound": 3,
        "n_failed": 1,
    }


@pytest.mark.parametrize("statistic", EVERY_STATISTIC.values(), ids=EVERY_STATISTIC)
def test_converged_only_is_every_statistic_of_the_converged(statistic):
    ds = with_log_se(results(noise(2, 30), np.tile([1, 2, 3], (2, 10))), 0.1)
    counts = list(stats.counts(ds))
    expected = statistic(ds.isel(replicate=slice(0, None, 3))).drop_vars(counts)
    xr.testing.assert_allclose(statistic(ds, converged_only=True).drop_vars(counts), expected)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("statistic", EVERY_STATISTIC.values(), ids=EVERY_STATISTIC)
def test_a_scenario_without_fits_is_empty_and_spoils_no_other(statistic, lazy):
    ds = with_log_se(results(noise(4, 3), [[1, 1, 1], [0, 0, 4], [1, 1, 2], [1, 0, 0]]), 0.1)
    found = statistic(ds.chunk(scenario=1, replicate=2) if lazy else ds).compute()
    assert_array_equal(found["n"], [3, 0, 3, 1])
    for name, values in found.items():
        if values.dtype.kind == "f":
            assert values[1].isnull().all() and values[2].notnull().all()
            assert values[3].isnull().all() or not name.endswith("_se")


@pytest.mark.parametrize("lazy", [False, True])
def test_degenerate_errors_are_quiet(lazy):
    ds = results([[0, 0, 0], [0.25, 0.25, 0.25], [0.5, 0.5, 0.5], [0, 1, 1e200]])
    ds["ssb_true"][2, 0] = 0
    ds = ds.chunk() if lazy else ds
    found = stats.bias(ds, "ssb").compute()
    assert_array_equal(found["n"], [3, 3, 2, 3])
    assert_array_equal(found["error_sd"], [0, 0, 0, np.inf])
    assert_array_equal(found["p_value"][:2], [np.nan, 0])
    found = stats.rmse(ds, "ssb").compute()
    assert_array_equal(found["rmse_se"][:3], 0)
    assert not np.isfinite(found["rmse"][3])


def test_difference_from_a_numbered_control_is_the_paired_t_test():
    errors, status = noise(1, 50) + noise(3, 50, seed=2, sd=0.01), np.ones((3, 50))
    status[1, 0] = status[2, 1] = 4
    found = stats.difference(results(errors, status).sel(scenario=[2, 1]), "ssb", 1).sel(scenario=2)
    test = scipy.stats.ttest_rel(errors[2, 2:], errors[1, 2:])
    paired = errors[2, 2:] - errors[1, 2:]
    assert (found["n"], found["control_scenario"]) == (48, 1)
    assert_allclose(found["mean_difference"], paired.mean())
    assert_allclose(found["mean_difference_se"], scipy.stats.sem(paired))
    assert_allclose([found["t_statistic"], found["p_value"]], [test.statistic, test.pvalue])


def test_difference_by_levels_pairs_scenarios_that_share_the_other_factors():
    ds = results(noise(1, 9) + np.array([[0], [1], [10], [100]]), factors=GRID)
    found = stats.difference(ds, "ssb", {"reporting": "full"})
    assert_array_equal(found["control_scenario"], [0, 1, 0, 1])
    assert_allclose(found["mean_difference"], [0, 0, 10, 99])
    found = stats.difference(ds.sel(scenario=[1, 2, 3]), "ssb", {"reporting": "full"})
    assert_array_equal(found["control_scenario"], [1, -1, 1])
    assert_array_equal(found["n"], [9, 0, 9])
    found = stats.difference(ds, "ssb_est", {"reporting": "hidden", "cv": 0.3})
    assert_allclose(found["mean_difference"], (ds["ssb_est"] - ds["ssb_est"][3]).mean("replicate"))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "select",
    [
        lambda ds: ds.sel(year=2020),
        lambda ds: ds.isel(scenario=1),
        lambda ds: ds.isel(scenario=0, year=0, age=1),
        lambda ds: ds.isel(scenario=[3, 0], year=slice(1, None)),
        lambda ds: ds.sel(year=ds["last_year"].compute()),
        lambda ds: ds.isel(scenario=[]),
        lambda ds: ds.swap_dims(scenario="label").sel(label=["b", "c"]),
    ],
)
def test_selecting_before_or_after_gives_the_same(select, lazy):
    ds = results(noise(4, 20, 3, 2), factors=GRID | {"label": list("abcd")})
    found = stats.bias(select(ds.chunk(scenario=1, replicate=7) if lazy else ds), "ssb")
    xr.testing.assert_allclose(found.compute(), select(stats.bias(ds, "ssb")))


@pytest.mark.parametrize("lazy", [False, True])
def test_other_shapes_of_selection(lazy):
    errors = noise(4, 20, 3)
    ds = results(errors, factors=GRID)
    noisy = ds["cv"] > 0.2
    ds = ds.chunk(scenario=1, replicate=7) if lazy else ds
    assert_allclose(stats.bias(ds.isel(replicate=4), "ssb")["median_bias"], errors[:, 4])
    assert (stats.bias(ds.isel(replicate=slice(0)), "ssb").compute()["n"] == 0).all()
    assert_allclose(stats.bias(ds.transpose(), "ssb")["mean_bias"], errors.mean(axis=1))
    assert_allclose(
        stats.bias(ds.where(noisy, drop=True), "ssb")["mean_bias"], errors[1::2].mean(1)
    )


@pytest.mark.parametrize("statistic", EVERY_STATISTIC.values(), ids=EVERY_STATISTIC)
def test_a_factor_can_have_any_name(statistic):
    names = ["coverage", "method", "cv", "mean", "quantity", "drop", "n", "factor_n", "probability"]
    factors = {name: [at, -1] for at, name in enumerate(names)}
    found = statistic(with_log_se(results(noise(2, 5), factors=factors), 0.1))
    assert_array_equal(found["n"], 5)
    assert_array_equal(found["factor_factor_n"], factors["n"])
    for name in {*names} - {"n", "probability"}:
        assert_array_equal(found[name], factors[name])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: stats.bias(ds, "SBB"), "no quantity 'SBB'; did you mean 'ssb'"),
        (lambda ds: stats.bias(ds, ["ssb"]), "no quantity"),
        (lambda ds: stats.bias("out.zarr", "ssb"), "open_results gives, not a str"),
        (lambda ds: stats.counts(ds.drop_vars("status")), "no 'status'"),
        (lambda ds: stats.quantiles(ds, "ssb_ets"), "did you mean 'ssb_est'"),
        (lambda ds: stats.quantiles(ds, "ssb", [5, 95]), "below 1, such as 0.9, not 5"),
        (lambda ds: stats.quantiles(ds, "ssb", []), "at least one"),
        (lambda ds: stats.coverage(ds, "fbar"), "no standard errors; choose from ssb"),
        (lambda ds: stats.coverage(ds, "ssb", 95), "level should be"),
        (lambda ds: stats.difference(ds, "ssb", 9), "no scenario 9 .* nearest is 2"),
        (lambda ds: stats.difference(ds, "ssb", "full"), "control should be"),
        (lambda ds: stats.difference(ds, "ssb", {"reportng": "full"}), "mean 'reporting'"),
        (lambda ds: stats.difference(ds, "ssb", {"reporting": "ful"}), "mean 'full'"),
        (lambda ds: stats.difference(ds, "ssb", {"cv": "0.1"}), "give it as float"),
        (lambda ds: stats.difference(ds, "ssb", {"reporting": "hidden", "cv": 0.3}), "no scenario"),
        (lambda ds: stats.difference(ds.isel(scenario=0), "ssb", 0), "several scenarios"),
    ],
)
def test_bad_arguments_are_named(call, message):
    ds = with_log_se(results(noise(4, 3), factors=GRID, quantities=("ssb", "fbar")), 0.1)
    with pytest.raises(InputError, match=message):
        call(ds.isel(scenario=slice(3)))
