"""Years without catch, and stocks that collapse: no missing value may travel from them."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mcfish
from mcfish.advice.points.stock_recruit import FITS, fit_curve, median_survival
from mcfish.assessment.estimator import estimate_from
from mcfish.assessment.registry import ESTIMATORS
from mcfish.core.records import Status
from mcfish.core.replicates import data_of_one
from mcfish.formats import write_data
from tests.studies import NOISY, data_of, realised, small, world_of

INPUTS = Path(__file__).parent / "inputs"
CLOSURE = tomllib.loads((INPUTS / "closure.toml").read_text()) | {"grid": {}}
LOOP = {"population.years": [2001, 2020], "loop.first_year": 2013}
PERFECT = LOOP | {"assessment.method": "perfect"}


@pytest.mark.parametrize("method", ["xsa", "sca", "ica", "perfect"])
@pytest.mark.parametrize(("limit", "lag"), [(100_000, 1), (100_000, 2), (300_000, 2)])
def test_no_fishery_stays_shut_on_a_recovered_stock(method, limit, lag):
    rule = {"advice.close_below": limit, "advice.trigger": max(limit, 150_000), "loop.lag": lag}
    result = world_of(CLOSURE, rule | {"assessment.method": method}, 50)[""]
    closed, ssb = result.by_year["advised_catch"][25:] == 0, result.true.ssb[25:]
    assert closed.any(axis=0).sum() > 40
    assert not closed[-8:].all(axis=0).any()
    assert not result.by_year["fallback"][25:].any()
    assert np.median((result.by_year["ssb_est"][25:] / ssb)[closed]) == pytest.approx(1, abs=0.1)


def closed_for(years):
    f = [0.2, 0.3, 0.5, 0.7, 0.8, 0.8, 0.7, 0.5, 0.4, 0.4, 0.4, 0.4] + [0] * years
    return {"population.years": [2001, 2012 + years], "fleets.trawl.f": f}


@pytest.mark.parametrize("method", ["xsa", "sca", "ica"])
@pytest.mark.parametrize("years", [1, 3, 7])
def test_exact_data_give_the_true_ssb_through_a_closure(method, years):
    own = {"assessment.xsa": {"qage": 3, "shk_ages": 2, "maxit": 2000, "vpa": True}}
    own |= {"assessment.sca.selectivity": "free", "assessment.method": method}
    result = realised(closed_for(years) | own)
    assert result.estimate.status == Status.CONVERGED
    np.testing.assert_allclose(result.estimate.ssb, result.true.ssb, rtol=2e-3)


def test_ica_lengthens_its_separable_years_for_the_replicates_that_need_it():
    data, settings = data_of(NOISY | closed_for(7), 3), small({"assessment.method": "ica"})
    catch = np.array(np.broadcast_to(data.catch_n, (19, 6, 3)))
    catch[12:, :, 1] = catch[11, :, 1] / 100
    data, settings = replace(data, catch_n=catch), settings.scenario(0).stock.assessment
    together = ESTIMATORS["ica"].fit(data, settings, True)
    for at, years in enumerate([13, 6, 13]):
        longer = settings.model_copy(update={"separable_years": years})
        alone = ESTIMATORS["ica"].fit(data_of_one(data, at), longer, True)
        np.testing.assert_array_equal(together.n[..., at], alone.n[..., 0])
    assert np.isfinite(together.ssb).all()


def test_old_ages_without_catch_leave_the_ssb_that_flxsa_gives():
    """The figures are those of FLXSA 2.6.6.9001 with the same settings."""
    own = {"shk_ages": 2, "qage": 3, "maxit": 200}
    with pytest.warns(mcfish.InputWarning) as caught:
        fit = mcfish.assess(INPUTS / "uncaught/index.txt", **own)
        forecast = mcfish.forecast(INPUTS / "uncaught/index.txt", "xsa", {"replicates": 20}, **own)
    assert "only the fish that enter it" in " ".join(str(each.message) for each in caught)
    years = [2003, 2004, 2013, 2014]
    np.testing.assert_allclose(fit["ssb"].sel(year=years), [13726, 12902, 21987, 17964], atol=0.5)
    np.testing.assert_allclose(fit["n"].sel(year=years[1::2], age=6), [858.76308, 3261.74298])
    assert forecast.attrs["b_lim"] == fit["ssb"].min()


@pytest.mark.filterwarnings("ignore::mcfish.InputWarning", "ignore::mcfish.FitWarning")
def test_north_sea_cod_has_an_ssb_in_every_year(reference):
    fit = mcfish.assess(reference / "files/lowestoft/cod_north_sea")
    assert (fit["f"].isel(age=-1) == 0).sum() > 30
    assert (fit["ssb"] > 0).all()


def test_a_fit_with_a_gap_has_failed():
    data, (n, f) = data_of(NOISY, 2), np.ones((2, 12, 6, 2))
    n[3, 5, 1] = np.nan
    ended = {"status": np.ones(2), "iterations": np.ones(2), "survivors": n[-1].copy()}
    settings, none = small().scenario(0).stock.assessment, {"details": {}, "statistics": {}}
    fit = estimate_from(data, settings, n=n, f=f, log_se={}, **ended, **none)
    assert fit.status.tolist() == [Status.CONVERGED, Status.FAILED]


def tacs(changes):
    return realised(changes).by_year["advised_catch"][12:, 0]


def test_a_limit_on_change_holds_where_there_is_no_forecast_ssb():
    @mcfish.estimator(structure="biomass")
    def without_curve(stock):
        years = stock.tables["catch_n"].sizes["year"]
        return {"biomass": np.full(years, 5000.0), "f": np.full(years, 0.1)}

    @mcfish.harvest_rule
    def doubling(situation):
        return {"catch": 2 * (situation.last_tac or 50)}

    own = {"assessment.method": "without_curve", "loop.last_tac": "none", "loop.lag": 1}
    found = tacs(LOOP | own | {"advice": {"rule": "doubling", "max_increase": 0.1}})
    np.testing.assert_allclose(found[:3], [100, 110, 121])


def test_a_point_that_does_not_exist_opens_no_closure_and_skips_no_row():
    # With M this high, yield per recruit has no peak.
    flat = PERFECT | {"population.m": 1.5, "population.weight": 1}
    stick = {"rule": "hockey_stick", "f": "fmax", "trigger": 1e9, "close_below": 1e9}
    assert not tacs(flat | {"advice": stick}).any()
    rows = [{"ssb": 0, "f": "fmax"}, {"f": 0.01}]
    result = realised(flat | {"advice": {"rule": "steps", "steps": rows}})
    assert result.by_year["fallback"][12:].all()
    rows[0]["ssb"] = 1e9
    result = realised(flat | {"advice": {"rule": "steps", "steps": rows}})
    np.testing.assert_allclose(result.true.fbar[12:], 0.01)


def test_a_stock_that_cannot_replace_itself_has_an_fmsy_of_zero():
    alpha = {"shape": "step", "from": 1000, "to": 1, "year": 2008}
    curve = {"population.recruitment": {"model": "beverton_holt", "alpha": alpha, "beta": 500}}
    result = realised(PERFECT | curve | {"advice.f": "fmsy"})
    assert not result.by_year["advised_catch"][12:].any()
    assert not result.by_year["fallback"][12:].any()


@pytest.mark.parametrize("model", FITS)
def test_pairs_with_a_zero_are_left_out_of_curves(model):
    rng = np.random.default_rng(1)
    ssb = rng.uniform(100, 2000, (25, 4))
    recruits = 900 * ssb / (300 + ssb) * rng.lognormal(0, 0.3, ssb.shape)
    more = [np.vstack([[[a] * 4], x, [[b] * 4]]) for x, a, b in ((ssb, 0, 50), (recruits, 7, 0))]
    with np.errstate(all="ignore"):
        found = fit_curve(model, *more).parameters
    np.testing.assert_allclose(found, fit_curve(model, ssb, recruits).parameters, rtol=1e-9)
    np.testing.assert_array_equal(median_survival(*more), np.median(recruits / ssb, axis=0))


@pytest.mark.parametrize("replaced", [0, 2])
def test_a_year_class_that_xsa_cannot_see_does_not_empty_the_forecast(replaced):
    blind = {"surveys.spring.ages": [2, 5], "assessment": {"qage": 3, "shk_ages": 2, "maxit": 500}}
    result = realised(closed_for(1) | blind | {"advice": {"f": 0.2, "replace_recruits": replaced}})
    assert result.estimate.recruits[-1] == 0
    advice = result.from_estimate.advice
    assert advice.forecast.recruits == pytest.approx(1000, rel=0.03)
    if replaced:
        assert advice.tac == pytest.approx(result.from_truth.advice.tac, rel=0.03)


def test_a_stock_that_was_never_fished_gets_a_tac():
    opens = {"fleets.trawl.f": {"shape": "step", "from": 0, "to": 0.4, "year": 2013}}
    assert (tacs(PERFECT | opens | {"advice.f": 0.2}) > 0).all()


def test_a_forecast_after_a_closure_says_that_current_f_is_zero(tmp_path):
    path = write_data(data_of(NOISY | closed_for(3)), tmp_path, "Closed")
    with pytest.warns(mcfish.InputWarning) as caught:
        found = mcfish.forecast(path, "sca", {"replicates": 20, "catches": [300]})
    assert "current F is zero" in " ".join(str(each.message) for each in caught)
    assert found["option_catch"][-1] == pytest.approx(300)
    assert np.isfinite(found["option_next_ssb"]).all()
