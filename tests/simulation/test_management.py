"""ICES's rules, banking and borrowing, a lag for each series, and the shortcut."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcfish
from mcfish import InputError
from mcfish.assessment.registry import ESTIMATORS
from mcfish.numerics.random import Draws
from mcfish.plugins import registry
from mcfish.simulation import realise
from tests.studies import NOISY, realised, small, truth_of

LOOP = {
    "population.years": [2001, 2020],
    "assessment.fbar_ages": [3, 5],
    "loop": {"first_year": 2013, "last_tac": "catch"},
    "advice.f": 0.25,
}
PERFECT = LOOP | {"assessment.method": "perfect"}
SHORTCUT = LOOP | {"assessment.method": "shortcut"}
FIRST = 12
SSB = float(truth_of().ssb[-1, 0])
"""In equilibrium, and so on 1 January of the loop's first year too."""


def under(rule, changes=None):
    """The truth, which a forecast from perfect knowledge foretells."""
    return realised(PERFECT | {"advice": rule} | (changes or {})).true


@pytest.mark.parametrize(
    ("below", "trigger", "share"),
    [
        ({"ssb": 1.1 * SSB, "share": 0.25}, 2, 0.25),
        ({"ssb": 0.9 * SSB, "share": 0.25}, 2, 0.5),
        ({"ssb": 1.1 * SSB, "least_share": 0.25}, 2, 0.5),
        ({"ssb": 1.1 * SSB, "least_share": 0.25}, 10, 0.25),
        ({"ssb": 0.9 * SSB, "least_share": 0.25}, 10, 0.1),
    ],
)
def test_rules_b_and_c_differ_from_a_only_below_their_limit(below, trigger, share):
    true = under({"rule": "hockey_stick", "f": 0.4, "trigger": trigger * SSB, "below": below})
    assert true.fbar[FIRST, 0] == pytest.approx(0.4 * share)


def ices(f, trigger, b_lim):
    return {"rule": "ices", "f": f, "trigger": trigger, "b_lim": b_lim}


def test_the_ices_rule_lowers_f_until_the_forecast_leaves_blim():
    assert under(ices(0.3, 2 * SSB, 0.5 * SSB)).fbar[FIRST, 0] == pytest.approx(0.15)
    rebuilding = under(ices(0.4, SSB / 2, 1.15 * SSB))
    assert 0 < rebuilding.fbar[FIRST, 0] < 0.4  # fished, though it is below Blim
    assert rebuilding.ssb[FIRST + 1, 0] == pytest.approx(1.15 * SSB)
    closed = under(ices(0.4, SSB / 2, 2 * SSB))
    assert closed.fbar[FIRST, 0] == 0
    assert closed.ssb[FIRST + 1, 0] < 2 * SSB
    assert closed.fbar[-1, 0] > 0


def test_the_ices_rule_looks_at_other_years_if_spawning_is_later():
    late = {"population.f_before_spawning": 0.7, "population.m_before_spawning": 0.7}
    true = under(ices(0.4, 2 * SSB, 0), late)
    np.testing.assert_allclose(true.fbar[FIRST:], 0.4 * true.ssb[FIRST - 1 : -1] / (2 * SSB))
    b_lim = 1.1 * float(true.ssb[FIRST - 1, 0])
    assert under(ices(0.4, 0, b_lim), late).ssb[FIRST, 0] == pytest.approx(b_lim)


def test_the_ices_rule_treats_each_replicate_alone():
    scenario = small(LOOP | NOISY | {"advice": ices(0.5, SSB, 0.95 * SSB)}).scenario(0)
    together = realise(scenario, Draws(3, range(6)))[""].by_year["advised_catch"]
    alone = realise(scenario, Draws(3, range(4, 5)))[""].by_year["advised_catch"]
    np.testing.assert_array_equal(together[:, 4:5], alone)


def catches(changes):
    by_year = realised(PERFECT | changes).by_year
    return (by_year[name][FIRST:, 0] for name in ("advised_catch", "realised_catch"))


@settings(max_examples=8)
@given(st.lists(st.floats(-0.3, 0.3), min_size=1, max_size=3), st.integers(1, 3))
def test_each_transfer_is_settled_in_the_next_year(shares, interval):
    tac, catch = catches({"loop.transfers.shares": shares, "loop.interval": interval})
    moved = np.resize(shares, len(tac)) * tac
    np.testing.assert_allclose(catch, tac + moved - np.append(0, moved[:-1]))


