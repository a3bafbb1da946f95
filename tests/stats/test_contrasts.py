import numpy as np
import pytest
import xarray as xr
from scipy import stats

from mcfish.stats import contrasts
from mcfish.stats.contrasts import Means, effects, sides_of


def means_of(values):
    return Means(xr.DataArray(np.asarray(values, float), dims=("scenario", "replicate")))


def test_a_difference_is_paired_where_replicates_are_shared_and_not_where_they_are_not():
    a, b = np.random.default_rng(1).multivariate_normal([0, 0.1], [[1, 0.9], [0.9, 1]], 40).T
    found = means_of([a, b]).weighted(np.array([1.0, -1.0]))
    assert found.value / found.se == pytest.approx(stats.ttest_rel(a, b).statistic)
    first = np.arange(40) < 15
    apart = means_of([np.where(first, a, np.nan), np.where(first, np.nan, b)])
    found = apart.gaps_from(1, np.ones(2))[0]
    welch = stats.ttest_ind(a[first], b[~first], equal_var=False)
    assert found.value / found.se == pytest.approx(welch.statistic)


def test_values_too_many_for_memory_give_the_same(monkeypatch):
    values, weights = np.random.default_rng(2).normal(size=(3, 50)), np.array([1, -0.5, -0.5])
    monkeypatch.setattr(contrasts, "fits_in_memory", lambda _: False)
    lazy = Means(
        xr.DataArray(values, dims=("scenario", "replicate")).chunk(scenario=1, replicate=20)
    )
    assert lazy.values.chunks
    assert lazy.weighted(weights).se == pytest.approx(stats.sem(weights @ values))


def test_noise_is_seldom_taken_for_the_effect_of_a_factor_with_many_levels():
    rng, claims = np.random.default_rng(3), 0
    for _ in range(40):
        means = means_of(rng.normal(size=(12, 20)))
        (effect,) = effects(means, {"a": range(12)})
        claims += means.is_clear(effect.change, effect.pairs)
    assert claims <= 4


def test_a_gap_in_the_grid_does_not_lend_one_factor_the_effect_of_another():
    levels = {"a": [0, 1, 1], "b": ["x", "x", "y"]}
    b, a = effects(means_of([[0.0], [1.0], [100.0]]), levels)
    assert (a.low, a.high, a.change.value) == (0, 1, 1)
    assert (b.low, b.high, b.change.value) == ("x", "y", 99)


def test_two_replicates_that_agree_prove_nothing():
    for count, clear in ((2, False), (30, True)):
        means = means_of([[0] * count, [1] * count])
        assert means.is_clear(means.weighted(np.array([-1.0, 1.0]))) == clear


def test_no_hits_are_clearly_below_a_share_only_with_enough_replicates():
    # 0.95 ** 72 is the first power under 0.025.
    found = [sides_of(0.05, np.zeros(1), np.array([n]))[0] for n in (71, 72)]
    assert found == [0, -1]
    assert sides_of(0.05, np.array([0.5, np.nan]), np.array([20, 0])).tolist() == [1, 0]
