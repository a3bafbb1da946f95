"""ICA on invented stocks: against the truth, against finite differences, and across batches."""

from dataclasses import replace

import numpy as np
import pytest

from mcfish.assessment.ica import ICA, count_parameters, draw
from mcfish.assessment.selection import peel
from mcfish.core.equations import spawning_weight
from mcfish.core.records import Index, Status
from mcfish.plugins.registry import parse_assessment
from tests.assessment.stocks import YEARS, cells, fit, noisy_catch, random_stock, take
from tests.oracles.ica import Model

pytestmark = pytest.mark.filterwarnings("error")
SELECTION = np.array([0.1, 0.5, 0.8, 1, 1.1, 1, 0.9, 0.9])
BASE = {"method": "ica", "reference_age": 4, "selection_last_true_age": 0.9}
SETTINGS = parse_assessment(BASE)


def ica(data, **settings):
    return fit(data, **BASE | settings)


def exact_stock(seed, replicates=1, selectivity=SELECTION, **options):
    """Only the indices that see the stock at one moment, which is how ICA treats all."""
    data, n, f = random_stock(seed, replicates, cv=0, selectivity=selectivity, **options)
    return replace(data, indices=data.indices[:2]), n, f


def projected(data, n, f, recruitment=None):
    """The data and N under another F, or with recruits that follow the SSB of two years before."""
    new, z, weight = n.copy(), f + data.biology.m, spawning_weight(f, data.biology)
    for y in range(1, len(n)):
        left = new[y - 1] * np.exp(-z[y - 1])
        if recruitment:
            new[y, 0] = recruitment((new * weight)[max(y - 2, 0)].sum(axis=0))
        new[y, 1:] = left[:-1]
        new[y, -1] += left[-1]
    change = np.concatenate([new / n, new[-1:] / n[-1:]])
    indices = [replace(i, values=i.values * change[cells(i.years, i.ages)]) for i in data.indices]
    return replace(data, catch_n=new * f / z * -np.expm1(-z), indices=tuple(indices)), new


def with_ssb_index(data, n, f, power=1.0, sigma=0.0):
    ssb = (n * spawning_weight(f, data.biology)).sum(axis=1, keepdims=True)
    values = 0.02 * ssb**power * np.random.default_rng(1).lognormal(0, sigma, ssb.shape)
    return replace(data, indices=(*data.indices, Index("larvae", YEARS, None, (0, 0), values)))


def noisy_stock(seed, replicates=1, **options):
    data, n, f = random_stock(seed, replicates, selectivity=SELECTION, gaps=0.1, **options)
    return noisy_catch(with_ssb_index(data, n, f, 1.2, 0.2), 0.15)


def parameters(estimate):
    names, values = (estimate.details[key].values[:, 0] for key in ("parameter", "parameters"))
    return dict(zip(names, values, strict=True))


def results(estimate):
    errors = [estimate.log_se[name] for name in ICA.log_se]
    measures = [each.values for each in estimate.statistics.values()]
    return [estimate.n, estimate.f, estimate.status, estimate.iterations, *errors, *measures]


@pytest.mark.parametrize("plus_group", [True, False])
@pytest.mark.parametrize("separable_years", [3, 8, 18])
def test_noise_free_data_give_the_truth(plus_group, separable_years):
    data, n, f = exact_stock(1, 5, gaps=0.1, plus_group=plus_group)
    estimate = ica(data, separable_years=separable_years)
    assert (estimate.status == Status.CONVERGED).all()
    np.testing.assert_allclose(estimate.n, n, rtol=1e-8)
    np.testing.assert_allclose(estimate.f, f, rtol=1e-8)
    np.testing.assert_allclose(estimate.details["log_q"].values[0, :4], np.log(0.01), rtol=1e-8)


