import numpy as np
import pytest
import scipy.special

from mcfish.numerics import arrays

SPECIAL = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.7e308, -1.0, 1.0]
rng = np.random.default_rng(1)


def test_exp_matches_numpy_over_the_whole_range():
    x = np.concatenate([np.linspace(-760, 720, 200_001), rng.normal(size=10_000), SPECIAL])
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(arrays.exp(x), np.exp(x), rtol=5e-16, atol=5e-324)


def test_log_matches_numpy_over_the_whole_range():
    x = np.concatenate([np.exp(np.linspace(-744, 709, 200_001)), rng.uniform(0.5, 2, 10_000)])
    x = np.concatenate([x, SPECIAL])
    with np.errstate(divide="ignore", invalid="ignore"):
        np.testing.assert_allclose(arrays.log(x), np.log(x), rtol=7e-16)


def test_exprel_matches_scipy_near_zero_and_far_from_it():
    x = np.concatenate([np.linspace(-50, 50, 10_001), 10.0 ** np.arange(-300, 0), [-np.inf]])
    np.testing.assert_allclose(arrays.exprel(x), scipy.special.exprel(x), rtol=1.5e-15)


def test_power_of_zero():
    assert arrays.power(np.zeros(2), np.array([0.5, 0.0])).tolist() == [0.0, 1.0]


@pytest.mark.parametrize("function", [arrays.exp, arrays.log, arrays.total, arrays.mean])
def test_a_column_alone_gives_the_same_bits_as_in_a_block(function):
    x = rng.lognormal(size=(40, 37))
    for column in (0, 17, 36):
        assert np.array_equal(function(x[:, [column]])[..., 0], function(x)[..., column])