def test_the_forecast_knows_of_transfers():
    result = realised(PERFECT | {"loop.transfers.shares": [-0.1, 0.1]})
    true, tac = result.true, result.by_year["advised_catch"]
    f = 0.25 * np.array([0.2, 0.6, 1, 1, 1, 1])[:, None]
    at_target = true.n * f / (f + 0.2) * -np.expm1(-f - 0.2) * true.biology.catch_wt
    np.testing.assert_allclose(tac[FIRST:], at_target.sum(axis=1)[FIRST:])


@pytest.mark.parametrize(
    ("keys", "first_share"),
    [
        ({"above": 1.01 * SSB}, 0),
        ({"above": 0.99 * SSB}, -0.1),
        ({"safe_ssb": 1.01 * SSB}, -0.1),  # it is above that a year later
        ({"safe_ssb": 1.01 * SSB, "safe_f": 0.2}, 0),
        ({"safe_ssb": 0.99 * SSB, "safe_f": 0.2}, -0.1),
        ({"safe_ssb": 2 * SSB}, 0),
    ],
)
def test_transfers_are_suspended_where_the_stock_is_low(keys, first_share):
    tac, catch = catches({"loop.transfers": keys})
    assert catch[0] == pytest.approx(tac[0] * (1 + first_share))


def test_a_debt_that_the_tac_cannot_cover_is_carried_on():
    rule = {"advice": {"rule": "constant_catch", "catch": 100}}
    _, catch = catches(rule | {"loop.transfers.shares": [1, -0.5, 0, 0, 0, 0, 0, 0]})
    np.testing.assert_allclose(catch[:4], [200, 0, 100, 100], atol=1e-9)


def test_the_last_catch_is_taken_and_the_last_f_is_forecast():
    result = realised(PERFECT | {"loop.last_catch": 300})
    assert result.by_year["realised_catch"][FIRST - 1, 0] == pytest.approx(300)
    assert result.true.fbar[FIRST, 0] == pytest.approx(0.25)
    step = {"fleets.trawl.f": {"shape": "step", "from": 0.4, "to": 0.8, "year": 2011}}
    last, mean = (
        realised(PERFECT | step | {"loop.intermediate": each}).true.fbar[FIRST, 0]
        for each in ("last_f", "current_f")
    )
    assert last == pytest.approx(0.25)
    assert mean > 0.27


@pytest.fixture
def given_data(monkeypatch):
    """What each XSA fit was given, copied at the time."""
    seen, xsa = [], ESTIMATORS["xsa"]

    def fit(data, *others):
        indices = tuple(replace(index, values=index.values.copy()) for index in data.indices)
        seen.append(replace(data, indices=indices))
        return xsa.fit(data, *others)

    monkeypatch.setitem(ESTIMATORS, "xsa", replace(xsa, fit=fit))
    return seen


SURVEYS = {"surveys": {"spring": {"timing": 0.25, "lead": 1}, "autumn": {}, "slow": {"lead": -2}}}


@pytest.mark.parametrize(
    ("loop", "leads"),
    [
        ({}, [1] * 9 + [0]),
        ({"loop.lag": 1}, [0] * 9),
        ({"loop.last_tac": "none"}, [0] + [1] * 7 + [0]),
        ({"loop.lag": 3, "surveys.spring.lead": 9}, [2] * 9 + [1, 0]),
    ],
)
def test_each_series_has_its_own_lag_and_none_reaches_the_tac_year(given_data, loop, leads):
    true = realised(LOOP | SURVEYS | loop).true
    ahead = [[index.years[-1] - data.years[-1] for index in data.indices] for data in given_data]
    assert ahead == [[lead, 0, -2] for lead in leads]
    for data in given_data:
        assert len(data.catch_n) == len(data.biology.m) == len(data.years)
        # With the F that the TAC brought, and not the scheduled one.
        alive = (true.n * np.exp(-0.25 * (true.f + 0.2)))[: len(data.indices[0].years)]
        np.testing.assert_allclose(data.indices[0].values, alive)


