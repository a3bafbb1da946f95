"""Catch-survey analysis against SciPy with finite differences, and against known stocks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.optimize._numdiff import approx_derivative

from mcfish.core.records import Index, Status
from mcfish.errors import InputError
from tests.assessment.ageless import START, noisy_stages, stage_data
from tests.assessment.stocks import fit as fit_any
from tests.assessment.stocks import random_data, take

pytestmark = pytest.mark.filterwarnings("error")
MODELS = ["observation_only", "observation_and_process"]
YEARS, M, S_R, TAU, TIMES, Q = 12, 0.3, 0.8, 0.4, (0.0, 0.75), (0.5, 0.02)
SETTINGS = {"s_r": S_R, "catch_timing": TAU, "recruit_weight": 0.5, "process_weight": 2}


def fit(data, **settings):
    return fit_any(data, method="csa", **settings)


def survivors(r, n, catch):
    return (n + r) * np.exp(-M) - catch * np.exp(-M * (1 - TAU))


def expected_index(r, n, catch, q, time):
    alive = (survivors(r, n, catch) / (r + n)) ** time
    return q * np.stack([S_R * r, n], axis=1) * alive[:, None]


def known_stock(sigma=0.0):
    """Data with a winter and an autumn survey, both with gaps; recruits; abundance; catch."""
    rng = np.random.default_rng(0)
    r, n, catch = rng.lognormal(6, 0.5, YEARS), [700.0], []
    for recruits, share in zip(r, rng.uniform(0.1, 0.5, YEARS), strict=True):
        catch.append(share * (recruits + n[-1]))
        n.append(survivors(recruits, n[-1], catch[-1]))
    n, catch = np.array(n), np.array(catch)
    indices = [
        (expected_index(r, n[:-1], catch, q, t) * rng.lognormal(0, sigma, (YEARS, 2)), (t, t))
        for q, t in zip(Q, TIMES, strict=True)
    ]
    indices[0][0][4], indices[1][0][:5, 0] = 0, np.nan
    return stage_data(catch[:, None], M, *((x[..., None], t) for x, t in indices)), r, n, catch


@pytest.mark.parametrize("model", MODELS)
def test_noise_free_data_are_recovered(model):
    data, r, n, _ = known_stock()
    estimate = fit(data, error_model=model, **SETTINGS)
    assert estimate.status[0] == Status.CONVERGED
    np.testing.assert_allclose(estimate.recruits[:, 0], r, rtol=1e-8)
    np.testing.assert_allclose(estimate.statistics["abundance"].values[:, 0], n[:-1], rtol=1e-8)
    np.testing.assert_allclose(estimate.fbar[:, 0], np.log((r + n[:-1]) / n[1:]) - M, rtol=1e-8)
    np.testing.assert_allclose(estimate.statistics["q"].values[:, 0], Q, rtol=1e-8)
    assert estimate.survivors.sum() == pytest.approx(n[-1], rel=1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_fit_and_standard_errors_agree_with_finite_differences(model):
    data, true_r, true_n, catch = known_stock(sigma=0.2)
    weight, early = np.array([[0.5], [2.0]]), np.full((YEARS, 2, 1), 0.25)
    biology = replace(data.biology, stock_wt=weight + 0 * early, f_before_spawning=early)
    count = YEARS if model == "observation_and_process" else 1

    def numbers(x):
        r, n = np.exp(x[:YEARS]), list(np.exp(x[YEARS:-2]))
        for y in range(count - 1, YEARS):
            n.append(survivors(r[y], n[y], catch[y]))
        return r, np.array(n)

    def residuals(x):
        r, n = numbers(x)
        parts = [np.sqrt(2) * np.log(n[1:] / survivors(r, n[:-1], catch))[: count - 1]]
        for index, q, time, w in zip(data.indices, np.exp(x[-2:]), TIMES, (1, 3), strict=True):
            ratio = index.values[..., 0] / expected_index(r, n[:-1], catch, q, time)
            weights = np.sqrt(w * np.array([[0.5, 1]] * YEARS))
            parts.append(weights[ratio > 0] * np.log(ratio[ratio > 0]))
        return np.concatenate(parts)

    def quantities(x):
        r, n = numbers(x)
        f = np.log((r + n[:-1]) / n[1:]) - M
        ssb, left = (0.5 * r + 2 * n[:-1]) * np.exp(-0.25 * f), np.exp(-f[-1] - M)
        return np.log(np.concatenate([ssb, f, r, [r[-1] * left, n[-2] * left]]))

    start = np.log(np.concatenate([true_r, true_n[:count], Q]))
    best = least_squares(residuals, start, "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    covariance = np.linalg.inv(best.jac.T @ best.jac) * 2 * best.cost / (best.fun.size - start.size)
    slopes = approx_derivative(quantities, best.x)

    settings = SETTINGS | {"error_model": model, "index_weight": [1, 3], "tol": 1e-15}
    estimate = fit(replace(data, biology=biology), **settings)
    names = ("ssb", "fbar", "recruits", "survivors")
    ours = np.concatenate([getattr(estimate, name)[:, 0] for name in names])
    np.testing.assert_allclose(ours, np.exp(quantities(best.x)), rtol=1e-6)
    errors = np.concatenate([estimate.log_se[name][:, 0] for name in names])
    np.testing.assert_allclose(errors, np.sqrt(np.diag(slopes @ covariance @ slopes.T)), rtol=1e-5)


@pytest.mark.parametrize(("cv", "expected"), [(0.1, (0.145, 0.104)), (0.4, (0.445, 0.377))])
def test_errors_on_a_noisy_stock_are_those_of_a_prototype(cv, expected):
    data, true = noisy_stages(2000, cv)
    estimate = fit(data, s_r=0.9)
    assert np.isin(estimate.status, (Status.CONVERGED, Status.ON_BOUND)).all()
    error = np.sqrt(((estimate.n - true) ** 2).mean(axis=0)) / true.mean(axis=0)
    assert np.median(error, axis=-1) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("model", MODELS)
def test_a_replicate_has_the_same_bits_in_any_batch(model):
    data = noisy_stages(40, cv=0.4)[0]
    data.catch_n[3, 1, 5], data.indices[0].values[..., 6], data.catch_n[..., 7] = np.nan, 0, 0
    whole = fit(data, error_model=model)
    assert list(np.flatnonzero(whole.status == Status.FAILED)) == [5, 6, 7]
    assert np.isnan(whole.ssb[:, 5:8]).all() and np.isnan(whole.n[..., 5:8]).all()
    for chosen in ([33], [39, 5, 2, 0, 17]):
        part = fit(take(data, chosen), error_model=model)
        for pick in (lambda e: e.n, lambda e: e.log_se["ssb"], lambda e: e.iterations):
            np.testing.assert_array_equal(pick(part), pick(whole)[..., chosen])


@pytest.mark.parametrize("model", MODELS)
def test_a_stock_that_the_catch_does_not_dent_ends_on_the_bound(model):
    growing = np.stack([np.ones(8), 3 * 1.3 ** np.arange(8)], axis=1)[..., None]
    data = stage_data(np.ones((8, 1)), 0.2, (growing, START))
    assert fit(data, error_model=model).status[0] == Status.ON_BOUND


def test_the_last_catch_bears_only_on_the_last_f():
    data = noisy_stages(1)[0]
    usual = fit(data)
    for last, f, status in ((np.nan, np.nan, Status.CONVERGED), (1e5, 5, Status.ON_BOUND)):
        data.catch_n[-1, 1] = last
        estimate = fit(data)
        np.testing.assert_allclose(estimate.n, usual.n, rtol=1e-5)
        np.testing.assert_allclose([estimate.fbar[-1, 0], estimate.status[0]], [f, status])


def test_an_index_at_age_is_split_at_the_recruit_age():
    data = random_data(2, replicates=2)
    winter = data.indices[0].values
    split = np.stack([winter[:, 1], winter[:, 2:].sum(axis=1)], axis=1)
    by_age = fit(data, fleets=["winter"], recruit_age=2, m=0.2)
    by_stage = fit(stage_data(data.catch_n.sum(axis=1), 0.2, (split, START)))
    np.testing.assert_allclose(by_age.n, by_stage.n, rtol=1e-6)
    older = np.average(data.biology.stock_wt[0, 2:, 0], weights=data.catch_n[0, 2:, 0])
    assert by_age.biomass[0, 0] == pytest.approx(by_age.n[0, :, 0] @ [0.6, older])

    staged = replace(data, indices=(*data.indices, Index("stages", data.years, None, START, split)))
    np.testing.assert_allclose(fit(staged, m=0.2).n, by_stage.n, rtol=1e-6)
    for age, message in ((8, "recruit_age: should be an age below"), (4, "with age 4 and older")):
        with pytest.raises(InputError, match=message):
            fit(data, fleets=["winter"], recruit_age=age)