def test_each_model_of_catchability_is_recovered():
    data, n, f = exact_stock(2)
    winter, summer = data.indices
    indices = (
        replace(winter, values=100 * winter.values),
        replace(summer, values=summer.values**0.7),
    )
    data = with_ssb_index(replace(data, indices=indices), n, f, power=1.3)
    estimate = ica(data, catchability=["absolute", "power", "power"])
    np.testing.assert_allclose(estimate.n, n, rtol=1e-7)
    details = {name: each.values[..., 0] for name, each in estimate.details.items()}
    np.testing.assert_allclose(details["q_power"][1, :7], 0.7, rtol=1e-7)
    np.testing.assert_allclose(details["ssb_q_power"], [np.nan, np.nan, 1.3], rtol=1e-7)
    np.testing.assert_allclose(details["ssb_log_q"][2], np.log(0.02), rtol=1e-6)
    np.testing.assert_allclose(details["selectivity"], SELECTION, rtol=1e-7)
    assert (details["log_q"][0, :4] == 0).all() and "log_q_index1_age1" not in parameters(estimate)


def everything():
    """Every kind of series, with the year after the last in an index that starts at age 1."""
    data, n, f = random_stock(3, selectivity=SELECTION, gaps=0.1)
    # Recruits must depend on the stock, or beta would be on its bound and have no error to check.
    data, n = projected(data, n, f, lambda ssb: 6e4 * ssb / (ssb + 3e4))
    data = noisy_catch(with_ssb_index(data, n, f, 1.2, 0.2), 0.15)
    winter, summer, trawlers, larvae = data.indices
    longer = range(YEARS.start, YEARS.stop + 1)
    winter, larvae = (
        replace(each, years=longer, values=np.concatenate([each.values, each.values[-2:-1]]))
        for each in (winter, larvae)
    )
    data = replace(data, indices=(winter, summer, trawlers, larvae))
    by_age, by_year = np.array([0.1, 1, 2, 2, 1, 1, 0.5]), np.array([1, 0.3, 1, 1, 1, 2])
    settings = {
        "catch_weight_by_age": by_age.tolist(),
        "catch_weight_by_year": by_year.tolist(),
        "catchability": {"winter": "power", "larvae": "power"},
        "last_age_is_plus_group": {"winter": True},
        "index_weight": {"larvae": 3},
        "weight_by_age": {"summer": {"1": 0.1}},
        "age_correlation": {"summer": 0.5},
        "stock_recruit": {"weight": 0.2, "lag_years": 2},
    }
    weights = {1: np.array([0.1, 1, 1, 1, 1, 1, 1]) * 4 / 7, 3: 3.0}
    return data, settings, Model(data, 6, 4, 0.9, by_year[:, None] * by_age, weights, (0,), 0.2, 2)


def zeros():
    data = noisy_stock(4)
    # The plus group, in and before the separable years; a separable cell; an ordinary VPA cell;
    # the last true age; and that age with the cell before it in its cohort.
    for year, age in [(0, 7), (11, 7), (12, 7), (15, 7), (14, 2), (5, 0), (3, 6), (9, 6), (8, 5)]:
        data.catch_n[year, age] = 0
    data.catch_n[16, 3] = np.nan
    return data, {}, Model(data, 6, 4, 0.9)


def no_plus_group():
    data = noisy_stock(5, plus_group=False)
    return data, {"separable_years": 4, "reference_age": 3}, Model(data, 4, 3, 0.9)


