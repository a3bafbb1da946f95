import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mcfish
from mcfish import InputError
from mcfish.assessment.registry import ESTIMATORS
from mcfish.core.records import Status
from mcfish.numerics.random import Draws
from mcfish.population.operating_model import OperatingModel
from mcfish.simulation import realise
from mcfish.study.load import load_experiment
from tests.studies import NOISY, SMALL, assert_same_bits, realised, small, world_of

LOOP = {
    "population.years": [2001, 2020],
    "assessment.fbar_ages": [3, 5],
    "loop.first_year": 2013,
    "advice.f": 0.25,
}
PERFECT = LOOP | {"assessment.method": "perfect"}
FIRST = 12


def series(result, name):
    return result.by_year[name][FIRST:, 0]


@pytest.mark.parametrize("lag", [1, 2, 4])
def test_with_perfect_knowledge_the_target_is_met_from_the_first_year(lag):
    result = realised(PERFECT | {"loop.lag": lag})
    np.testing.assert_allclose(result.true.fbar[:, 0], [0.4] * 12 + [0.25] * 8)
    np.testing.assert_allclose(series(result, "realised_catch"), series(result, "advised_catch"))


def test_fishing_at_fmsy_gives_f_over_fmsy_of_one_and_leads_to_bmsy():
    changes = {
        "population.years": [2001, 2120],
        "population.recruitment": {"model": "beverton_holt", "alpha": 1e3, "beta": 500},
        "population.f_before_spawning": 0.4,
        "advice.f": "fmsy",
        "reference_points.report": ["fmsy", "bmsy"],
    }
    result = realised(PERFECT | changes)
    points = result.from_truth.status
    assert result.true.fbar[-1] / points["fmsy"] == pytest.approx(1, abs=1e-8)
    assert result.true.ssb[-1] / points["bmsy"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("tac", "f", "catch", "capped"), [(500, 0.786547, 500, 0), (2000, 3, 899.285, 1), (0, 0, 0, 0)]
)
def test_a_tac_becomes_f_up_to_the_cap(tac, f, catch, capped):
    stock = {"population.weight": 1, "fleets.trawl.selectivity": [1, 0, 0, 0, 0, 0]}
    rule = {"advice": {"rule": "constant_catch", "catch": tac, "max_f": 3}}
    result = realised(PERFECT | stock | rule | {"assessment.fbar_ages": [1, 1]})
    found = (
        result.true.fbar[FIRST, 0],
        *(series(result, n)[0] for n in ("realised_catch", "capped")),
    )
    assert found == pytest.approx((f, catch, capped), rel=1e-6)
    assert series(result, "advised_catch")[0] == tac
    if capped:
        assert result.true.n[FIRST + 1, 1, 0] == pytest.approx(40.762, abs=1e-3)


@pytest.mark.parametrize("fault", [{"loop.implementation": 1.25}, {"fleets.trawl.reported": 0.8}])
def test_overshoot_and_hidden_catch_come_on_top_of_the_tac(fault):
    result = realised(PERFECT | fault)
    np.testing.assert_allclose(
        series(result, "realised_catch"), 1.25 * series(result, "advised_catch")
    )


@pytest.mark.parametrize("fails_in", [2012, 2015])
def test_when_a_fit_fails_the_last_tac_stands_and_is_counted(monkeypatch, fails_in):
    xsa = ESTIMATORS["xsa"]

    def fit(data, settings, diagnostics):
        found = xsa.fit(data, settings, diagnostics)
        failed = data.years[-1] == fails_in
        return replace(found, status=np.full(1, Status.FAILED, np.uint8)) if failed else found

    monkeypatch.setitem(ESTIMATORS, "xsa", replace(xsa, fit=fit))
    result, at = realised(LOOP | {"loop.lag": 1}), fails_in - 2012
    tacs = [result.by_year["realised_catch"][FIRST - 1, 0], *series(result, "advised_catch")]
    assert np.flatnonzero(series(result, "fallback")).tolist() == [at]
    assert np.flatnonzero(np.diff(tacs) == 0).tolist() == [at]


def test_between_assessments_the_tac_stands():
    result = realised(LOOP | NOISY | {"loop.interval": 3, "loop.lag": 1})
    assert (np.flatnonzero(result.by_year["fit_status"]) + 2001).tolist() == [2012, 2015, 2018]
    assert np.flatnonzero(np.diff(series(result, "advised_catch"))).tolist() == [2, 5]


