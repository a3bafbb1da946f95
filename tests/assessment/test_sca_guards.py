"""Gaps, bounds and mistaken settings in the catch-at-age model."""

from dataclasses import replace

import numpy as np
import pytest

from mcfish.assessment.sca import SCA, ScaSettings
from mcfish.core.records import Index, Status
from mcfish.errors import InputError, InputWarning
from tests.assessment.stocks import AGES, YEARS, fit, noisy_catch, random_data, random_stock

pytestmark = pytest.mark.filterwarnings("error")


def sca(data, **settings):
    return fit(data, **{"method": "sca", "selectivity": "logistic", **settings})


def warnings_of(data, estimate):
    with pytest.warns(InputWarning) as caught:
        SCA.review(data, ScaSettings(), estimate)
    return "\n".join(str(each.message) for each in caught)


def test_gaps_zeros_and_years_without_catch_data_leave_the_truth_recoverable():
    data, n, f = random_stock(1, replicates=5, cv=0, gaps=0.2)
    data = noisy_catch(data, 0, gaps=0.1)
    data.catch_n[[8, 9, 17]] = np.nan
    estimate = sca(data)
    assert (estimate.status == Status.CONVERGED).all()
    np.testing.assert_allclose(estimate.f, f, rtol=1e-6)
    np.testing.assert_allclose(estimate.n[1:, :-1], n[1:, :-1], rtol=1e-6)
    assert "2009-2010 (all ages)" in warnings_of(data, estimate)


def test_an_age_that_is_never_caught_has_no_f():
    selectivity = np.array([0, 0.4, 0.7, 1, 1, 1, 1, 1])
    data, n, f = random_stock(2, cv=0, selectivity=selectivity)
    estimate = sca(data, selectivity="free")
    assert estimate.status[0] == Status.CONVERGED
    np.testing.assert_allclose(estimate.f, f, rtol=1e-7)
    np.testing.assert_allclose(estimate.n, n, rtol=1e-7)
    np.testing.assert_allclose(estimate.details["selectivity"].values[:, 0], selectivity, 1e-7)


def test_a_year_of_zero_catches_is_a_closure():
    data = random_data(3)
    data.catch_n[10] = 0
    estimate = sca(data)
    assert estimate.status[0] == Status.CONVERGED
    assert (estimate.f[10] == 0).all() and (estimate.f[11] > 0).all()
    assert "so F is zero, in 2011 (all ages)" in warnings_of(data, estimate)


def test_a_cohort_without_data_has_an_infinite_standard_error():
    data = random_data(4)
    for values in (data.catch_n, data.indices[0].values, data.indices[1].values):
        values[-1, 0] = np.nan
    estimate = sca(data)
    assert estimate.status[0] == Status.CONVERGED
    assert np.isinf(estimate.log_se["recruits"][:, 0]).tolist() == [False] * 17 + [True]
    assert np.isinf(estimate.log_se["survivors"][:, 0]).tolist() == [True] + [False] * 7
    assert "do not determine recruits in 2018" in warnings_of(data, estimate)


def test_each_ending_has_its_status():
    data = random_data(5, replicates=5)
    data.catch_n[6, :, 1] *= 1e-7
    data.catch_n[..., 2] = np.nan
    for index in data.indices:
        index.values[..., 3] = 0
    data.biology.m[3, 3, 4] = np.nan
    estimate = sca(data)
    assert estimate.status.tolist() == [Status.CONVERGED, Status.ON_BOUND, *[Status.FAILED] * 3]
    for values in (estimate.ssb, estimate.log_se["ssb"], estimate.statistics["index_ssq"].values):
        assert np.isfinite(values[:, :2]).all() and np.isnan(values[:, 2:]).all()
    stopped = sca(data, maxit=1)
    assert (stopped.status[0], stopped.iterations[0]) == (Status.ITERATION_LIMIT, 1)


def test_more_parameters_than_observations_is_a_failure():
    data = random_data(6)
    data.catch_n[:, 1:] = np.nan
    assert sca(data, fleets={"winter": {"ages": [1, 1]}}).status[0] == Status.FAILED


def test_an_index_of_the_plus_group_is_used_only_on_request():
    data, n, _ = random_stock(7, cv=0, selectivity=np.array([0.2, 0.5, 0.8, 1, 1, 1, 1, 1]))
    data = replace(data, indices=(Index("all", YEARS, AGES, (0.0, 0.0), 0.5 * n),))
    # Pooling weights M by the catch, which is only nearly exact.
    settings = {"selectivity": "free", "plus_group": 6}
    assert np.isnan(sca(data, **settings).details["log_q"].values[0, -1, 0])
    log_q = sca(data, index_plus_group=True, **settings).details["log_q"].values[0, :, 0]
    np.testing.assert_allclose(np.exp(log_q), 0.5, rtol=0.01)


def test_an_unusable_index_is_left_out_and_keeps_its_place():
    data = random_data(8)
    biomass = Index("eggs", YEARS, None, (0.0, 0.0), np.ones((len(YEARS), 1, 1)))
    more = replace(data, indices=(biomass, *data.indices))
    estimate, ssq = sca(more), sca(data).statistics["index_ssq"].values[:, 0]
    np.testing.assert_array_equal(estimate.statistics["index_ssq"].values[:, 0], [0, *ssq])
    assert "'eggs' is left out" in warnings_of(more, estimate)


def test_flat_age_sets_where_free_selectivity_levels_off():
    estimate = sca(random_data(9), selectivity="free", flat_age=4)
    assert (np.diff(estimate.f[0, :, 0]) != 0).tolist() == [True] * 3 + [False] * 4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"selectivity": "dome"}, "selectivity: should be 'double_gaussian'"),
        ({"selectivity": "double_gaussian", "plus_group": 3}, "selectivity: .* at least 4 ages"),
        ({"years": [2001, 2002]}, "at least 3 years"),
        ({"flat_age": 4}, "flat_age: applies only"),
        ({"selectivity": "free", "flat_age": 9}, "flat_age: should be one of ages 1-8"),
        ({"catch_weight": 0}, "catch_weight: should be a number from"),
        ({"index_weight": {"winter": -1}}, "index_weight.winter: should be a number from"),
        ({"index_weight": {"wintr": 2}}, "index_weight: no index 'wintr' .*winter"),
        ({"fleets": {"trawlers": {"ages": [8, 8]}}}, "needs an index at ages 1-7"),
    ],
)
def test_mistakes_name_their_setting(settings, message):
    with pytest.raises(InputError, match=message):
        sca(random_data(1), **settings)
