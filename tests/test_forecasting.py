import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mcfish
from mcfish import InputError
from mcfish.advice.forecast.recruitment import compare_curves, fit_arma
from mcfish.advice.forecast.weights import Weights, hindcast
from mcfish.core.stock_recruit import CURVES
from mcfish.formats import write_data
from mcfish.numerics.random import Draws
from tests.population.test_without_ages import BIOMASS, STAGE
from tests.studies import NOISY, data_of, realised
from tests.test_referencing import LANDED, WEIGHT, write_stock

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.InputWarning")
XSA = {"qage": 3, "shk_ages": 2, "maxit": 500, "fbar_ages": [3, 5]}
STILL = {"residuals": "none", "start": "fit", "fmsy": 0.3}


@pytest.fixture(scope="module")
def stock(tmp_path_factory):
    data = data_of(NOISY | {"population.years": [1991, 2012]})
    return mcfish.read_stock(write_data(data, tmp_path_factory.mktemp("stock"), "Invented"))


def test_the_option_table_is_the_catch_equation_by_hand(stock):
    fit = mcfish.assess(stock, **XSA)
    found = mcfish.forecast(stock, options=STILL | {"multipliers": [0.5]}, **XSA)
    f, weight = fit["f"][-3:].mean("year").values, np.array([0.1, 0.5, 1, 2, 3, 4])
    recruits = np.exp(np.log(fit["recruits"][-10:]).mean())

    def older(n):
        return np.array([recruits, *n[:-2], n[-2:].sum()])

    n = older(older(fit["survivors"].values) * np.exp(-f - 0.2))
    z = f / 2 + 0.2
    assert found["option_catch"][0] == pytest.approx(n * f / 2 / z * (1 - np.exp(-z)) @ weight)
    assert found["option_next_ssb"][0] == pytest.approx(
        older(n * np.exp(-z)) * [0, 0.5, 1, 1, 1, 1] @ weight
    )


@pytest.mark.parametrize(
    "extra", [{}, {"intermediate_catch": 300, "weights": "cohort", "replace_recruits": 2}]
)
def test_without_noise_the_medium_term_begins_as_the_short_term(stock, extra):
    found = mcfish.forecast(stock, options=STILL | extra, **XSA)
    medium = found.sel(percentile=5)
    np.testing.assert_allclose(medium["catch"][:, 0], found["intermediate_catch"])
    np.testing.assert_allclose(medium["catch"][:, 1], found["option_catch"])
    np.testing.assert_allclose(
        medium["ssb"][:, 1:3].T, [found["option_ssb"], found["option_next_ssb"]]
    )
    assert found["intermediate_catch"] == pytest.approx(
        extra.get("intermediate_catch", found["intermediate_catch"])
    )


def test_a_long_projection_reaches_the_curves_equilibrium(stock):
    options = STILL | {"predict_years": 150, "multipliers": [1], "stock_recruit": "beverton_holt"}
    found = mcfish.forecast(stock, options=options, **XSA)
    last, curve = found.isel(year=-1, multiplier=0, percentile=0), found.sel(curve="beverton_holt")
    expected = curve["curve_alpha"] * last["ssb"] / (curve["curve_beta"] + last["ssb"])
    assert last["recruits"] == pytest.approx(expected)


def test_the_advice_rule_lowers_f_below_the_trigger_and_then_to_leave_blim(stock):
    def advice(**points):
        return mcfish.forecast(stock, options=STILL | points, **XSA).sel(basis="Advice rule")

    full = advice(msy_btrigger=1, b_lim=1)
    assert full["advice_fbar"] == 0.3
    ssb, left = full["advice_ssb"].item(), full["advice_next_ssb"].item()
    assert advice(msy_btrigger=2 * ssb, b_lim=1)["advice_fbar"] == pytest.approx(0.15)
    assert advice(msy_btrigger=1, b_lim=1.05 * left)["advice_next_ssb"] == pytest.approx(
        1.05 * left
    )
    assert advice(msy_btrigger=1, b_lim=10 * left)["advice_catch"] == 0


def test_a_point_can_rest_on_another_that_is_given(stock):
    points = {"b_lim": 500, "b_pa": {"from": "b_lim", "times": 1.5}, "msy_btrigger": "b_pa"}
    found = mcfish.forecast(stock, options=STILL | points, **XSA)
    assert found["points"].sel(point=list(points)).values.tolist() == [500, 750, 750]
    with pytest.raises(InputError, match="msy_btrigger: rests on b_pa, which is not given"):
        mcfish.forecast(stock, options=STILL | {"msy_btrigger": "b_pa"}, **XSA)