def test_limits_on_tac_change_hold_only_above_their_ssb():
    noisy = PERFECT | NOISY | {"population.recruitment.sigma": 1}
    limits = {"advice.max_increase": 0.05, "advice.max_decrease": 0.1, "loop.last_tac": "none"}

    def changes(extra):
        tacs = realised(noisy | extra, 50).by_year["advised_catch"][FIRST:]
        return tacs[1:] / tacs[:-1]

    assert (changes(limits).min(), changes(limits).max()) == pytest.approx((0.9, 1.05))
    np.testing.assert_array_equal(changes(limits | {"advice.limits_above": 1e9}), changes({}))


def first_f(advice):
    return realised(PERFECT | {"advice": advice}).true.fbar[FIRST, 0]


def test_the_hockey_stick_and_the_table_of_steps():
    ssb = realised(PERFECT).true.ssb[FIRST, 0]
    stick = {"rule": "hockey_stick", "f": 0.3}
    assert first_f(stick | {"trigger": ssb / 2}) == pytest.approx(0.3)
    assert first_f(stick | {"trigger": ssb * 2}) == pytest.approx(0.15)
    assert first_f(stick | {"trigger": ssb * 2, "close_below": ssb * 1.1}) == 0
    for scale, f in ((0.5, 0.3), (1.5, 0.2), (3, 0.05)):
        rows = [{"ssb": ssb * scale, "f": 0.3}, {"ssb": ssb * scale / 2, "f": 0.2}, {"f": 0.05}]
        assert first_f({"rule": "steps", "steps": rows}) == pytest.approx(f)


@pytest.mark.parametrize("method", ["xsa", "sca", "ica", "perfect"])
def test_no_decision_uses_later_data(method):
    def tacs(later):
        def sigma(value):
            return {"shape": "step", "from": value, "to": later, "year": 2016}

        noise = {"population.recruitment.sigma": sigma(0.5), "surveys.spring.sigma": sigma(0.3)}
        return realised(LOOP | noise | {"assessment.method": method}, 5).by_year["advised_catch"][
            FIRST:
        ]

    # The data of 2016 first bear on the TAC of 2018.
    assert (tacs(0.2) != tacs(0.9)).all(axis=1).tolist() == [False] * 5 + [True] * 3
    np.testing.assert_array_equal(tacs(0.2)[:5], tacs(0.9)[:5])


def test_each_estimate_is_from_the_assessment_that_ends_in_its_year():
    looped = realised(LOOP | NOISY, 3).by_year["ssb_est"]
    assert np.isnan(looped[: FIRST - 1]).all()
    np.testing.assert_array_equal(looped[FIRST - 1], realised(NOISY, 3).estimate.ssb[-1])


def test_methods_run_in_the_loop_with_the_same_bits_in_any_block(tmp_path):
    methods = {"grid.method": {"set": "assessment.method", "values": ["xsa", "sca", "ica"]}}
    noise = {"shape": "constant", "value": 1, "noise": {"cv": 0.1}}
    methods["assessment.xsa"] = {"qage": 3, "shk_ages": 2}  # the ages that are fully selected
    study = small(LOOP | NOISY | methods | {"loop.implementation": noise, "replicates": 20})
    ds = mcfish.run(study, tmp_path / "a", progress=False)
    mcfish.run(study, tmp_path / "b", replicates=9, block_size=7, progress=False)
    mcfish.run(study, tmp_path / "b", progress=False)
    assert_same_bits(tmp_path / "a", tmp_path / "b")
    f = ds["fbar_true"].sel(year=slice(2015, 2020)).load().median(["replicate", "year"])
    np.testing.assert_allclose(f, 0.25, rtol=0.25)


def test_the_loop_runs_on_lengths_areas_and_the_precautionary_rule(tmp_path):
    changes = {"loop.first_year": 38, "population.areas": {"a": {"migration": {"b": 0.2}}, "b": {}}}
    ds = mcfish.run("ageing-error", tmp_path / "a", replicates=4, changes=changes, progress=False)
    looped = ds.sel(year=slice(38, 40))
    np.testing.assert_allclose(looped["realised_catch"], looped["advised_catch"])
    assert looped["advised_catch"].notnull().all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loop.first_year": 2030}, "loop.first_year: should be in 2002-2020"),
        ({"loop.first_year": 2003}, "loop.first_year: leaves too little"),
        ({"advice": False}, "advice: missing; a closed loop needs a harvest rule"),
        ({"assessment.years": [2001, 2018]}, "assessment.years: should run to 2020"),
        ({"advice.rule": "hockey"}, "did you mean 'hockey_stick'"),
    ],
)
def test_mistakes_name_their_key(changes, message):
    with pytest.raises(InputError, match=message):
        small(LOOP | changes)


def test_the_limit_for_risk_does_not_sink_with_the_stock():
    result = realised(PERFECT | {"advice.f": 2, "reference_points": {}})
    assert result.from_truth.status["b_lim"] == pytest.approx(result.true.ssb[0])
    assert result.true.ssb[-1] < result.true.ssb[0] / 2


