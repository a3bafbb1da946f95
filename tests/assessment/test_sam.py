"""SAM's gradient, its blocks and refits, its draws, and its settings."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcfish
from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.sam.data import Problem
from mcfish.assessment.sam.settings import SamSettings
from mcfish.assessment.selection import peel
from mcfish.core.records import Status
from mcfish.core.replicates import data_of_some
from mcfish.fits import Fit
from mcfish.numerics.random import Draws
from mcfish.simulation import realise
from mcfish.study.load import load_experiment

SAM, PEERS = ESTIMATORS["sam"], Path(__file__).parents[1] / "peers"
NONE = [-1] * 6


@pytest.fixture(scope="module")
def fitted():
    return Fit.read(PEERS / "stock", "sam", {"fbar_ages": [3, 5]})


@pytest.fixture(scope="module")
def block(fitted):
    """The stock with more noise, and with gaps that differ between replicates."""
    rng, data = np.random.default_rng(1), fitted.data

    def noisy(values):
        drawn = values * rng.lognormal(0, 0.15, (*values.shape[:2], 21))
        drawn[2:][rng.random(drawn[2:].shape) < 0.03] = np.nan
        return drawn

    indices = tuple(replace(index, values=noisy(index.values)) for index in data.indices)
    return replace(data, catch_n=noisy(data.catch_n), indices=indices)


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(PEERS / "stock", tmp_path / "data")
    return tmp_path / "data"


def on_or_off(rows):
    return st.sampled_from([None, rows])


options = st.fixed_dictionaries(
    {
        "corFlag": st.integers(0, 3),
        "stockRecruitmentModelCode": st.sampled_from([0, 1, 2, 3, 61]),
        "keyBiomassTreat": st.sampled_from([[-1, -1, -1, code] for code in (0, 1, 2, 5)]),
        "obsCorStruct": st.lists(st.sampled_from(["ID", "AR", "US"]), min_size=4, max_size=4),
        "keyCorObs": st.just([[0, 0, 1, 1, 1], [2, 2, 2, 3, -1], [4, 4, 4, -1, -1], NONE[1:]]),
        "keyQpow": on_or_off([NONE, [0, 0, -1, -1, -1, -1], NONE, [1, *NONE[1:]]]),
        "predVarObsLink": on_or_off([[0] * 6, [1] * 6, NONE, NONE]),
        "keyLogFsta": on_or_off([[-1, 0, 1, 1, 2, 2]]),
        "maxAgePlusGroup": on_or_off([1, 1, 1, 0]),
        "weights": st.sampled_from([[], [[2010, 2, 3, 2.0], [2011, 1, 4, 0.5]]]),
        "fixVarToWeight": st.integers(0, 1),
    }
)


@settings(max_examples=40)
@given(options=options, seed=st.integers(0, 99))
def test_the_gradient_is_that_of_the_likelihood(fitted, options, seed):
    problem = Problem(
        fitted.data, SamSettings(**{k: v for k, v in options.items() if v is not None})
    )
    start, rng, step = problem.starts()[0], np.random.default_rng(seed), 1e-6
    here = start.parameters + rng.normal(0, 0.03, start.parameters.shape)
    directions = rng.normal(size=(3, here.size))
    points = np.vstack([here, here + step * directions, here - step * directions])
    jobs = problem.likelihood(
        np.zeros(7, int), points, start.states.repeat(7, 0), np.full(7, 1e-16)
    )
    differences = (jobs.nll[1:4] - jobs.nll[4:]) / (2 * step)
    assert np.isfinite(differences).all()
    np.testing.assert_allclose(directions @ jobs.gradient[0], differences, rtol=1e-5, atol=1e-4)


def test_a_replicate_has_the_same_bits_in_any_block(block):
    own = SamSettings(obsCorStruct=["ID", "AR", "ID", "ID"], keyCorObs=[[0] * 5] * 4)

    def fits(data):
        first = SAM.fit(peel(data, 1), own, False)
        return first, SAM.refit(data, own, first, False)

    whole = fits(block)
    assert (whole[1].status == Status.CONVERGED).all()
    for chosen in ([20], [3, 4, 17]):
        for of_all, of_some in zip(whole, fits(data_of_some(block, chosen)), strict=True):
            for pick in (lambda fit: fit.n, lambda fit: fit.f, lambda fit: fit.log_se["ssb"]):
                np.testing.assert_array_equal(pick(of_all)[..., chosen], pick(of_some))


def test_a_refit_is_quick_and_near_a_fit_from_scratch(block):
    own = SamSettings()
    before, cold = SAM.fit(peel(block, 1), own, False), SAM.fit(block, own, False)
    warm = SAM.refit(block, own, before, False)
    assert np.median(warm.iterations) < np.median(cold.iterations) / 4
    np.testing.assert_allclose(warm.ssb, cold.ssb, rtol=2e-3)
    assert np.isnan(warm.log_se["ssb"]).all()
    checked = SAM.refit(block, SamSettings(refit_se=True), before, False)
    np.testing.assert_allclose(checked.log_se["ssb"], cold.log_se["ssb"], rtol=1e-3)


def test_a_replicate_that_cannot_be_fitted_fails_alone(block):
    some = data_of_some(block, [0, 1, 2, 3])
    some.catch_n[..., 1] = 0
    for index in some.indices:
        index.values[..., 2] = np.nan
    fit = SAM.fit(some, SamSettings(), False)
    assert fit.status.tolist() == [Status.CONVERGED, Status.FAILED, Status.FAILED, Status.CONVERGED]
    assert np.isfinite(fit.log_se["ssb"][:, [0, 3]]).all() and np.isnan(fit.ssb[:, 1:3]).all()


def test_a_search_that_is_cut_short_says_so(fitted):
    fit = SAM.fit(fitted.data, SamSettings(maxit=2), False)
    assert fit.status[0] == Status.ITERATION_LIMIT


@pytest.mark.parametrize("start", [{"transfIRARdist": 6}, {"logSdLogN": [0, -12]}, {"logFpar": 3}])
def test_the_search_leaves_a_plateau_or_a_poor_start(fitted, start):
    own = {"obsCorStruct": ["ID", "AR", "ID", "ID"], "keyCorObs": [[0] * 5] * 4}
    usual, other = (SAM.fit(fitted.data, SamSettings(**own, start=x), False) for x in ({}, start))
    assert other.status[0] == Status.CONVERGED
    assert other.statistics["nll"].values == pytest.approx(usual.statistics["nll"].values, abs=1e-6)


def test_joint_draws_have_the_standard_errors_of_the_fit(fitted):
    data, own, fit = fitted.data, fitted.settings, fitted.estimate
    normals = Draws(1, range(4000)).normal("x", range(1), range(SAM.count_parameters(data, own)))
    drawn = SAM.draw(data, own, fit, normals[0])
    for name in ("n", "f", "ssb", "fbar"):
        spread = np.log(getattr(drawn, name)).std(axis=-1)
        np.testing.assert_allclose(spread, fit.log_se[name][..., 0], rtol=0.06)


def test_a_forecast_starts_from_the_year_that_only_a_survey_covers(fitted):
    options = {"replicates": 200, "multipliers": [0]}
    forecast = mcfish.forecast(fitted.stock, "sam", options, fbar_ages=[3, 5])
    recruits = forecast["recruits"].sel(year=2025, percentile=50).item()
    assert recruits == pytest.approx(fitted.estimate.whole.recruits[-1, 0], rel=0.06)


@pytest.mark.parametrize("place", ["data", "data/conf", "conf", "."])
def test_model_cfg_is_found_where_groups_keep_it(folder, place):
    (folder.parent / place).mkdir(exist_ok=True)
    (folder.parent / place / "model.cfg").write_bytes(b"\xef\xbb\xbf$corFlag\r\n 0 # none\r\n")
    assert mcfish.read_stock(folder).settings["sam"]["corFlag"] == 0


@pytest.mark.filterwarnings("ignore::mcfish.InputWarning", "ignore::mcfish.FitWarning")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("$corFlag\n two", "line 3: 'two' is not a number"),
        ("$corFlag\n4", "line 2: corFlag: mcfish's SAM lacks 4"),
        ("$corflag\n0", "line 2: corflag: unknown key; did you mean 'corFlag'"),
        ("$fracMixF\n0.1", "line 2: fracMixF: is switched on"),
        ("$matureModel\n1", "line 2: matureModel: is switched on"),
        ('$obsLikelihoodFlag\n"ALN" "LN" "LN" "LN"', 'line 2: obsLikelihoodFlag: .* lacks "ALN"'),
        ("$keyVarObs\n0 0 0 0 0 0\n1 1 1", "line 4: this row of .keyVarObs has 3 values"),
        (
            "$keyVarObs\n0 0 0 0 0 0\n1 1 1 1 1 1",
            "line 2: keyVarObs: is for 2 fleets, but there are 4",
        ),
        ("$keyLogFsta" + "\n0 1 2 3 4 4" * 4, "line 2: keyLogFsta: .* several catch fleets"),
        ("$maxAge\n9", "line 2: .maxAge is 9, but the catch has ages 2-7"),
        ("$corFlag\n1\n$corFlag\n2", "line 4: .corFlag is given a second time"),
    ],
)
def test_a_faulty_model_cfg_names_its_line_and_stops_no_other_method(folder, text, message):
    (folder / "model.cfg").write_text(f"# settings\n{text}\n")
    stock = mcfish.read_stock(folder)
    with pytest.raises(mcfish.InputError, match=f"model.cfg, {message}"):
        mcfish.assess(stock, "sam")
    assert np.isfinite(mcfish.assess(stock, "xsa")["ssb"]).all()


def test_weights_and_fixed_values_read_as_a_spreadsheet_saves_them(folder):
    (folder / "weights.csv").write_text("Weights;;;\nYear;Fleet;Age;Weight\n2010;2;3;0,5\n;;;\n")
    (folder / "start.csv").write_text(
        '"","name","index","value","fixed"\n"1","logSdLogN",1,-2,TRUE\n'
    )
    fit = mcfish.assess(folder, "sam", fbar_ages=[3, 5])
    given = {"weights": [[2010, 2, 3, 0.5]], "fixed": {"logSdLogN": {"1": -2}}}
    assert fit["nll"] == mcfish.assess(PEERS / "stock", "sam", fbar_ages=[3, 5], **given)["nll"]
    assert fit["parameters"].sel(parameter="logSdLogN_1") == -2


@pytest.mark.filterwarnings("ignore::mcfish.InputWarning")
def test_keys_follow_their_fleets_and_ages_when_data_are_left_out(folder):
    keys = {"keyVarObs": [[0, 1, 1, 1, 1, 1], [2] * 6, [3, 4, 4, 4, 4, 4], [5] * 6]}
    rows = "\n".join(" ".join(map(str, row)) for row in keys["keyVarObs"])
    (folder / "model.cfg").write_text(f"$minAge\n2\n$maxAge\n7\n$keyVarObs\n{rows}\n")
    chosen = {"fleets": ["autumn"], "plus_group": 6}
    by_hand = mcfish.assess(
        PEERS / "stock", "sam", keyVarObs=[[0, 1, 1, 1, 1], [2, 3, 3, 3, 3]], **chosen
    )
    assert mcfish.assess(folder, "sam", **chosen)["nll"] == by_hand["nll"]


def test_the_command_reports_what_sam_adds(cli, folder):
    forecast = "forecast.targets=[{fscale=1}, {fval=0.2}]"
    words = "--set", "fbar_ages=[3,5]", "--set", forecast, "--leave-out", "--retro", 2, "-o", "fit"
    status, printed, warned = cli("assess", folder, "--method", "sam", *words)
    assert (status, warned) == (0, "")
    assert "Negative log likelihood: 121.242" in printed
    page = Path("fit/report.html").read_text()
    for part in (
        "One-step-ahead",
        "One index left out",
        "Forecast",
        "logSdLogObs_0",
        "--leave-out",
    ):
        assert part in page
    assert (
        Path("fit/parameters_se.csv").read_text().startswith("parameter,parameters_se\nlogFpar_0")
    )


def test_exact_catches_and_survival_give_a_fit_with_collapsed_variances():
    """The likelihood then has no maximum, and only the penalty holds the search."""
    study = load_experiment(
        "quickstart", {"grid": {}, "surveys.autumn.cv": 0.1, "assessment": {"method": "sam"}}
    )
    found = realise(study.scenario(0), Draws(1, range(8)))[""]
    assert (found.estimate.status == Status.CONVERGED).all()
    assert (found.estimate.statistics["collapsed"].values >= 2).all()
    np.testing.assert_allclose(found.estimate.ssb[-1], found.true.ssb[-1], rtol=0.15)