def test_each_row_of_the_table_meets_its_basis(stock):
    usual = mcfish.forecast(stock, options=STILL, **XSA)
    b_pa, tac = usual["option_next_ssb"][2].item(), usual["option_catch"][3].item()
    options = STILL | {"b_pa": b_pa, "msy_btrigger": 100 * b_pa, "last_tac": tac}
    found = mcfish.forecast(stock, options=options, **XSA)
    f = found["advice_fbar"].to_series()
    np.testing.assert_allclose(
        f[["Next SSB = Bpa", "TAC unchanged", "F = current F"]], usual["option_fbar"][2:5]
    )
    assert found["advice_ssb_change"].sel(basis="SSB unchanged") == pytest.approx(0, abs=1e-9)
    assert found["advice_tac_change"].sel(basis="F = 0") == -1
    assert (
        found[["advice_catch", "advice_n"]]
        .sel(basis="Next SSB = MSY Btrigger")
        .to_array()
        .isnull()
        .all()
    )
    row, weight = found.sel(basis="F = FMSY"), np.array([0.1, 0.5, 1, 2, 3, 4])
    assert row["advice_catch_n"].values @ weight == pytest.approx(row["advice_catch"])
    assert row["advice_n"][2].values * [0, 0.5, 1, 1, 1, 1] @ weight == pytest.approx(
        row["advice_next_ssb"]
    )


def test_the_table_splits_the_catch_and_takes_simulated_points(cli, tmp_path):
    path = write_stock(tmp_path / "made.csv", np.linspace(0.2, 2, 40))
    options = {"start": "fit", "replicates": 32}
    found = mcfish.forecast(path, "given", options, fbar_ages=(3, 6))
    points = mcfish.write_reference_points(
        path, "out", "given", {"replicates": 32}, fbar_ages=(3, 6)
    )
    row = found.sel(basis="F = FMSY")
    assert row["advice_fbar"] == points.fmsy and "simulated" in found.points_from
    assert found["points"].sel(point="b_lim") == points.b_lim > points.bloss
    landed = np.where(LANDED < 1, 1.1 * LANDED, 1) * WEIGHT
    assert row["advice_catch_n"].values @ landed == pytest.approx(row["advice_landings"])
    status, out, err = cli(
        "forecast",
        path,
        "--settings",
        "out/with_points.toml",
        "--set",
        "forecast.start=fit",
        "-o",
        "out",
    )
    assert (status, "The points are as given" in " ".join(out.split())) == (0, True), err
    np.testing.assert_allclose(
        pd.read_csv("out/advice.csv")["advice_catch"], found["advice_catch"], rtol=1e-4
    )
    assert (tmp_path / "out/points.html").exists()


@pytest.mark.parametrize("residuals", ["bootstrap", "arma"])
def test_risk_rises_with_the_catch(stock, residuals):
    options = {
        "residuals": residuals,
        "multipliers": [0, 1, 4],
        "catches": [200],
        "replicates": 200,
    }
    found = mcfish.forecast(stock, options=options, **XSA)
    assert found["option_catch"][-1] == pytest.approx(200)
    assert found["option_f_risk"][:3].values.tolist() == [0, pytest.approx(0.5, abs=0.25), 1]
    assert found["ssb_risk"][[0, 2], -1].values.tolist() == [0, 1]
    assert (found["ssb"][:, -1].diff("percentile") > 0).all()


@pytest.mark.parametrize(
    ("model", "true"), [("ricker", (3, 0.03)), ("shepherd", (2, 40, 4)), ("constant", (50,))]
)
def test_the_curve_that_made_the_data_is_chosen(model, true):
    random = np.random.default_rng(0)
    ssb = random.uniform(5, 100, (60, 1))
    found = compare_curves(
        ssb, CURVES[model].recruits(ssb, *true) * random.lognormal(0, 0.05, ssb.shape)
    )
    assert found[model].aicc < min(each.aicc for each in found.values()) + 2
    np.testing.assert_allclose(np.ravel(found[model].curve.parameters), true, rtol=0.05)


def test_an_arma_series_is_recovered_and_continued():
    series = lfilter([1, 0.4], [1, -0.6], np.random.default_rng(0).normal(0, 0.3, 5000))
    model = fit_arma(series)
    np.testing.assert_allclose([*model.ar, *model.ma], [0.6, 0.4], atol=0.04)
    future = model.continued(series, range(3), Draws(1, range(20_000)))
    first = model.ar[0] * series[-1] + model.ma[0] * model.innovations(series)[-1]
    np.testing.assert_allclose(future.mean(axis=1), first * model.ar[0] ** np.arange(3), atol=0.015)