def test_a_year_in_which_no_fleet_could_take_the_tac_is_refused():
    closure = {"shape": "step", "from": 0.4, "to": 0, "year": 2016}
    for key in ("f", "reported"):
        with pytest.raises(InputError, match="fleets: none has any F with recorded catch in 2016"):
            small(LOOP | {f"fleets.trawl.{key}": closure})


def test_a_scenario_without_a_loop_is_summarised_beside_one_with(cli):
    levels = {"open": {"loop": False}, "closed": {}}
    mcfish.run(small(LOOP | NOISY | {"grid.loop_on": levels}), "a", replicates=3, progress=False)
    errors = cli("summary", "a")[1].partition("have no loop")[2]
    assert re.search(r"open +3 ", errors)


def test_the_closed_form_of_the_catch_gives_the_f_that_trials_of_the_population_do(monkeypatch):
    second = {"f": 0.1, "selectivity": [1, 1, 0.5, 0.2, 0, 0], "discards": 0.3, "weight": 2}
    stocks = {
        "stocks": {"north": {}, "south": {"fleets": {"seine": second}, "population": {"m": 0.3}}},
        "mixing.availability.south.north": 0.25,
        "advice": {"rule": "constant_catch", "catch": 800, "max_f": 0.8},
    }
    direct = world_of(SMALL, PERFECT | NOISY | stocks, 20)
    monkeypatch.setattr(OperatingModel, "follows_baranov", False)
    for name, tried in world_of(SMALL, PERFECT | NOISY | stocks, 20).items():
        np.testing.assert_allclose(direct[name].true.f, tried.true.f, rtol=1e-10)
        np.testing.assert_array_equal(direct[name].by_year["capped"], tried.by_year["capped"])
        assert 0 < tried.by_year["capped"][FIRST:].mean() < 1


@pytest.mark.parametrize(("lag", "interval"), [(1, 1), (2, 1), (3, 1), (2, 3)])
def test_each_assessment_makes_one_decision(lag, interval):
    asked = []

    @mcfish.harvest_rule
    def rising(situation):
        asked.append((int(situation.fit["year"][-1]), situation.year))
        return {"catch": 1.1 * situation.last_tac}

    loop = {"loop.lag": lag, "loop.interval": interval, "loop.last_tac": 100}
    result = realised(PERFECT | loop | {"advice": {"rule": "rising"}})
    assert asked == [(year - lag, year) for year in range(2013, 2021, interval)]
    steps = np.arange(8) // interval + 1
    np.testing.assert_allclose(series(result, "advised_catch"), 100 * 1.1**steps)


@pytest.mark.parametrize("last_tac", [5000, "catch"])
def test_the_tac_in_force_limits_the_first(last_tac):
    cut = {"advice.f": 0.01, "advice.max_decrease": 0.2, "loop.last_tac": last_tac}
    result = realised(PERFECT | cut)
    before = result.by_year["realised_catch"][FIRST - 1, 0] if last_tac == "catch" else last_tac
    assert series(result, "advised_catch")[0] == pytest.approx(0.8 * before)


def test_limits_without_a_tac_in_force_are_pointed_out():
    with pytest.warns(mcfish.InputWarning, match="do not bind the first TAC.*loop.last_tac"):
        small(PERFECT | {"advice.max_decrease": 0.2})


@pytest.mark.parametrize("lag", [2, 3])
def test_without_a_tac_in_force_the_first_decision_holds_up_to_its_own_year(lag):
    asked = []

    @mcfish.harvest_rule
    def growing(situation):
        asked.append(int(situation.fit["year"][-1]))
        return {"catch": 1.1 * (situation.last_tac or 100)}

    result = realised(PERFECT | {"loop.lag": lag, "advice": {"rule": "growing"}})
    assert asked == list(range(2012, 2021 - lag))
    steps = np.maximum(np.arange(8) + 2 - lag, 1)
    np.testing.assert_allclose(series(result, "advised_catch"), 100 * 1.1**steps)


def test_a_replay_starts_each_fit_where_the_run_did(tmp_path):
    study = load_experiment(Path(__file__).parents[1] / "joins/inputs/replay-in-loop.toml")
    stored = mcfish.run(study, tmp_path / "a", progress=False).sel(scenario=0, year=2020).load()
    for at in range(study.replicates):
        draws = Draws(study.seed, range(at, at + 1))
        fit = realise(study.scenario(0), draws, diagnostics=True)[""].estimate
        assert (fit.ssb[-1, 0], fit.status[0]) == (stored["ssb_est"][at], stored["status"][at])
