"""Every registered method through every consumer. A new method needs no change here."""

import html
import tomllib

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish.advice.rules.registry import RULES
from mcfish.assessment.registry import ESTIMATORS
from mcfish.core.records import Status
from mcfish.core.replicates import data_of_one
from mcfish.formats import write_data
from mcfish.numerics.random import Draws
from mcfish.simulation import realise
from mcfish.study.conditioning.stocks import condition
from mcfish.study.load import load_experiment
from tests.joins.stock import SIGMA, F, study_for

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcfish.InputWarning", "ignore::mcfish.FitWarning"),
]
SETS = 8


@pytest.fixture(scope="module", params=list(ESTIMATORS))
def method(request):
    return request.param


def first_of(study, replicates):
    return realise(study.scenario(0), Draws(study.seed, range(replicates)))[""]


@pytest.fixture(scope="module")
def simulated(method):
    return first_of(study_for(method), SETS)


@pytest.fixture(scope="module")
def files(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stocks")
    return [
        write_data(data_of_one(simulated.data, at), folder / f"{at}", "Made") for at in range(SETS)
    ]


@pytest.fixture(scope="module")
def own(method):
    """The settings that the study gives the method, as `assess` takes them."""
    return study_for(method).document["assessment"].get(method, {})


def flags(own, prefix=""):
    return [word for key, value in own.items() for word in ("--set", f"{prefix}{key}={value}")]


def test_assess_gives_the_fit_of_the_study_which_is_near_the_truth(method, simulated, files, own):
    fits = [mcfish.assess(path, method, **own) for path in files]
    found = np.array([fit["biomass"] for fit in fits]).T
    np.testing.assert_allclose(found, simulated.estimate.biomass, rtol=2e-3)
    assert np.median(found / simulated.true.biomass) == pytest.approx(1, abs=0.15)
    assert all(np.isfinite(fit[["ssb", "fbar"]].to_array()).all() for fit in fits)


def test_a_self_test_recovers_the_sigma_and_the_catchability(method, files, own):
    changes = {"assessment": own | {"method": method}}
    spreads, levels = [], []
    for path in files:
        stock = mcfish.read_stock(path)
        study = condition(stock, changes | {"assessment.method": method})
        perfect = load_experiment(study, {"assessment": {"method": "perfect"}})
        drawn = first_of(perfect, 100).data.indices[0].values
        logs = np.log(np.where(drawn > 0, drawn, np.nan))
        spreads.append(np.sqrt(np.nanmean(logs.var(axis=-1))))
        survey = study.document["surveys"]["spring"]
        levels.append(np.median(np.array(survey["q"])[np.array(survey["q"]) > 0]))
    # Residuals are somewhat smaller than errors, and a method may take some error for process.
    assert np.mean(spreads) == pytest.approx(SIGMA, rel=0.25)
    assert np.median(levels) == pytest.approx(0.01, rel=0.25)


def test_stress_ranks_hidden_catch_and_reports(method, files, own, cli, tmp_path):
    words = ["--method", method, *flags(own, "assessment."), "--set", "diagnostics.peels=1"]
    words += ["--usual-sizes", "--set", "reference_points.b_lim=bloss"]
    status, out, err = cli("stress", files[0], "-o", "out", "--replicates", 4, *words)
    assert status == 0, err
    ds = mcfish.open_results("out/results.zarr").sel(year=2020).load()
    assert (ds["status"] < Status.FAILED).mean() > 0.9
    fitted = ds["status"] == Status.CONVERGED
    for name in ("biomass_est", "fbar_est", "tac_est", "tac_true"):
        assert np.isfinite(ds[name].values[fitted]).all(), name
    assert "Unreported catch" in out
    assert "Unreported catch" in (tmp_path / "out/report.html").read_text()


def test_peels_are_fits_to_fewer_years(method, files, own):
    peels = mcfish.diagnostics.retrospective(files[0], method, peels=2, **own)
    shorter = mcfish.assess(files[0], method, **own, last_year=2018)
    np.testing.assert_allclose(peels["ssb"].sel(peel=2).dropna("year"), shorter["ssb"], rtol=1e-6)
    assert np.isfinite(peels["rho_ssb"])


def test_a_forecast_takes_the_catch_asked_for_and_says_what_it_leaves_out(method, files, own):
    fit = mcfish.assess(files[0], method, **own)
    catch, resampled = 0.1 * fit["biomass"][-1].item(), ESTIMATORS[method].log_residuals
    options = {"replicates": 20, "catches": [catch], "start": "bootstrap" if resampled else "fit"}
    found = mcfish.forecast(files[0], method, options, **own)
    assert found["option_catch"][-1] == pytest.approx(catch)
    assert np.isfinite(found[["ssb", "catch", "ssb_risk", "option_ssb_risk"]].to_array()).all()
    assert ("error in the assessment" in found.attrs["risk_leaves_out"]) != resampled


def test_reference_points_are_found_or_the_reason_is_given(method, simulated, files, own):
    options = {"replicates": 32, "simulated_years": 60, "b_lim": "bloss"}
    if simulated.estimate.structure != "age":
        with pytest.raises(mcfish.InputError, match="need numbers and F at age"):
            mcfish.reference_points(files[0], method, options, **own)
        return
    points = mcfish.reference_points(files[0], method, options, **own)
    assert 0 < points.fmsy_lower <= points.fmsy <= points.fmsy_upper
    assert 0 < points.b_lim < points.b_pa <= points.msy_btrigger


def limit_for(method):
    return float(0.6 * first_of(study_for(method, {"fleets.trawl.f": 0}), 1).true.ssb.mean())


def closing(method, rule):
    """A rule that must close the overfished stock for some years, and then open it."""
    limit = limit_for(method)
    advice = {
        "constant_f": {"f": 0.1},
        "constant_catch": {"catch": limit / 50},
        "hockey_stick": {"f": 0.1, "trigger": limit, "close_below": limit},
        "ices": {"f": 0.1, "trigger": limit, "b_lim": limit},
        "steps": {"steps": [{"ssb": limit, "f": 0.1}, {"f": 0}]},
        "precautionary": {"least_share": 0},
    }[rule]
    changes = {"advice": advice | {"rule": rule}, "loop.first_year": 2008}
    if rule == "precautionary":
        changes["reference_points"] = {"b_lim": limit, "b_pa": 1.01 * limit, "f_pa": 0.1}
    elif rule.startswith("constant"):  # these never close, and so follow a closure
        changes["fleets.trawl.f"] = [*F[:12], *[0] * 5, *F[17:]]
    return study_for(method, changes)


@pytest.mark.parametrize("rule", RULES)
def test_a_closed_fishery_opens_again(method, rule):
    result = first_of(closing(method, rule), 4)
    by_year = {name: values[17:] for name, values in result.by_year.items()}
    assert (result.true.fbar == 0).any(axis=0).all()
    opened = (by_year["advised_catch"][-6:] > 1).any(axis=0)
    # Data that say little can hide a recovery from a method, but not as a rule.
    assert (opened | (by_year["ssb_est"][-8:] < limit_for(method)).all(axis=0)).all()
    assert opened.mean() > 0.5
    assert not by_year["fallback"].any()
    for name in ("biomass_est", "fbar_est", "advised_catch"):
        assert np.isfinite(by_year[name]).all(), name


def test_a_loop_is_replayed_bit_for_bit_and_reported(method, cli, tmp_path):
    ds = mcfish.run(
        closing(method, "hockey_stick"), "loop.zarr", replicates=4, progress=False
    ).load()
    status, _, err = cli("replay", "loop.zarr", "--scenario", 0, "--replicate", 3, "-o", "again")
    assert status == 0, err
    study = closing(method, "hockey_stick")
    again = realise(study.scenario(0), Draws(study.seed, range(3, 4)), diagnostics=True)[""]
    stored = ds.sel(scenario=0, replicate=3, year=2020)
    assert again.estimate.biomass[-1, 0] == stored["biomass_est"]
    assert again.estimate.status[0] == stored["status"]
    written = pd.read_csv(tmp_path / "again/fit/summary.csv")
    assert written["biomass"].iloc[-1] == pytest.approx(stored["biomass_est"].item(), rel=1e-6)
    assert cli("report", "loop.zarr", "-o", "loop.html")[0] == 0
    assert "nan" not in html.unescape((tmp_path / "loop.html").read_text()).lower().split()


def test_the_report_of_a_fit_is_written(method, files, own, cli, tmp_path):
    status, _, err = cli(
        "assess", files[0], "--method", method, *flags(own), "--retro", 1, "-o", "a"
    )
    assert status == 0, err
    assert "Mohn" in (tmp_path / "a/report.html").read_text()
    assert method in str(tomllib.loads((tmp_path / "a/settings.toml").read_text()))
