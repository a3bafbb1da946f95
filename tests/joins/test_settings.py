"""A setting means the same wherever it is given."""

import numpy as np
import pytest

import mcfish
from mcfish.study.load import load_experiment
from tests.studies import SMALL, data_of, realised, small, world_of

TWO = SMALL | {"stocks": {"a": {}, "b": {}}}


def maxits(study, changes=None):
    scenarios = load_experiment(study, changes).scenarios
    return [[stock.assessment.maxit for stock in one.stocks.values()] for one in scenarios]


@pytest.mark.parametrize("written", [{"method": "xsa", "maxit": 7}, {"maxit": 7}])
def test_a_stock_with_another_method_does_not_take_the_first_ones_keys(written):
    study, sca = TWO | {"assessment": written}, {"assessment": {"method": "sca"}}
    assert maxits(study, {"stocks.a.assessment.method": "sca"}) == [[200, 7]]
    assert maxits(study, {"stocks.*.assessment.method": "sca"}) == [[200, 200]]
    assert maxits(study | {"stocks": {"a": sca, "b": {}}}) == [[200, 7]]
    factor = {"set": "stocks.a.assessment.method", "values": ["xsa", "sca"]}
    assert maxits(study, {"grid.method": factor}) == [[7, 7], [200, 7]]


def test_a_stocks_own_keys_stay_with_its_method_too():
    study = TWO | {"stocks": {"a": {"assessment": {"maxit": 7}}, "b": {}}}
    assert maxits(study, {"assessment.method": "sca"}) == [[200, 200]]
    assert maxits(study, {"stocks.a.assessment.method": "sca"}) == [[200, 30]]


@pytest.mark.parametrize("other", ["sca", "ica"])
def test_keys_at_the_top_serve_stocks_that_all_name_their_methods(other):
    stocks = {name: {"assessment": {"method": m}} for name, m in (("a", "sca"), ("b", other))}
    assert maxits(SMALL | {"assessment": {"maxit": 7}, "stocks": stocks}) == [[7, 7]]


def test_each_stock_has_its_own_error_in_the_assumed_m():
    m = {"shape": "constant", "value": 0.2, "noise": {"sigma": 0.2}}
    a, b = (each.data.biology.m for each in world_of(TWO, {"assessment.m": m}, 50).values())
    assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.06  # 3,600 pairs


@pytest.mark.parametrize(
    "shape",
    [
        {"shape": "ramp", "from": 0.2, "to": 0.4},
        {"shape": "drift", "from": 0.2, "rate": 0.05},
        {"by_age": {"shape": "ramp", "from": 0.6, "to": 0.2}},
    ],
)
def test_a_shape_is_the_same_in_the_population_and_in_a_narrowed_assessment(shape):
    narrowed = {"assessment": {"first_year": 2003, "last_year": 2009, "ages": [2, 5], "m": shape}}
    result = realised({"population.m": shape} | narrowed)
    assumed = result.data.biology.m[..., 0]
    np.testing.assert_array_equal(assumed, data_of({"population.m": shape}).biology.m[2:9, 1:5, 0])


def test_a_list_of_m_may_cover_the_assessed_years_and_ages_alone():
    table = np.linspace(0.1, 0.5, 40).reshape(10, 4)
    narrowed = {"assessment": {"last_year": 2010, "plus_group": 4, "m": table.tolist()}}
    np.testing.assert_array_equal(data_of(narrowed).biology.m[..., 0], table)
    with pytest.raises(mcfish.InputError, match="m: has 3 values, but ages 1-4 need 4"):
        small(narrowed | {"assessment.m": [0.1, 0.2, 0.3]})