def test_weights_along_cohorts_foresee_a_slow_year_class():
    years, ages = np.ogrid[:10, :4]
    table = (1.0 + ages - 0.5 * (years - ages == 6))[..., None]
    ahead = Weights.last(table[:8], 3, "cohort", plus_group=False).next_year()
    np.testing.assert_allclose(ahead.now[1:], table[8, 1:])
    by_mean, by_cohort = (
        hindcast(np.ones((10, 4, 1)), table, 3, rule, False) for rule in ("mean", "cohort")
    )
    assert np.isnan(by_mean[:4]).all()
    assert by_mean[8, 0] == pytest.approx((10 - 0.5 / 3) / 9.5 - 1)
    assert abs(by_cohort[8, 0]) < by_mean[8, 0]


@pytest.mark.parametrize(
    "how", [{"assessment.years": [2001, 2009]}, {"loop": {"first_year": 2010, "lag": 1}}]
)
def test_a_perfect_forecast_has_no_error_and_a_wrong_m_has(how):
    def errors(changes):
        result = realised(how | {"advice.f": 0.2, "assessment.fbar_ages": [3, 5]} | changes)
        return (result.by_year["forecast_ssb_est"] / result.true.ssb - 1)[:, 0]

    perfect = errors({"assessment.method": "perfect"})
    assert np.flatnonzero(np.isfinite(perfect))[0] == 2011 - 2001
    np.testing.assert_allclose(perfect[np.isfinite(perfect)], 0, atol=1e-9)
    assert errors({"assessment.m": 0.5})[10] > 0.1


@pytest.mark.parametrize(
    ("model", "method"), [({}, "sca"), (BIOMASS, "production"), (STAGE, "csa")]
)
def test_the_command_writes_its_tables(cli, tmp_path, model, method):
    noise = {"surveys.spring.cv": 0.1} if model else NOISY
    path = write_data(data_of(model | noise), tmp_path / "stock", "Invented")
    status, out, err = cli(
        "forecast", path, "--method", method, "--set", "forecast.replicates=50", "-o", "out"
    )
    assert (status, "Catch 2014" in out) == (0, True), err
    assert len(pd.read_csv("out/options.csv")) == 7
    assert pd.read_csv("out/risk.csv")["ssb_risk"].between(0, 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predict_yeers": 5}, "forecast.predict_yeers: unknown key; did you mean 'predict_years'"),
        ({"multipliers": [-1]}, "forecast.multipliers"),
    ],
)
def test_mistakes_name_their_key(stock, options, message):
    with pytest.raises(InputError, match=message):
        mcfish.forecast(stock, options=options)


def test_bootstrapped_starts_spread_the_first_year_about_the_fit(stock):
    found = mcfish.forecast(stock, options={"residuals": "none", "replicates": 200}, **XSA)
    low, middle, high = found["ssb"][0, 0].sel(percentile=[5, 50, 95]) / found["intermediate_ssb"]
    assert low < 0.95 < middle < 1.05 < high


@pytest.mark.parametrize("options", [{"intermediate_catch": 500_000}, {"catches": [10, 500_000]}])
def test_a_catch_that_cannot_be_taken_is_pointed_out(options):
    path = Path(__file__).parent / "joins/inputs/uncaught/index.txt"
    with pytest.warns(mcfish.InputWarning) as caught:
        mcfish.forecast(path, "sca", options | {"replicates": 20})
    (told,) = (str(each.message) for each in caught if "cannot be taken" in str(each.message))
    assert "500,000" in told
    assert "max_f" in told


def test_the_printed_risks_say_what_they_leave_out(cli):
    path = Path(__file__).parent / "joins/inputs/uncaught/index.txt"
    words = ["forecast", path, "--method", "sca", "--set", "forecast.replicates=20"]
    assert "error in the assessment" not in cli(*words)[1]
    assert "leave out: error in the assessment" in cli(*words, "--set", "forecast.start=fit")[1]


def test_the_years_of_recruitment_can_be_chosen_and_an_unseen_ssb_is_flagged(reference):
    cod, own = reference / "tsa/nscod_sam/input", {"fbar_ages": [2, 4], "maxit": 200}
    options = {"replicates": 50, "multipliers": [1], "stock_recruit": "constant"}
    with pytest.warns(mcfish.InputWarning, match="times the highest in the fit.*recruit_periods"):
        mcfish.forecast(cod, "xsa", options, **own)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*highest in the fit")
        found = mcfish.forecast(cod, "xsa", options | {"recruit_periods": [(1998, 2014)]}, **own)
    recent = mcfish.assess(cod, **own)["recruits"].sel(year=slice(1998, 2014))
    assert found["curve_alpha"].sel(curve="constant") == pytest.approx(
        np.exp(np.log(recent).mean())
    )
