import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcfish import InputError
from tests.studies import NOISY, data_of, small, truth_of

TWO = {
    "population.areas": {
        "north": {"recruit_share": 0.8, "migration": {"south": 0.3}},
        "south": {"migration": {"north": 0.1}},
    },
    "fleets.trawl.areas": {"north": 1, "south": 0.25},
}


def test_a_year_follows_the_equations_of_kraak_appendix_a():
    truth = truth_of(TWO | NOISY)
    n, m = truth.areas.n[..., 0], 0.2
    f = 0.4 * np.outer([1, 0.25], [0.2, 0.6, 1, 1, 1, 1])
    e = np.array([[0.3], [0.1]])
    z = f + m + e
    moved = e / z * n * (1 - np.exp(-z)) * np.exp(-0.5 * (m + f[::-1]))
    arrived = moved[:, ::-1]
    catch = f / z * n * (1 - np.exp(-z)) + f / (m + f) * arrived * (np.exp(0.5 * (m + f)) - 1)
    survivors, catch = n * np.exp(-z) + arrived, catch.sum(axis=1)
    np.testing.assert_allclose(n[1:, :, 1:-1], survivors[:-1, :, :-2])
    np.testing.assert_allclose(truth.fleets["trawl"].catch_n[..., 0], catch)
    np.testing.assert_allclose(truth.f[..., 0], m * catch / ((n - survivors).sum(axis=1) - catch))
    np.testing.assert_allclose(n[:, 0, 0], 4 * n[:, 1, 0])


@given(st.integers(2, 5), st.integers(1, 4), st.integers(0, 999))
def test_any_areas_start_at_equilibrium_and_lose_no_fish(count, seasons, seed):
    random, names = np.random.default_rng(seed), "abcde"[:count]
    areas = {a: {"migration": {b: random.uniform(0, 1) for b in names if b != a}} for a in names}
    fishing = {a: random.uniform(0, 2) for a in names}
    truth = truth_of(
        {"population.areas": areas, "fleets.trawl.areas": fishing, "population.seasons": seasons}
    )
    np.testing.assert_allclose(truth.areas.n[-1], truth.areas.n[0], rtol=1e-10)
    caught, died = truth.fleets["trawl"].catch_n, truth.n - truth.survivors
    assert (caught < died).all()
    if seasons == 1:
        np.testing.assert_allclose(caught * (truth.f + 0.2) / truth.f, died)


def test_areas_that_are_alike_make_one_stock():
    split = truth_of(NOISY | {"population.areas": {"a": {}, "b": {}, "c": {}}}, 3)
    np.testing.assert_allclose(split.n, truth_of(NOISY, 3).n)


def test_even_seasons_change_nothing_and_a_late_fishery_catches_less():
    whole, quarters = truth_of(), truth_of({"population.seasons": 4})
    np.testing.assert_allclose(quarters.fleets["trawl"].catch_n, whole.fleets["trawl"].catch_n)
    late = truth_of({"population.seasons": 2, "fleets.trawl.seasons": [0, 1]})
    z = whole.f + 0.1
    expected = whole.n * np.exp(-0.1) * whole.f / z * (1 - np.exp(-z))
    np.testing.assert_allclose(late.fleets["trawl"].catch_n, expected)


@pytest.mark.parametrize(("timing", "numbers"), [(0, "n"), (1, "survivors")])
def test_a_survey_weights_the_areas_as_told(timing, numbers):
    changes = TWO | {"surveys.spring": {"timing": timing, "areas": {"north": 0.5, "south": 2}}}
    by_area = getattr(truth_of(changes).areas, numbers)
    expected = 0.5 * by_area[:, 0] + 2 * by_area[:, 1]
    np.testing.assert_allclose(data_of(changes).indices[0].values, expected)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("population.areas.north.migration.south", -0.1, ": should be at least 0, not -0.1"),
        ("population.areas.north.migration.east", 0.1, ": unknown area"),
        ("population.areas.north.migration.north", 0.1, ": fish cannot migrate to their own"),
        ("fleets.trawl.areas.sooth", 1, ": unknown area; did you mean 'south'"),
        ("surveys.spring.areas.nord", 1, ": unknown area; did you mean 'north'"),
        ("fleets.trawl.seasons", [0.5, 0.5], ": has 2 shares"),
    ],
)
def test_mistakes_name_their_key(key, value, message):
    with pytest.raises(InputError, match=key + message):
        small(TWO | {key: value})


def test_shares_of_recruits_must_sum_to_one():
    with pytest.raises(InputError, match=r"population.areas: .* sum to 1, not 1.3"):
        small(TWO | {"population.areas.south.recruit_share": 0.5})
