"""The tabulated length model, against Reeves's equations summed over every length class."""

import numpy as np
import pytest
from scipy.stats import norm

from mcfish import InputError
from mcfish.numerics.random import Draws
from mcfish.simulation.realisation import history, observe
from mcfish.study.load import load_experiment

LENGTHS = np.arange(200) + 0.5


def ogive(l50, step, lengths=LENGTHS):
    return 1 / (3 ** ((l50 - lengths) / step) + 1)


def gear(rising, falling):
    """Scaled by the curve's own maximum, which lies between the midpoints of two classes."""
    fine = np.arange(0, 200, 0.01)
    return ogive(*rising) * ogive(*falling) / (ogive(*rising, fine) * ogive(*falling, fine)).max()


GEARS = {"trawl": gear((35, 4), (150, -50)), "gillnet": gear((40, 4), (60, -4))}


def shares_at_length(k, ages):
    grown = ((1 - k ** (ages - 1)) / (1 - k**9))[:, None]
    shares = np.diff(norm.cdf(np.arange(201), 10 + 90 * grown, 2.5 + 22.5 * grown))
    return shares / shares.sum(axis=1, keepdims=True)


def test_a_stochastic_year_with_ageing_error_through_full_keys():
    scenario = load_experiment("ageing-error", {"population.growth.sigma": 0}).scenario(2)
    draws, y, ages = Draws(1, range(1)), 30, np.arange(1, 11)
    truth, data, stock = history(scenario, draws)[""], observe(scenario, draws), scenario.stock
    year_classes = truth.n[y - ages + 1, 0, 0]
    k = 0.95 * (1 + np.interp(year_classes, [20_000, 100_000], [-0.05, 0.05]))
    n = truth.n[y, :, 0]
    spawning = shares_at_length(k, ages) @ (9e-6 * LENGTHS**3 * ogive(30.92, 5.85 / 2))
    assert truth.ssb[y, 0] == pytest.approx(n @ spawning, rel=1e-4)

    catch, catch_weight = np.zeros((2, 10))
    for quarter in range(4):
        p, f = shares_at_length(k, ages + (quarter + 0.5) / 4), {}
        for name, fleet in truth.fleets.items():
            f[name] = fleet.effort[y, 0, 0] / 4 * 0.275 * p * GEARS[name[:-2]]
        z = sum(f.values()).sum(axis=1) + 0.05
        for name, at_length in f.items():
            caught = at_length * (n * (1 - np.exp(-z)) / z)[:, None]
            matrix = np.array(stock.ageing[stock.fleets[name].ageing].matrix)
            key = (caught / np.maximum(caught.sum(axis=0), 1e-300)).T @ matrix
            read = key * caught.sum(axis=0)[:, None]
            with np.errstate(invalid="ignore"):
                mean_length = LENGTHS @ read / read.sum(axis=0)
            catch += read.sum(axis=0)
            catch_weight += np.nan_to_num(read.sum(axis=0) * 9e-6 * mean_length**3)
        n = n * np.exp(-z)
    np.testing.assert_allclose(truth.survivors[y, :, 0], n, rtol=1e-4)
    np.testing.assert_allclose(data.catch_n[y - 10, :, 0], catch, rtol=1e-4)
    np.testing.assert_allclose(data.biology.catch_wt[y - 10, :, 0], catch_weight / catch, rtol=1e-4)


def test_a_k_of_one_is_linear_growth():
    growth = {"length": [10, 100], "sd": [1, 5], "k": 1}
    truth = history(
        load_experiment("ageing-error", {"population.growth": growth}).scenario(0), None
    )[""]
    np.testing.assert_allclose(truth.lengths.in_stock[0, :, 0], np.arange(10, 101, 10), rtol=1e-5)


@pytest.mark.parametrize(
    ("study", "key", "value", "message"),
    [
        ("ageing-error", "population.growth.length", [50, 10], "should have 0 < first <= last"),
        ("ageing-error", "population.maturity.l75", 3, "should be above l50"),
        ("ageing-error", "population.length_step", 0.001, "should give 2 to 2000 classes"),
        ("ageing-error", "fleets.trawl_a.weight", 1, "follows from length"),
        ("quickstart", "fleets.trawl.gear", {"l50": 1, "l75": 2}, "selects by length"),
    ],
)
def test_mistakes_name_their_key(study, key, value, message):
    with pytest.raises(InputError, match=f"{key}: {message}"):
        load_experiment(study, {key: value})
