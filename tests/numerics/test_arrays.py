import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from mcfish.core.equations import sum_of_products
from mcfish.core.pooling import weighted_mean
from mcfish.numerics import arrays
from mcfish.numerics.arrays import power, ratio, total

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


@st.composite
def views(draw):
    """Two arrays that broadcast together, each whole, strided, transposed or itself broadcast."""
    shape = [*draw(st.lists(st.integers(1, 3), max_size=4)), draw(st.integers(1, 37))]
    random, found = np.random.default_rng(draw(st.integers(0, 99))), []
    for _ in range(2):
        own = [size if draw(st.booleans()) else 1 for size in shape]
        values = random.choice([0.0, 0.5, 1.0, 3.0, -2.0], [2 * size for size in own])
        layout = draw(st.sampled_from(["whole", "strided", "transposed", "broadcast"]))
        values = values[(slice(None, None, -2),) * len(own)]
        values = {"strided": values, "transposed": values.T.copy().T}.get(layout, values.copy())
        found.append(np.broadcast_to(values, shape) if layout == "broadcast" else values)
    return *found, draw(st.integers(-len(shape), len(shape) - 1))


@given(views())
def test_kernels_broadcast_over_views_as_numpy_does(case):
    a, b, axis = case
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(ratio(a, b, 7.0), np.where(b == 0, 7, a / b))
        np.testing.assert_allclose(power(abs(a), b), abs(a) ** b, rtol=1e-14)
    np.testing.assert_array_equal(total(a, axis), a.sum(axis))
    if a.ndim > 1:
        np.testing.assert_array_equal(sum_of_products(a, b), (a * b).sum(-2))
    if a.shape[axis] > 1:
        weights = np.broadcast_to(abs(b) + 1, np.broadcast_shapes(a.shape, b.shape))
        expected = np.average(np.broadcast_to(a, weights.shape), axis, weights)
        np.testing.assert_allclose(weighted_mean(a, weights, axis), expected, atol=1e-15)
