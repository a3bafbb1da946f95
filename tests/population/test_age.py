import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcfish import InputError
from tests.studies import truth_of

UNFISHED = {
    "population.recruitment": 1,
    "population.weight": 1,
    "population.maturity": 1,
    "fleets.trawl": {"f": 0},
}


def test_an_unfished_plus_group_starts_and_stays_at_equilibrium():
    n = truth_of(UNFISHED | {"population.ages": [1, 3]}).n[..., 0]
    np.testing.assert_allclose(n, np.tile([1, 0.818731, 3.697925], (12, 1)), rtol=1e-6)


@pytest.mark.parametrize("oldest", [3, 8, 25])
def test_total_numbers_do_not_depend_on_the_plus_group(oldest):
    n = truth_of(UNFISHED | {"population.ages": [1, oldest]}).n
    np.testing.assert_allclose(n.sum(axis=1), 5.516656, rtol=1e-6)


def test_without_a_plus_group_the_oldest_fish_die():
    n = truth_of(UNFISHED | {"population.plus_group": False}).n[-1, :, 0]
    np.testing.assert_allclose(n, np.exp(-0.2 * np.arange(6)))


@given(st.floats(0, 2), st.floats(0, 2), st.floats(0.01, 1), st.integers(0, 99))
def test_every_fish_survives_is_caught_or_dies(trawl, net, m, seed):
    noise = {"shape": "constant", "noise": {"sigma": 0.3}}
    changes = {"seed": seed, "population.m": noise | {"value": m}, "fleets.trawl.f": trawl}
    truth = truth_of(changes | {"fleets.net": {"f": noise | {"value": net}}}, replicates=3)
    catch = sum(fleet.catch_n for fleet in truth.fleets.values())
    z = truth.f + truth.biology.m
    died = truth.n * truth.biology.m / z * -np.expm1(-z)
    np.testing.assert_allclose(catch + died + truth.survivors, truth.n, rtol=1e-12)
    np.testing.assert_array_equal(truth.n[1:, 1:-1], truth.survivors[:-1, :-2])


CURVES = {
    "beverton_holt": ({"alpha": 1e3, "beta": 500}, lambda s: 1e3 * s / (500 + s)),
    "ricker": ({"alpha": 2, "beta": 1e-3}, lambda s: 2 * s * np.exp(-1e-3 * s)),
    "shepherd": ({"alpha": 2, "beta": 700, "gamma": 1.5}, lambda s: 2 * s / (1 + (s / 700) ** 1.5)),
    "segmented": ({"alpha": 1, "beta": 1500}, lambda s: np.minimum(s, 1500)),
}


@pytest.mark.parametrize("model", CURVES)
@pytest.mark.parametrize("lag", [0, 1, 3])
def test_recruits_follow_the_curve_after_the_lag(model, lag):
    parameters, curve = CURVES[model]
    rising = {"shape": "ramp", "from": 0.3, "to": 1.5}
    recruitment = {"model": model, "lag": lag, **parameters}
    truth = truth_of({"population.recruitment": recruitment, "fleets.trawl.f": rising})
    np.testing.assert_allclose(truth.n[lag:, 0], curve(truth.ssb[: 12 - lag]))


@pytest.mark.parametrize("model", CURVES)
def test_each_curve_starts_at_its_equilibrium(model):
    n = truth_of({"population.recruitment": {"model": model, **CURVES[model][0]}}).n
    np.testing.assert_allclose(n[-1], n[0], rtol=1e-10)


def test_ssb_is_taken_at_spawning_time():
    truth = truth_of({"population.f_before_spawning": 0.5, "population.m_before_spawning": 0.25})
    alive = truth.n * np.exp(-0.5 * truth.f - 0.25 * 0.2)
    spawners = alive * truth.biology.maturity * truth.biology.stock_wt
    np.testing.assert_allclose(truth.ssb, spawners.sum(axis=1))


def test_a_stock_that_cannot_replace_itself_is_refused():
    with pytest.raises(InputError, match=r"population\.recruitment: has no equilibrium"):
        truth_of({"population.recruitment": {"model": "ricker", "alpha": 0.01, "beta": 1e-3}})