@pytest.mark.parametrize("case", [everything, zeros, no_plus_group])
def test_the_fixed_point_and_every_derivative_against_finite_differences(case):
    data, settings, model = case()
    estimate = ica(data, **settings, tol=1e-14)
    assert estimate.status[0] == Status.CONVERGED
    x = parameters(estimate)
    for name, values in model.quantities(x, estimate.fbar_ages).items():
        np.testing.assert_allclose(getattr(estimate, name)[..., 0], values, rtol=1e-9, err_msg=name)
    step, covariance = model.step_and_covariance(x)
    errors = np.sqrt(covariance.diagonal())
    assert np.abs(step / errors).max() < 1e-5
    difference = estimate.details["covariance"].values[..., 0] - covariance
    assert np.abs(difference / np.outer(errors, errors)).max() < 1e-5
    for name, expected in model.log_se(x, covariance, estimate.fbar_ages).items():
        known = np.isfinite(expected)
        found = estimate.log_se[name][..., 0]
        np.testing.assert_allclose(found[known], expected[known], rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("years", [0, 1, 3, 8])
def test_a_warm_start_reaches_the_cold_fit(years):
    data = noisy_stock(6, 20)
    cold = ICA.fit(data, SETTINGS, False)
    warm = ICA.refit(data, SETTINGS, ICA.fit(peel(data, years), SETTINGS, False))
    assert (warm.status == Status.CONVERGED).all() and (warm.n != cold.n).any()
    np.testing.assert_allclose(warm.n, cold.n, rtol=1e-4)
    np.testing.assert_allclose(warm.f, cold.f, rtol=1e-4)
    assert years or warm.iterations.max() <= 1


def test_a_replicate_whose_last_fit_failed_starts_cold():
    data = noisy_stock(7, 3)
    earlier = peel(data, 1)
    earlier = replace(earlier, catch_n=earlier.catch_n * [1, np.nan, 1])
    previous = ICA.fit(earlier, SETTINGS, False)
    assert previous.status[1] == Status.FAILED
    same = ICA.refit(data, SETTINGS, previous).n == ICA.fit(data, SETTINGS, False).n
    assert same.all(axis=(0, 1)).tolist() == [False, True, False]


@pytest.mark.parametrize("chosen", [[20], [36, 3, 17], list(range(36, 4, -1))])
def test_no_bit_depends_on_the_batch(chosen):
    data = noisy_stock(8, 37)
    data = replace(data, indices=data.indices[1:3])
    rng = np.random.default_rng(0)
    data.catch_n[rng.random(data.catch_n.shape) < np.array([[0.03]] * 6 + [[0.3]] * 2)] = 0
    data.catch_n[..., 5], data.catch_n[7, 2, 18], data.catch_n[15, :, 19] = np.nan, np.nan, 0

    def cold_and_warm(data):
        previous = ICA.fit(peel(data, 2), SETTINGS, False)
        return results(ICA.fit(data, SETTINGS, False)) + results(
            ICA.refit(data, SETTINGS, previous)
        )

    whole = cold_and_warm(data)
    assert np.flatnonzero(whole[2] == Status.FAILED).tolist() == [5, 18]
    for part, expected in zip(cold_and_warm(take(data, chosen)), whole, strict=True):
        np.testing.assert_array_equal(part, expected[..., chosen])


def test_draws_follow_the_covariance_through_the_vpa():
    data, settings, model = everything()
    settings = parse_assessment(BASE | settings)
    estimate, size = ICA.fit(data, settings, True), count_parameters(data, settings)
    # Along each axis in turn, short draws give the terms of the delta method's variance.
    short = draw(data, settings, estimate, 1e-6 * np.eye(size))
    for name, errors in estimate.log_se.items():
        change = np.log(getattr(short, name) / getattr(estimate, name)) / 1e-6
        np.testing.assert_allclose(np.linalg.norm(change, axis=-1), errors[..., 0], rtol=1e-4)
    normals = np.random.default_rng(0).normal(size=(size, 20))
    drawn, x = draw(data, settings, estimate, normals), parameters(estimate)
    shift = np.linalg.cholesky(estimate.details["covariance"].values[..., 0]) @ normals[:, 17]
    n, _ = model.stock({name: x[name] + each for name, each in zip(x, shift, strict=True)})
    np.testing.assert_allclose(drawn.n[..., 17], n[:-1], rtol=1e-9)
    alone = ICA.draw(data, settings, estimate, normals[:, 17:18])
    np.testing.assert_array_equal(alone.n, drawn.n[..., 17:18])
