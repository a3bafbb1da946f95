import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import pearsonr, sem, spearmanr

from mcfish import stats
from mcfish.errors import InputError
from tests.stats.made import DIMS, noise, results, with_values

pytestmark = pytest.mark.filterwarnings("error")


def series(est, true, status=None):
    ds = results(np.zeros(np.shape([est])), status)
    return ds.assign(ssb_est=(DIMS[:3], [est]), ssb_true=(DIMS[:3], [true]))


def test_the_measures_by_hand_over_the_years_that_have_estimates():
    ds = series([[2, 2, 2, np.nan], [2, 6, 4, np.nan]], [[1, 2, 4, 50], [1, 2, 3, 50]])
    found = stats.series_error(ds, "ssb", by_replicate=True).isel(scenario=0)
    assert_allclose(found["re"], [(5 / 3) ** 0.5 / (7 / 3), 6**0.5 / 2])
    assert_allclose(found["mare"], [1 / 2, 10 / 9])
    assert_allclose(found["bias"], [-1 / 7, 1])
    assert_allclose(found["correlation"], [np.nan, 0.5])
    assert (found["n"], found["n_correlation"]) == (2, 1)


def test_a_constant_truth_has_no_trend_to_correlate_with():
    found = stats.series_error(series([[1, 2, 4]], [[0.1] * 3]), "ssb")
    assert found["n_correlation"] == 0


def test_means_and_medians_leave_out_failed_fits():
    est, true = 1 + noise(9, 6), 1 + noise(9, 6, seed=2)
    found = stats.series_error(series(est, true, [[4] + [1] * 8]), "ssb")
    r = pearsonr(est[1:], true[1:], axis=1).statistic
    assert_allclose(found["mean_correlation"], r.mean())
    assert_allclose(found["mean_correlation_se"], sem(r))
    assert_allclose(found["median_mare"], np.median(abs(est / true - 1)[1:].mean(axis=1)))


def test_error_against_the_cv_of_a_series():
    est, true = 1 + noise(21, 6), 1 + noise(21, 6, seed=2)
    ds = series(est, true, [[4] + [1] * 20])
    found = stats.error_by_contrast(ds, "ssb", "ssb_true", measure="mare", bins=4).isel(scenario=0)
    cv = (true.std(axis=1, ddof=1) / true.mean(axis=1))[1:]
    error = abs(est / true - 1).mean(axis=1)[1:]
    r = spearmanr(cv, error).statistic
    assert_allclose(found["rank_correlation"], r)
    assert_allclose(found["mean_contrast"], np.sort(cv).reshape(4, 5).mean(axis=1))
    assert_allclose(found["mean_error"], error[np.argsort(cv)].reshape(4, 5).mean(axis=1))


def test_the_standard_error_of_a_rank_correlation_is_its_spread_between_studies():
    errors = noise(400, 50)
    ds = with_values(results(errors), depth=errors + noise(400, 50, seed=2))
    found = stats.error_by_contrast(ds, "ssb", "depth", measure="bias")
    assert_allclose(found["rank_correlation_se"].mean(), found["rank_correlation"].std(), rtol=0.1)


def test_a_quantity_and_a_contrast_with_no_years_and_with_ties():
    errors, depth = [0.1, -0.4, 0.2, -0.3, 0.9], [1, 1, 1, 2, np.nan]
    ds = with_values(results([errors]), depth=[depth])
    found = stats.error_by_contrast(ds, "ssb", "depth", bins=2)
    assert_allclose(found["rank_correlation"], spearmanr(np.abs(errors[:4]), depth[:4]).statistic)
    assert_array_equal(found["n_bin"], [[3, 1]])
    assert_allclose(found["mean_error"], [[0.7 / 3, 0.3]])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"contrast": "ssb"}, "no variable"), ({"measure": "mar"}, "mare"), ({"bins": 0}, "bins")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        stats.error_by_contrast(
            results(noise(1, 4, 3)), "ssb", **{"contrast": "ssb_true"} | options
        )
