"""A study's file of values for each replicate."""

import numpy as np
import pytest

from mcfish.errors import InputError
from tests.studies import small, truth_of

DRAWN = {
    "draws.file": "own.npz",
    "population.m": {"shape": "constant", "value": 0.2, "draws": "m"},
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_replicates_take_the_draws_in_turn():
    factors = np.random.default_rng(1).uniform(0.5, 2, (3, 1, 6))
    np.savez_compressed("own.npz", m=factors)
    m = truth_of(DRAWN, replicates=5).biology.m
    np.testing.assert_array_equal(m[4].T, 0.2 * factors[[0, 1, 2, 0, 1], 0])


def test_other_draws_make_another_study():
    studies = []
    for value in (1, 1, 2):
        np.savez("own.npz", m=np.full((2, 1, 1), value))
        studies.append(small(DRAWN))
    assert studies[0].difference_from(studies[1]) is None
    assert studies[0].difference_from(studies[2]).startswith("draws is")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"m": np.ones((2, 5, 6))}, "has 5 years, but years 2001-2012 need 12"),
        ({"m": np.ones((2, 6))}, "should be numbers by draw, year and age"),
        ({"m": np.full((2, 1, 1), np.nan)}, "should be finite and not negative"),
        ({"m": np.full((2, 1, 1), None)}, "is not a NumPy .npz file of numbers"),
        ({"n": np.ones((2, 1, 1))}, "the draws have no table 'm'"),
    ],
)
def test_a_wrong_file_is_named(tables, message):
    np.savez("own.npz", **tables)
    with pytest.raises(InputError, match=message):
        small(DRAWN)
