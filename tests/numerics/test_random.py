import hashlib

import numpy as np
import pytest
import scipy.special
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from mcfish.numerics.random import Draws, invert_normal

YEARS, AGES = range(1990, 1995), range(1, 4)


def test_uniform_draws_are_numpys_philox():
    name = int.from_bytes(hashlib.sha256(b"survey").digest()[:8], "little")
    # NumPy adds one to the counter before it enciphers it.
    philox = np.random.Philox(key=np.array([7, name], np.uint64), counter=[1, 1991, 3, 0])
    expected = ((philox.random_raw(8) >> np.uint64(12)) + 0.5) / 2**52
    assert np.array_equal(Draws(7, range(8, 16)).uniform("survey", YEARS, AGES)[1, 2], expected)


def test_normal_quantiles_match_scipy():
    tails = 2.0 ** -np.linspace(2, 53, 2000)
    p = np.concatenate([np.linspace(0.001, 0.999, 5000), tails, 1 - tails])
    z = p.copy()
    invert_normal(z)
    np.testing.assert_allclose(z, scipy.special.ndtri(p), rtol=1e-14)


@given(st.integers(0, 60), st.integers(1, 40), st.integers(0, 4), st.integers(0, 2))
def test_a_draw_does_not_depend_on_what_else_is_drawn(first, count, year, age):
    whole = Draws(1, range(100)).normal("s", YEARS, AGES)
    part = Draws(1, range(first, first + count)).normal("s", YEARS[year:], AGES[age:])
    assert np.array_equal(part, whole[year:, age:, first : first + count])


def test_neighbouring_seeds_and_other_sources_share_no_draws():
    cases = [(1, "a"), (2, "a"), (1, "b")]
    draws = [Draws(seed, range(1000)).uniform(source, YEARS, AGES) for seed, source in cases]
    assert np.unique(draws).size == np.size(draws)


@pytest.mark.parametrize("size", [1, 12, 300, 50_000])
@pytest.mark.parametrize("p", [1e-4, 0.2, 0.5, 0.93])
def test_counts_of_two_ages_are_binomial_quantiles(size, p):
    draws, years, ages = Draws(3, range(500)), range(1), range(2)
    expected = np.array([1 - p, p]).reshape(1, 2, 1)
    counts = draws.multinomial("s", years, ages, np.full((1, 1, 1), size), expected)
    u = draws.uniform("s", years, ages)[0, 1]
    assert np.array_equal(counts[0, 1], scipy.stats.binom.ppf(u, size, p))


def test_multinomial_counts_have_the_right_total_mean_and_covariance():
    p = np.array([0.0, 0.5, 0.3, 0.0, 0.2])
    size = np.full((1, 1, 1), 50.0)
    counts = Draws(1, range(40_000)).multinomial(
        "s", range(1), range(5), size, 7 * p[None, :, None]
    )
    assert (counts.sum(axis=1) == 50).all()
    np.testing.assert_allclose(counts[0].mean(axis=1), 50 * p, atol=0.07)
    np.testing.assert_allclose(np.cov(counts[0]), 50 * (np.diag(p) - np.outer(p, p)), atol=0.35)
