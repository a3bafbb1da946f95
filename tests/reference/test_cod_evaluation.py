"""North Sea cod against the results that ICES WKNSMSE (2019) published."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish.core.schedules import Scope
from mcfish.numerics.random import Draws
from mcfish.simulation.observer import Observer
from mcfish.study.load import load_experiment
from tests.reference.cod_evaluation import AS_PUBLISHED, cod_study, published, statistics
from tests.studies import world_of

SHORTCUT = {"assessment.method": "shortcut"}


@pytest.fixture(scope="module")
def folder(reference):
    return reference / "mse" / "cod_wknsmse"


@pytest.fixture(scope="module")
def study(folder):
    with warnings.catch_warnings(action="ignore", category=mcfish.InputWarning):
        return cod_study(folder)


@pytest.fixture(scope="module")
def in_r(folder):
    """The R package's fit."""
    return pd.read_csv(folder / "fit.csv", index_col="name")


def outcome(study, changes):
    result = world_of(study, changes, 1000)[""]
    return statistics(result.true.years, result.true.ssb, result.by_year["realised_catch"])


def test_without_fishing_the_stock_grows_as_published(study, folder):
    found, wanted = (
        outcome(study, AS_PUBLISHED | SHORTCUT | {"advice.f": 0}),
        published(folder, "F0"),
    )
    for period, within in (("short", 0.04), ("medium", 0.025), ("long", 0.025)):
        name = f"ssb_median_{period}"
        assert found[name] == pytest.approx(wanted[name], rel=within)
    assert found["risk3_short"] == pytest.approx(wanted["risk3_short"], abs=0.04)


def test_the_shortcut_gives_the_catch_and_ssb_of_the_best_rule(study, folder):
    found, wanted = outcome(study, AS_PUBLISHED | SHORTCUT), published(folder, "A")
    for name in ("catch_median_long", "ssb_median_long"):
        assert found[name] == pytest.approx(wanted[name], rel=0.05)


def test_the_shortcuts_error_is_that_of_the_peels(study, folder):
    own = study.document["assessment"]["shortcut"]
    assert own["next_year"]
    # The study's values are from an older version of SAM.
    assert (own["sigma"], own["ar1"]) == pytest.approx((0.1066, 0.2506), abs=0.01)


def test_the_year_after_the_catch_has_the_drawn_states_of_the_fit(study, in_r):
    true = world_of(study, SHORTCUT, 1000)[""].true
    logs, wanted = np.log(true.n[true.years.index(2018)]), in_r.filter(like="logN_2018", axis=0)
    np.testing.assert_array_less(abs(logs.mean(axis=1) - wanted["estimate"]), 0.12 * wanted["se"])
    np.testing.assert_allclose(logs.std(axis=1), wanted["se"], rtol=0.08)


def test_each_history_has_its_own_observation_errors(study, in_r):
    stock = load_experiment(study).scenario(0).stock
    whole = Scope(stock.population.years, stock.population.ages, Draws(1, range(1000)))
    survey = stock.surveys["IBTS_Q3"]
    for sigma, keys in (
        (stock.fleets["catch"].sigma.on(whole), [0, 1, 2, 2, 2, 2]),
        (survey.sigma.on(survey.own_scope(whole)), [5, 6, 6, 6]),
    ):
        logs, wanted = np.log(sigma[-1]), in_r.loc[[f"logSdLogObs_{key}" for key in keys]]
        np.testing.assert_allclose(logs.mean(axis=1), wanted["estimate"], atol=0.03)
        np.testing.assert_allclose(logs.std(axis=1), wanted["se"], rtol=0.08)


def test_the_first_fit_in_the_loop_is_the_real_one_and_is_made_once(study, in_r, monkeypatch):
    given, data = [], Observer.data
    monkeypatch.setattr(Observer, "data", lambda *a: given.append(data(*a)) or given[-1])
    result = world_of(study, {"population.years": [1963, 2020]}, 3)[""]
    assert [each.catch_n.shape[-1] for each in given] == [1, 3, 3, 3]
    assert [index.years[-1] for index in given[0].indices] == [2018, 2017]
    recruits = result.by_year["recruits_est"][result.true.years.index(2017)]
    np.testing.assert_allclose(np.log(recruits), in_r["estimate"]["logN_2017_1"], atol=2e-3)
