"""Indices in weight, correlated errors and real values, against their formulas."""

import numpy as np
import pytest

from mcfish.errors import InputError
from tests.studies import data_of, small, truth_of

SPAWNING = {"population.f_before_spawning": 0.3, "population.m_before_spawning": 0.4}
SPAWNING |= {"assessment.method": "perfect"}
WORLD = SPAWNING | {"fleets.trawl.weight": [1, 2, 3, 4, 5, 6], "population.recruitment.sigma": 0.5}


@pytest.mark.parametrize("measure", ["ssb", "biomass", "exploitable", "catch"])
def test_an_index_in_weight(measure):
    survey = {"measure": measure, "ages": [2, 5], "q": 3, "power": 0.5, "timing": 0.25}
    truth, data = (make(WORLD | {"surveys.spring": survey}) for make in (truth_of, data_of))
    n, f, own = truth.n, truth.f, truth.biology
    each = {
        "ssb": own.stock_wt * own.maturity * np.exp(-0.3 * f - 0.4 * 0.2),
        "biomass": own.stock_wt * np.exp(-0.25 * (f + 0.2)),
        "exploitable": own.catch_wt * f / f.sum(axis=1, keepdims=True) * np.exp(-(f + 0.2) / 2),
        "catch": own.catch_wt * truth.fleets["trawl"].catch_n / n,
    }[measure]
    assert data.indices[0].ages is None
    np.testing.assert_allclose(data.indices[0].values[:, 0], 3 * (n * each)[:, 1:5].sum(1) ** 0.5)


def test_errors_can_be_an_ar1_over_ages():
    own = {"surveys.spring.sigma": 1, "surveys.spring.age_correlation": -0.6}
    errors = np.log(data_of(own, 1000).indices[0].values / data_of().indices[0].values)
    errors = errors.swapaxes(0, 1).reshape(6, -1)
    wanted = (-0.6) ** np.abs(np.subtract.outer(range(6), range(6)))
    np.testing.assert_allclose(np.cov(errors), wanted, atol=0.04)


def test_observed_values_replace_simulated_ones_and_below_zero_is_missing():
    own = {"observed": [5, 4, -1, 0, 1, 1], "observed_until": 2003}
    real, made = data_of({f"fleets.trawl.{key}": own[key] for key in own}), data_of()
    np.testing.assert_array_equal(real.catch_n[:3, :, 0], [[5, 4, np.nan, 0, 1, 1]] * 3)
    np.testing.assert_array_equal(real.catch_n[3:], made.catch_n[3:])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"age_correlation": [[1, 0.5], [0.5, 1]]}, "has 2 rows, but ages 1-6 need 6"),
        ({"age_correlation": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"age_correlation": [[1, 0.5], [0.4, 1]]}, "should be symmetric"),
        ({"observed": 1}, "needs both observed and observed_until"),
        ({"measure": "ssb", "kind": "age"}, "cannot go with an index by age"),
        ({"first_year": 1990}, "1990 is outside the population's years"),
        ({"q": {"shape": "constant", "value": 1, "draws": "q"}}, r"the study has no \[draws\]"),
        ({"q": {"shape": "history", "years": [2005, 2012], "values": 1}}, "leave out 2001"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=rf"surveys\.spring.*{message}"):
        small({"surveys.spring": keys})
