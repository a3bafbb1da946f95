import math

import numpy as np
import pytest

from mcfish.core.schedules import ByAge, Scope
from mcfish.core.settings import SettingError, Settings, parse
from mcfish.numerics.random import Draws

YEARS, AGES = range(2000, 2005), range(1, 5)


class Table(Settings):
    x: ByAge


def evaluate(schedule, replicates=0, years=YEARS):
    draws = Draws(1, range(replicates)) if replicates else None
    return parse(Table, {"x": schedule}).x.on(Scope(years, AGES, draws))


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        (0.3, [0.3] * 5),
        ({"by_year": [1, 2, 3, 4, 5]}, [1, 2, 3, 4, 5]),
        ({"shape": "ramp", "from": 1, "to": 3}, [1, 1.5, 2, 2.5, 3]),
        ({"shape": "ramp", "from": 1, "to": 3, "years": [2001, 2003]}, [1, 1, 2, 3, 3]),
        ({"shape": "step", "from": 1, "to": 3, "year": 2003}, [1, 1, 1, 3, 3]),
        ({"shape": "top_hat", "inside": 2, "outside": 1, "years": [2001, 2002]}, [1, 2, 2, 1, 1]),
        ({"shape": "drift", "rate": 0.1, "year": 2002}, [1, 1, 1, 1.1, 1.21]),
    ],
)
def test_shapes_over_years(schedule, expected):
    np.testing.assert_allclose(evaluate(schedule)[..., 0], np.tile(expected, (4, 1)).T)


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ([1, 2, 3, 4], [1, 2, 3, 4]),
        ({"shape": "step", "from": 0, "to": 1, "age": 3}, [0, 0, 1, 1]),
        ({"shape": "logistic", "a50": 2, "a95": 3}, [0.05, 0.5, 0.95, 361 / 362]),
        (
            {"shape": "dome", "peak": 2, "sd_left": 1, "sd_right": 2},
            np.exp([-0.5, 0, -0.125, -0.5]),
        ),
        (
            {"shape": "von_bertalanffy", "w_inf": 8, "k": math.log(2)},
            [1, 8 * 0.75**3, 8 * 0.875**3, 8 * 0.9375**3],
        ),
    ],
)
def test_shapes_over_ages(schedule, expected):
    np.testing.assert_allclose(evaluate(schedule)[..., 0], np.tile(expected, (5, 1)))


def test_a_product_is_an_age_vector_times_a_year_vector():
    values = evaluate({"by_age": [1, 2, 3, 4], "by_year": {"shape": "ramp", "from": 1, "to": 5}})
    np.testing.assert_allclose(values[..., 0], np.outer([1, 2, 3, 4, 5], [1, 2, 3, 4]))


def noisy(**noise):
    return evaluate({"shape": "constant", "value": 1, "noise": noise}, replicates=20_000)


@pytest.mark.parametrize(
    ("corrected", "mean", "median"), [(False, 1.197217, 1), (True, 1, 0.83527)]
)
def test_bias_correction_is_explicit(corrected, mean, median):
    values = noisy(sigma=0.6, bias_correction=corrected)
    assert values.mean() == pytest.approx(mean, abs=4 * values.std() / math.sqrt(values.size))
    assert np.median(values) == pytest.approx(median, rel=0.005)


def test_a_cv_is_that_of_the_values_not_their_logarithms():
    values = noisy(cv=0.8)
    assert values.std() / values.mean() == pytest.approx(0.8, rel=0.015)


def test_autocorrelated_noise_is_stationary():
    errors = np.log(noisy(sigma=0.5, ar1=0.7)).reshape(5, -1)
    np.testing.assert_allclose(errors.std(axis=1), 0.5, rtol=0.01)
    np.testing.assert_allclose(np.corrcoef(errors)[0], 0.7 ** np.arange(5), atol=0.015)


def test_normal_noise_by_year_is_shared_by_the_ages():
    values = noisy(sigma=0.1, distribution="normal", over="year")
    assert (values == values[:, :1]).all()
    assert values.std() == pytest.approx(0.1, rel=0.01)


def test_a_random_walk_spreads_as_the_root_of_time():
    walk = np.log(evaluate({"shape": "random_walk", "from": 1, "sigma": 0.2}, 20_000)[:, 0])
    np.testing.assert_allclose(walk.std(axis=1), 0.2 * np.sqrt(np.arange(5)), rtol=0.02)


def test_a_draw_belongs_to_its_year_whatever_the_span():
    schedule = {"shape": "constant", "value": 1, "noise": {"sigma": 0.3}}
    longer = evaluate(schedule, 3, range(1990, 2010))
    np.testing.assert_array_equal(evaluate(schedule, 3), longer[10:15])


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ([1, 2, 3], "has 3 values, but ages 1-4 need 4"),
        ([1, 2, 3, 4, 5], "by_year"),
        (-1, "at least 0, not -1"),
        ("0.2", "should be a number"),
        ({"shape": "logistc"}, "did you mean 'logistic'"),
        ({"shape": "logistic", "a50": 2, "a95": 2}, "x.a95: should differ"),
        ({"shape": "ramp", "from": 1}, "x.to: missing"),
    ],
)
def test_mistakes_name_their_key(schedule, message):
    with pytest.raises(SettingError, match=message):
        evaluate(schedule)


def test_a_list_for_some_years_holds_its_end_values():
    values = evaluate({"shape": "list", "years": [2001, 2002], "values": [1, 2]})
    assert values[:, 0, 0].tolist() == [1, 1, 2, 2, 2]


def test_resampling_draws_whole_rows_with_equal_chance():
    schedule = {"shape": "resample", "values": [[0, 0, 1, 1], [0, 1, 1, 2], [0, 2, 1, 3]]}
    values = evaluate(schedule, 6000)
    np.testing.assert_array_equal(values[:, 3], values[:, 1] + 1)
    np.testing.assert_allclose(np.bincount(values[:, 1].ravel().astype(int)), 10_000, rtol=0.03)
    assert evaluate(schedule)[0, :, 0].tolist() == [0, 1, 1, 2]


def test_modes_give_their_covariance():
    modes = np.array([[0.3, 0.1, 0, -0.2], [0, 0.2, 0.1, 0.1]])
    schedule = {"shape": "uncertain", "value": 2, "modes": modes.tolist(), "source": "fit"}
    logs = np.log(evaluate(schedule, 20_000) / 2)
    assert (logs == logs[0]).all()
    np.testing.assert_allclose(np.cov(logs[0]), modes.T @ modes, atol=0.002)
