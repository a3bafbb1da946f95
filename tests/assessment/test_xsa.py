import numpy as np
import pytest

from mcfish.core.records import Status
from mcfish.numerics.lanes import WIDTH
from tests.assessment.stocks import (
    arrays,
    assert_same_bits_in_any_batch,
    fit,
    oracle_fit,
    random_data,
    random_stock,
)

pytestmark = pytest.mark.filterwarnings("error")

CHOICES = {
    "tol": [1e-9, 1e-5],
    "maxit": [1, 7, 30, 60],
    "min_nse": [0.1, 0.3],
    "fse": [0, 0.5, 2],
    "rage": [-1, 0, 1, 2],
    "qage": [3, 5, 10],
    "shk_n": [True, False],
    "shk_f": [True, True, False],
    "shk_yrs": [0, 2, 5, 30],
    "shk_ages": [0, 2, 5, 30],
    "tsrange": [10, 20, 99],
    "tspower": [0, 1, 3],
    "vpa": [True, False],
}


@pytest.mark.parametrize("seed", range(40))
def test_the_kernel_agrees_with_the_oracle(seed):
    rng = np.random.default_rng(seed)
    settings = {name: values[rng.integers(len(values))] for name, values in CHOICES.items()}
    data = random_data(seed, replicates=2, gaps=0.1)
    data.catch_n[rng.random(data.catch_n.shape) < 0.02] = 0

    found = arrays(fit(data, **settings))

    for replicate in range(2):
        oracle = oracle_fit(data, replicate, **settings)
        own = {name: values[..., replicate] for name, values in found.items()}
        assert own["iterations"] == oracle.iterations
        assert own["status"] == (Status.CONVERGED if oracle.converged else Status.ITERATION_LIMIT)
        pairs = {
            "n": oracle.n,
            "f": oracle.f,
            "survivors": oracle.survivors,
            "residuals": oracle.residuals,
            "survivors_se_internal": oracle.se_internal,
            "survivors_se_external": oracle.se_external,
        }
        for name, expected in pairs.items():
            values = own[name][..., : expected.shape[-1]]
            np.testing.assert_allclose(values, expected, 1e-8, 1e-10, err_msg=name)


def test_perfect_data_give_back_the_truth():
    data, n, f = random_stock(1, replicates=3, cv=0)
    # The instant of a survey is widened to 1e-5 of a year, which sets the tolerance.
    estimate = fit(data, shk_f=False, qage=4, vpa=True, tsrange=99, tol=1e-24, maxit=5000)
    assert (estimate.status == Status.CONVERGED).all()
    np.testing.assert_allclose(estimate.n[3:, :-1], n[3:, :-1], rtol=1e-4)
    np.testing.assert_allclose(estimate.f[3:, :-1], f[3:, :-1], rtol=1e-4)


@pytest.mark.parametrize("settings", [{}, {"rage": 2, "vpa": True, "plus_group": 6}])
def test_a_replicate_has_the_same_bits_in_any_batch(settings):
    count = 2 * WIDTH + 5
    data = random_data(2, replicates=count, gaps=0.1)
    # Neighbours that fail, or take the branch for very high Z, must not show either.
    data.catch_n[4, 2, 3] = np.nan
    data.biology.m[..., 7] = 1.5
    settings = {**settings, "maxit": 200}
    whole = arrays(fit(data, **settings))
    assert len(set(whole["iterations"])) > 5
    assert_same_bits_in_any_batch(data, whole, settings)


def test_without_a_plus_group_the_last_age_is_a_true_age():
    data = random_data(4)
    true_ages = fit(data, ages=[1, 7], plus_group=False)
    np.testing.assert_array_equal(true_ages.n, fit(data).n[:, :-1])


def test_summaries_follow_from_numbers_and_f():
    data = random_data(5)
    estimate, biology = fit(data, fbar_ages=[3, 5]), data.biology
    biomass = estimate.n * biology.stock_wt
    spawners = biomass * biology.maturity * np.exp(-0.25 * (estimate.f + biology.m))
    np.testing.assert_allclose(estimate.biomass, biomass.sum(1), rtol=1e-13)
    np.testing.assert_allclose(estimate.ssb, spawners.sum(1), rtol=1e-13)
    np.testing.assert_allclose(estimate.fbar, estimate.f[:, 2:5].mean(1), rtol=1e-13)
