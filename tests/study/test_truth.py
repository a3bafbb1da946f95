"""Conditioning: the truth is the fit, and so are the errors of its data."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import least_squares
from scipy.stats import iqr

import mcfish
from mcfish.assessment.observation_model import IndexModel, ObservationModel
from mcfish.assessment.registry import ESTIMATORS
from mcfish.core.settings import positions
from mcfish.errors import InputError
from mcfish.fits import Fit
from mcfish.formats import Stock
from mcfish.formats.stock import BIOMASS_AGES, index_array
from mcfish.numerics.random import Draws
from mcfish.simulation import observe, realise
from mcfish.simulation.realisation import history
from mcfish.study.conditioning.stocks import condition, fitted_self_test
from mcfish.study.conditioning.truth import with_truth
from mcfish.study.experiment import Experiment
from mcfish.study.load import load_experiment
from tests.studies import assert_same_bits, data_of, truth_of

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.InputWarning", "ignore::mcfish.FitWarning")
YEARS = range(1991, 2021)
WORLD = {
    "population.years": [YEARS[0], YEARS[-1]],
    "population.recruitment": {"recruits": 1e5, "sigma": 0.5, "ar1": 0.6},
    "population.weight.noise": {"sigma": 0.1},
    "population.m.noise": {"sigma": 0.1},
    "fleets.trawl.selectivity.noise": {"sigma": 0.1},
    "fleets.trawl.sigma": 0.15,
    "surveys.spring.sigma": 0.2,
}
XSA = {"assessment.qage": 3, "assessment.shk_ages": 2, "assessment.maxit": 200}


@pytest.fixture
def stock():
    return Stock.of(data_of(WORLD), 0)


def truth_in(study, replicates=1):
    return history(load_experiment(study).scenario(0), Draws(1, range(replicates)))[""]


def data_in(study, replicates=1):
    return observe(load_experiment(study).scenario(0), Draws(1, range(replicates)))


def assert_is_the_fit(truth, fit):
    rows = positions(fit.years, truth.years)
    for name in ("ssb", "n", "f"):
        true, fitted = np.broadcast_arrays(getattr(truth, name)[rows], getattr(fit, name))
        known = np.isfinite(fitted)
        np.testing.assert_allclose(true[known], fitted[known], rtol=1e-6, atol=1e-12, err_msg=name)


def with_own_estimates(stock, n, f):
    """`n` and `f` are (year, age, iteration)."""
    coords = stock.tables["catch_n"].coords
    tables = {
        role: xr.DataArray(values, coords, ("year", "age", "iteration"), attrs={"file": "own.csv"})
        for role, values in (("n", n), ("f", f))
    }
    return replace(stock, tables=stock.tables | tables)


@pytest.mark.parametrize("method", ESTIMATORS)
def test_the_truth_is_the_fit_to_every_real_stock(method, reference):
    """The slower methods take a few of the stocks."""
    folders = [*reference.glob("sam/cases/*/input"), *reference.glob("xsa/cases/*/")]
    folders += [*reference.glob("files/lowestoft/*/"), *reference.glob("shrimp/cases/*/")]
    fitted = 0
    for folder in sorted(folders)[:: 1 if method == "xsa" else 3]:
        try:
            fit = Fit.read(folder, method, {})
        except InputError:
            continue
        study = Experiment({"assessment": {"method": "perfect"}})
        assert_is_the_fit(truth_in(with_truth(study, {"": fit}, draws=False), 2), fit.estimate)
        fitted += 1
        if fitted == 2 and fit.method.estimator.seconds(fit.data, fit.settings) > 0.01:
            break
    assert fitted >= 2


def test_a_plus_group_that_no_survivors_lead_to_is_the_fits(stock):
    real = truth_of(WORLD)
    real.n[10, -2:] = 0
    own = with_own_estimates(stock, real.n, real.f)
    fitted, _, document, _ = fitted_self_test(own, {"conditioning.assessment.method": "given"})
    assert_is_the_fit(truth_in(document), fitted.estimate)


def test_a_higher_m_takes_its_share_of_each_cohort_from_the_fit(stock):
    fitted, _, document, _ = fitted_self_test(stock, XSA)
    truth = truth_in(load_experiment(document, {"population.m.by_year": 1.5}))
    m, n = fitted.estimate.biology.m, fitted.estimate.n
    assert truth.n[12, 2] == pytest.approx(n[12, 2] * np.exp(-0.5 * (m[10, 0] + m[11, 1])), 1e-6)
    assert (truth.n[1:, -1] < n[1:, -1]).all()


def test_a_survey_keeps_the_years_outside_the_taper_and_an_index_of_ssb_is_kept(stock):
    ssb = truth_of(WORLD).ssb[::3]
    values = np.full((len(YEARS), 1), np.nan)
    values[::3] = 0.5 * ssb
    stock.indices["eggs"] = index_array(values, np.ones(30), YEARS, BIOMASS_AGES, (0, 0), "")
    study = condition(stock, XSA | {"assessment.tsrange": 10})
    spring, eggs = data_in(study, 400).indices
    assert (spring.years, eggs.ages) == (YEARS, None)
    assert (spring.values > 0).all()
    np.testing.assert_array_equal(eggs.values[:, 0, 0] > 0, values[:, 0] > 0)
    assert np.log(eggs.values[::3, 0] / (0.5 * ssb)).mean() == pytest.approx(0, abs=0.01)


def test_an_index_without_noise_is_the_one_that_ica_fitted(reference):
    """With a power of SSB, plus groups, and surveys from the year after the catch."""
    stock = mcfish.read_stock(reference / "sam/cases/mackerel_northeast_atlantic/input")
    own = {"assessment.method": "ica", "assessment.catchability": "power"}
    fitted, _, document, _ = fitted_self_test(stock, own)
    data, fit = data_in(load_experiment(document, {"surveys.*.sigma": 0})), fitted.estimate
    details = {name: each.values[..., 0] for name, each in fit.details.items()}
    compared = 0
    for at, (real, made) in enumerate(zip(fitted.data.indices, data.indices, strict=True)):
        years = range(max(real.years.start, fit.years.start), min(real.years.stop, fit.years.stop))
        observed, expected = (i.values[positions(years, i.years), :, 0] for i in (real, made))
        if real.ages is None:
            errors = (details["ssb_residuals"] * details["ssb_q_power"][:, None])[at][:, None]
        else:
            errors = (details["residuals"] * details["q_power"][:, None])[at]
            errors = errors[:, positions(real.ages, fit.ages)]
        errors = errors[positions(years, fit.years)]
        used = np.isfinite(errors)
        np.testing.assert_allclose(observed[used] / expected[used], np.exp(errors[used]), 1e-5)
        compared += used.any()
    assert compared >= 2


def test_each_field_of_an_observation_model_is_simulated(stock, monkeypatch):
    fitted = Fit.read(stock, "sca", {})
    correlation = 0.7 ** np.abs(np.subtract.outer(range(6), range(6)))
    index = IndexModel(
        YEARS, range(1, 4), np.full((30, 3), 2.0), np.full(3, 0.8), np.full((30, 3), 0.3)
    )
    index = replace(index, correlation=correlation[:3, :3], timing=(0.5, 0.5))
    index = replace(index, plus_group=True, power_of_survivors=True)
    reported = np.where(np.arange(30)[:, None] > 20, 0.6, np.ones((30, 6)))
    model = ObservationModel({0: index}, np.full((30, 6), 0.2), correlation, reported)
    monkeypatch.setitem(
        ESTIMATORS, "sca", replace(ESTIMATORS["sca"], observation_model=lambda *_: model)
    )
    fit = replace(fitted.estimate, process_sigma=np.full((6, 1), 0.25))
    study = Experiment({"assessment": {"method": "sca"}, "conditioning": {"future_years": 10}})
    study = with_truth(study, {"": replace(fitted, estimate=fit)}, draws=False)
    data, truth, z = data_in(study, 500), truth_in(study, 500), fit.f + fit.biology.m

    alive = fit.n * np.exp(-z / 2)
    alive = np.concatenate([alive[:, :2], alive[:, 2:].sum(axis=1, keepdims=True)], axis=1)
    caught = reported[..., None] * fit.n * fit.f / z * -np.expm1(-z)
    for values, expected, sigma in (
        (data.indices[0].values, 2 * alive**0.8, 0.3),
        (data.catch_n, caught, 0.2),
    ):
        errors = np.log(values[:30] / expected).swapaxes(0, 1).reshape(values.shape[1], -1)
        wanted = sigma**2 * correlation[: len(errors), : len(errors)]
        np.testing.assert_allclose(errors @ errors.T / errors.shape[1], wanted, atol=sigma**2 / 20)

    assert_is_the_fit(truth, fit)
    survivors = truth.survivors[29:-1]
    process = np.log(truth.n[30:, -1] / survivors[:, -2:].sum(axis=1))
    assert (process.mean(), process.std()) == pytest.approx((0, 0.25), abs=0.012)


def test_later_years_take_their_biology_from_one_recent_year(stock):
    own = {"conditioning.future_years": 20, "conditioning.selectivity_period": [2001, 2003]}
    fitted, _, document, _ = fitted_self_test(stock, XSA | own)
    truth, fit = truth_in(document, 50), fitted.estimate
    assert truth.years == range(1991, 2041)
    assert_is_the_fit(truth, fit)

    def years_taken(later, past):
        gaps = np.abs(later[30:, None] / past[None] - 1).max(axis=2)
        assert gaps.min(axis=1).max() < 1e-6
        return gaps.argmin(axis=1) + YEARS[0]

    of_weight = years_taken(truth.biology.stock_wt, fit.biology.stock_wt)
    np.testing.assert_array_equal(of_weight, years_taken(truth.biology.m, fit.biology.m))
    assert set(of_weight.flat) == set(range(2016, 2021))
    pattern = fit.f / fit.fbar[:, None] * fit.fbar[-1]
    assert set(years_taken(truth.f, pattern).flat) == {2001, 2002, 2003}
    longer = load_experiment(document, {"population.years": [1991, 2050]})
    np.testing.assert_array_equal(truth_in(longer, 50).n[:50], truth.n)
    assert data_in(longer).indices[0].years[-1] == 2050


def test_later_recruits_follow_the_curve_and_the_residuals_of_their_period():
    waves = {"population.recruitment": (1e5 * np.exp(np.cos(np.arange(-29, 1)) / 2)).tolist()}
    stock = Stock.of(data_of(WORLD | waves), 0)
    own = {"future_years": 30, "recruitment": "ricker", "recruit_periods": [[2000, 2020]]}
    fitted, _, document, _ = fitted_self_test(stock, XSA | {"conditioning": own})
    ssb, recruits = fitted.estimate.ssb[8:-1, 0], fitted.estimate.recruits[9:, 0]

    def residuals(p, ssb=ssb, recruits=recruits):
        return np.log(recruits / ssb) - p[0] + p[1] * ssb / 1e5

    best = least_squares(residuals, [0, 0], xtol=1e-14).x
    past, truth = residuals(best), truth_in(document, 1000)
    later = residuals(best, truth.ssb[29:-1], truth.n[30:, 0])
    ar1 = past[1:] @ past[:-1] / (past @ past)
    assert abs(ar1 * past[-1]) > 0.1
    assert later[0].mean() == pytest.approx(ar1 * past[-1], abs=0.04)
    assert later[10:].mean() == pytest.approx(0, abs=0.02)
    assert later[10:].std() == pytest.approx(np.sqrt(past @ past / 19), rel=0.03)
    assert np.corrcoef(later[10:-1].flat, later[11:].flat)[0, 1] == pytest.approx(ar1, abs=0.03)


def test_resampled_residuals_are_those_of_the_curve_with_silvermans_bandwidth(stock):
    own = {"future_years": 5, "residuals": "resampled", "recruitment": "constant"}
    fitted, _, document, _ = fitted_self_test(stock, XSA | {"conditioning": own})
    logs = np.log(fitted.estimate.recruits[1:, 0])
    keys, residuals = document["population"]["recruitment"], logs - logs.mean()
    np.testing.assert_allclose(np.log(keys["errors"]), residuals, atol=1e-7)
    spread = min(residuals.std(ddof=1), iqr(residuals) / 1.34)
    assert keys["smoothing"] == pytest.approx(0.9 * spread * 29**-0.2)
    assert np.log(truth_in(document, 500).n[-1, 0]).std() == pytest.approx(logs.std(), rel=0.15)


def test_the_shortcut_takes_its_error_from_the_peels_unless_it_is_given(stock):
    truth = {"method": "xsa", "qage": 3, "shk_ages": 2, "maxit": 200}
    changes = {"assessment.method": "shortcut", "conditioning.assessment": truth}
    fits = (mcfish.assess(stock, last_year=year, **truth)["ssb"] for year in range(2020, 2009, -1))
    full = next(fits)
    errors = [np.log(ssb[-1] / full.sel(year=ssb["year"][-1])).item() for ssb in fits]
    own = condition(stock, changes).document["assessment"]
    assert own["sigma"] == pytest.approx(np.std(errors, ddof=1), abs=1e-4)
    own = condition(stock, changes | {"assessment.sigma": 0.3}).document["assessment"]
    assert (own["sigma"], own.get("ar1")) == (0.3, None)


def test_a_survey_goes_on_as_it_has_been_going(stock):
    for name, kept in (("ended", slice(20)), ("triennial", slice(1, None, 3))):
        stock.indices[name] = stock.indices["spring"] * np.nan
        stock.indices[name].attrs = stock.indices["spring"].attrs
        stock.indices[name].values[kept] = stock.indices["spring"].values[kept]
    _, ended, triennial = data_in(condition(stock, XSA | {"conditioning.future_years": 9})).indices
    assert ended.years.stop <= YEARS.stop
    seen = np.array(triennial.years)[(triennial.values > 0).all(axis=(1, 2))]
    assert seen.tolist() == list(range(1992, 2030, 3))


PLAN = {
    "conditioning": {"future_years": 4, "draws": 20, "past_data": "real"},
    "assessment": {"method": "xsa", "qage": 3, "shk_ages": 2},
    "loop": {"first_year": 2021},
    "advice": {"rule": "constant_f", "f": 0.3},
}


def test_a_plan_needs_no_biology_and_can_keep_the_real_data(stock):
    study = mcfish.condition(stock, study=PLAN, changes={"surveys.*.sigma.by_year": 2})
    data, truth = data_in(study, 3), truth_in(study, 3)
    for made, real in (
        (data.catch_n, stock.tables["catch_n"]),
        (data.indices[0].values, stock.indices["spring"]),
    ):
        np.testing.assert_array_equal(made[:30, :, 2], real)
        assert np.ptp(made[30:], axis=-1).all()
    np.testing.assert_allclose(truth.biology.stock_wt[:30, :, 2], stock.tables["stock_wt"], 1e-7)
    assert np.ptp(truth.ssb[29]) > 0
    assert study.document["surveys"]["spring"]["sigma"]["by_year"] == 2


def test_a_store_with_draws_stands_alone_and_extends_to_the_same_bits(stock, tmp_path):
    mcfish.condition(stock, tmp_path / "in/plan.toml", study=PLAN)
    (draws,) = (tmp_path / "in").glob("draws-*.npz")
    assert "content" not in (tmp_path / "in/plan.toml").read_text()

    def run(store, replicates, size):
        options = {"replicates": replicates, "block_size": size, "progress": False}
        return mcfish.run(tmp_path / "in/plan.toml", tmp_path / store, **options)

    ds = run("whole", 24, 24)
    run("parts", 7, 7)
    run("parts", 24, 7)
    assert_same_bits(tmp_path / "whole", tmp_path / "parts")
    ssb = ds["ssb_true"].sel(scenario=0)
    np.testing.assert_array_equal(ssb[:4, :30], ssb[20:, :30])
    assert (ssb[:4, -1].values != ssb[20:, -1].values).all()
    assert "content" not in json.loads(ds.attrs["study"])["draws"]

    mcfish.condition(stock, tmp_path / "other.toml", study=PLAN, draws=21)
    shutil.copy(next(tmp_path.glob("draws-*.npz")), draws)
    with pytest.raises(InputError, match=r"draws\.sha256: is not that of draws-"):
        run("whole", 24, 24)
    draws.unlink()
    with pytest.raises(InputError, match="is missing; it has to stay beside the study"):
        run("whole", 24, 24)
    again = mcfish.replay(tmp_path / "whole", replicate=5)
    np.testing.assert_array_equal(again.truth["ssb"], ssb[5])


@pytest.mark.parametrize(("method", "within"), [("ica", 0.15), ("sca", 0.2)])
def test_drawn_histories_have_the_fit_as_median_and_its_standard_error(stock, method, within):
    fit = mcfish.assess(stock, method)
    ssb = truth_in(condition(stock, {"assessment.method": method, "conditioning.draws": 400}), 400)
    logs = np.log(ssb.ssb[-1] / fit["ssb"][-1].item())
    assert logs.std() == pytest.approx(fit["ssb_log_se"][-1].item(), rel=within)
    assert abs(np.median(logs)) < logs.std() / 4


def test_histories_drawn_from_sam_have_its_standard_error(reference):
    cod = mcfish.read_stock(reference / "sam/cases/cod_north_sea/input")
    study = mcfish.condition(cod, draws=1000, changes={"assessment.method": "sam"})
    truth, fit = truth_in(study, 1000), mcfish.assess(cod, "sam").sel(year=2014)
    logs = np.log(truth.ssb[truth.years.index(2014)] / fit["ssb"].item())
    assert logs.std() == pytest.approx(fit["ssb_log_se"].item(), rel=0.1)
    # The survey of the year after the catch is simulated too.
    data = data_in(study)
    assert (data.years[-1], data.indices[0].years[-1]) == (2014, 2015)


def test_sam_gets_its_own_settings_in_a_study_of_another_method(reference):
    """With the real data for the simulated, it then repeats its real fit."""
    saithe = mcfish.read_stock(reference / "sam/cases/saithe_north_sea/input")
    study = mcfish.condition(saithe, truth="sam", changes={"conditioning.past_data": "real"})
    scenario = load_experiment(study, {"assessment.method": "sam"}).scenario(0)
    result = realise(scenario, Draws(1, range(1)))[""]
    for name in ("ssb", "fbar"):
        fitted = mcfish.assess(saithe, "sam")[name]
        np.testing.assert_allclose(getattr(result.estimate, name)[:, 0], fitted, rtol=1e-5)


def test_given_takes_the_stocks_own_tables_and_their_iterations(stock):
    random, real = np.random.default_rng(1), truth_of(WORLD)
    n, f = (each * random.lognormal(0, 0.2, (30, 6, 5)) for each in (real.n, real.f))
    own = with_own_estimates(stock, n, f)
    np.testing.assert_allclose(mcfish.assess(own, "given")["n"], np.median(n, axis=-1))
    pooled = mcfish.assess(with_own_estimates(stock, real.n, real.f), "given", plus_group=4)
    np.testing.assert_allclose(pooled["n"][:, -1], real.n[:, 3:, 0].sum(axis=1))

    for future, curve in ((3, "constant"), (3, "segmented"), (0, "segmented")):
        changes = XSA | {"conditioning.recruitment": curve}
        study = mcfish.condition(own, truth="given", draws=True, future=future, changes=changes)
        truth = truth_in(study, 5)
        np.testing.assert_allclose(truth.n[:30], n, rtol=1e-6)
        np.testing.assert_allclose(truth.f[:30], f, rtol=1e-6)
    assert study.document["assessment"]["method"] == "xsa"
    # Each history is as likely to have given the real index as the fit is.
    made = data_in(load_experiment(study, {"surveys.spring.sigma": 0}), 5).indices[0].values
    errors = np.log(stock.indices["spring"].values[..., None] / made)
    np.testing.assert_allclose(errors.mean(axis=0), 0, atol=1e-6)


def test_what_given_cannot_do_is_refused(stock):
    real = truth_of(WORLD)
    own = with_own_estimates(stock, real.n.copy(), real.f)
    for call, message in (
        (lambda: mcfish.assess(stock, "given"), "do not hold both"),
        (lambda: mcfish.condition(own, changes={"assessment.method": "given"}), "--truth given"),
        (lambda: mcfish.condition(own, truth="given", draws=10), "no iterations"),
        (lambda: mcfish.diagnostics.retrospective(own, "given"), "cannot be refitted"),
    ):
        with pytest.raises(InputError, match=message):
            call()
    with pytest.warns(mcfish.InputWarning, match="times the recorded catch"):
        mcfish.assess(with_own_estimates(stock, 1000 * real.n, real.f), "given")
    own.tables["n"].values[3, 1] = np.nan
    with pytest.raises(InputError, match=r"own.csv: stock numbers are missing .* 1994 \(age 2\)"):
        mcfish.assess(own, "given")


def test_a_cross_test_gives_each_method_its_own_settings(stock, cli):
    mcfish.write_stock(stock, "cod")
    words = ["--truth", "ica", "--set", "conditioning.assessment.separable_years=9"]
    words += ["--set", "assessment.qage=3", "--set", "assessment.fbar_ages=[3,5]"]
    status, _, err = cli("init", "--from", "cod/index.txt", *words, "-o", "cross.toml")
    assert (status, "In 1991-2020 the truth is the ICA fit" in err) == (0, True)
    study = load_experiment("cross.toml")
    assert_is_the_fit(truth_in(study), Fit.read("cod", "ica", {"separable_years": 9}).estimate)
    tested = study.scenario(0).stock.assessment
    assert (tested.method, tested.qage, tested.fbar_ages) == ("xsa", 3, range(3, 6))

    options = {"replicates": 2, "progress": False}
    for m, words in ((1, "the truth is the ICA fit"), (1.2, "the truth differs from the ICA fit")):
        mcfish.run(study, f"{m}.zarr", changes={"population.m.by_year": m}, **options)
        assert cli("report", f"{m}.zarr", "-o", "report.html")[0] == 0
        assert words in Path("report.html").read_text()