@pytest.mark.parametrize("method", ["sam", "shortcut"])
def test_a_tac_follows_the_early_survey_and_nothing_later(method):
    def tacs(lead, boom):
        recruits = {"shape": "top_hat", "inside": 1e4, "outside": 1e3, "years": [boom, boom]}
        changes = {"population.recruitment.recruits": recruits, "fleets.trawl.cv": 0.1}
        own = {"assessment.next_year": bool(lead)} if method == "shortcut" else {}
        changes |= {"assessment.method": method, "surveys.spring.lead": lead, **own}
        return realised(LOOP | NOISY | changes).by_year["advised_catch"][FIRST:, 0]

    for lead in (0, 1):
        early, late = tacs(lead, 2016), tacs(lead, 2020)
        blind = 2018 - lead - 2013
        np.testing.assert_array_equal(early[:blind], late[:blind])
        assert early[blind] > 1.2 * late[blind]


def test_later_biology_is_told_as_the_means_of_a_period(given_data):
    noisy = {"population.m": {"shape": "constant", "value": 0.2, "noise": {"sigma": 0.2}}}
    told = {"biology": {"mean_period": [2008, 2010], "known_until": 2011}}
    true = realised(LOOP | noisy | told, 2).true.biology.m
    shortcut = realised(SHORTCUT | noisy | told, 2).estimate
    for m in (given_data[-1].biology.m, shortcut.biology.m):
        np.testing.assert_array_equal(m[:11], true[:11])
        np.testing.assert_allclose(m[11:], np.broadcast_to(true[7:10].mean(axis=0), m[11:].shape))


def test_the_shortcut_has_the_error_that_it_is_given():
    keys = {"assessment.sigma": 0.2, "assessment.ar1": 0.6, "assessment.bias": 1.1}
    result = realised(SHORTCUT | keys, 2000)
    errors = np.log(result.by_year["ssb_est"] / result.true.ssb)[FIRST:]
    assert errors.mean() == pytest.approx(np.log(1.1), abs=0.01)
    assert errors.std() == pytest.approx(0.2, abs=0.006)
    assert np.corrcoef(errors[1:].ravel(), errors[:-1].ravel())[0, 1] == pytest.approx(
        0.6, abs=0.03
    )
    assert np.ptp(np.log(result.estimate.n / result.true.n)[-1], axis=0).max() < 1e-12


@pytest.mark.parametrize("next_year", [False, True])
def test_a_shortcut_without_error_is_perfect_knowledge(next_year):
    exact = realised(SHORTCUT | {"assessment.sigma": 0, "assessment.next_year": next_year})
    np.testing.assert_allclose(exact.true.fbar[FIRST:], 0.25)


def test_a_users_own_shortcut_is_the_one_that_is_used(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})

    @mcfish.estimator
    def shortcut(stock, level=7.0):
        shape = stock.tables["catch_n"].shape
        return {"n": np.full(shape, level), "f": np.full(shape, 0.3)}

    assert (realised({"assessment": {"method": "shortcut", "level": 9}}).estimate.n == 9).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"advice": {"rule": "hockey_stick", "below": {}}}, "needs share or least_share"),
        ({"loop.transfers.shares": [10]}, "loop.transfers.shares"),
        ({"biology.mean_period": [1990, 1995]}, "biology.mean_period"),
        ({"biology": {"mean_period": [2008, 2015], "known_until": 2012}}, "2015 or later"),
        ({"population.recruitment.errors": 2}, "should be a list"),
        ({"population.recruitment": {"recruits": 9, "errors": [1], "cv": 1}}, "cannot go with"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        small(LOOP | changes).scenario(0)


def test_resampled_recruits_are_the_listed_ones_with_their_smoothing():
    def errors(**keys):
        table = {"recruits": 1000, "errors": [0.01, 1, 100], **keys}
        return np.log(truth_of({"population.recruitment": table}, 1000).n[:, 0] / 1000)

    taken, counts = np.unique(errors().round(9), return_counts=True)
    np.testing.assert_allclose(np.exp(taken), [0.01, 1, 100])
    np.testing.assert_allclose(counts, 4000, rtol=0.05)
    assert (errors(smoothing=0.3) - errors()).std() == pytest.approx(0.3, rel=0.03)
