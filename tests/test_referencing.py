"""Stochastic reference points of made-up stocks, whose answers can be worked out."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import mcfish
from mcfish.advice.points.bootstrap import fitted_curves
from mcfish.advice.points.eqsim import f_at_risk
from mcfish.fit_points import POINTS

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.InputWarning")
AGES, YEARS, M = np.arange(1, 8), np.arange(1981, 2021), 0.2
WEIGHT, MATURE = 0.4 * AGES**1.2, np.clip((AGES - 1) / 3, 0, 1)
SELECTED, LANDED = np.clip(AGES / 3, 0, 1), np.array([0.2, 0.7, 1, 1, 1, 1, 1])
SLOPE, BREAK = 1.2, 1000.0
QUICK = {"replicates": 48, "simulated_years": 80, "highest_f": 1.2, "f_count": 41}
RISING = np.linspace(0.2, 0.9, YEARS.size)


def write_stock(path, fbar=RISING, sigma=0.4, unit=1.0):
    """Its recruits are lognormal about a segmented curve."""
    noise = np.exp(sigma * np.random.default_rng(1).standard_normal(YEARS.size))
    n, frames = SLOPE * BREAK * np.exp(-0.5 * (AGES - 1)), []
    for year, f, luck in zip(YEARS, np.outer(fbar, SELECTED), noise, strict=True):
        catch = n * f / (f + M) * (1 - np.exp(-f - M))
        numbers = {"n": n, "catch_n": catch, "discards_n": catch * (1 - LANDED)}
        weights = {"stock_weight": WEIGHT, "catch_weight": WEIGHT, "landings_weight": 1.1 * WEIGHT}
        rest = {"year": year, "age": AGES, "f": f, "m": M, "maturity": MATURE}
        rest |= {"f_before_spawning": 0, "m_before_spawning": 0}
        frames.append(pd.DataFrame(rest | weights | {key: unit * x for key, x in numbers.items()}))
        alive = n * np.exp(-f - M)
        n = np.array(
            [SLOPE * min(n @ (MATURE * WEIGHT), BREAK) * luck, *alive[:-2], alive[-2:].sum()]
        )
    pd.concat(frames).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_stock(tmp_path_factory.mktemp("points") / "made.csv")


@pytest.fixture(scope="module")
def stock(path):
    return mcfish.read_stock(path)


def points_of(stock, settings=None, **options):
    return mcfish.reference_points(
        stock, "given", QUICK | options, fbar_ages=(3, 6), **settings or {}
    )


def per_recruit(fbar, plus_group=True):
    """SSB and landings."""
    z = fbar * SELECTED + M
    n = np.exp(-np.concatenate([[0], np.cumsum(z[:-1])]))
    n[-1] /= 1 - plus_group * np.exp(-z[-1])
    return n @ (MATURE * WEIGHT), (n * (z - M) / z * (1 - np.exp(-z))) @ (LANDED * 1.1 * WEIGHT)


@pytest.mark.parametrize("plus_group", [True, False])
def test_without_noise_the_points_are_those_of_the_equilibrium(tmp_path, plus_group):
    exact = write_stock(tmp_path / "exact.csv", np.linspace(0.2, 1.6, YEARS.size), sigma=0)
    options = {"f_cv": 0, "stock_recruit": "segmented", "f_count": 121, "simulated_years": 400}
    points = points_of(exact, {"plus_group": plus_group}, replicates=16, **options)
    assert points.b_lim == pytest.approx(BREAK)
    best = optimize.minimize_scalar(lambda f: -per_recruit(f, plus_group)[1], bounds=(0, 1))
    crash = optimize.brentq(lambda f: SLOPE * per_recruit(f, plus_group)[0] - 1, 0.1, 3)
    assert points.fmsy == pytest.approx(best.x, abs=0.006)
    assert points.msy == pytest.approx(-best.fun * SLOPE * BREAK, rel=1e-3)
    assert points.f50 == pytest.approx(crash, abs=0.01)
    for end in ("fmsy_lower", "fmsy_upper"):
        assert per_recruit(points[end].item(), plus_group)[1] / -best.fun == pytest.approx(
            0.95, abs=0.006
        )


def test_the_monte_carlo_error_is_the_spread_between_seeds(stock):
    names = ["fp05", "f50", "msy", "fmsy_upper_unconstrained", "ssb_p05_at_fmsy"]
    runs = [points_of(stock, seed=seed, b_lim=BREAK, replicates=96) for seed in range(24)]
    for name in names:
        spread = np.std([run[name] for run in runs], ddof=1)
        assert 0.6 < np.mean([run[f"{name}_se"] for run in runs]) / spread < 1.6, name


def test_the_points_do_not_depend_on_the_unit(stock, tmp_path):
    one, other = points_of(stock), points_of(write_stock(tmp_path / "big.csv", unit=1e6))
    for name in POINTS:
        assert other[name].item() == pytest.approx(
            one[name].item() * (1 if name[0] == "f" else 1e6), nan_ok=True
        )


def test_fmsy_is_held_to_fp05_and_is_missing_where_no_f_is_safe(stock):
    held = points_of(stock, b_lim=4000, msy_btrigger="b_pa")
    assert held.fmsy == held.fmsy_upper == held.fp05 == held.f_pa < held.fmsy_unconstrained
    with pytest.warns(mcfish.InputWarning, match="no Fp05, Fpa or FMSY: even without fishing"):
        unsafe = points_of(stock, b_lim=25_000)
    assert np.isnan([unsafe.fmsy, unsafe.fp05]).all() and unsafe.fmsy_unconstrained > 0
    with pytest.warns(mcfish.InputWarning, match="Fp05 and Fpa are beyond the highest F"):
        short = points_of(stock, b_lim=BREAK, highest_f=0.45)
    assert np.isnan(short.fp05) and short.fmsy == short.fmsy_unconstrained


def test_flim_is_undefined_below_fpa(stock):
    points = points_of(stock, b_lim=BREAK, msy_btrigger=5000, highest_f=4)
    assert points.f50 < points.f_pa and np.isnan(points.f_lim)


def test_the_trigger_rises_above_bpa_after_five_years_below_fmsy(tmp_path):
    def trigger(years):
        fbar = np.where(YEARS[-1] - years < YEARS, 0.1, RISING)
        return points_of(
            write_stock(tmp_path / f"{years}.csv", fbar), b_lim=BREAK, highest_f=None, f_count=101
        )

    four, five = trigger(4), trigger(5)
    assert four.msy_btrigger == four.b_pa == 1.4 * BREAK
    assert five.msy_btrigger == five.ssb_p05_at_fmsy > five.b_pa
    assert five.msy_btrigger_se > 0 and five.fp05 > four.fp05


def test_blim_is_the_lowest_ssb_where_recruitment_is_not_seen_to_fall(tmp_path):
    points = points_of(write_stock(tmp_path / "safe.csv", RISING / 3))
    assert points.b_lim == points.fit_ssb.min() and "not seen to fall" in points.b_lim.basis


def test_limits_can_be_given_as_for_the_other_commands(stock):
    limits = {"b_lim": 900, "b_pa": {"from": "b_lim", "times": 1.5}}
    points = points_of(stock, {"reference_points": limits})
    assert (points.b_lim, points.b_pa) == (900, 1350)
    assert points_of(stock, {"reference_points": limits}, b_lim=800).b_pa == 1200
    assert points_of(stock, b_lim=800, ssb_log_se=0.3).b_pa == pytest.approx(800 * np.exp(0.4935))


def test_the_year_classes_can_be_chosen(stock):
    points = points_of(stock, recruit_periods=[(1991, 2010)], remove_years=[1995], recruit_shift=1)
    assert points.ssb_year.values.tolist() == list(range(1989, 2009))
    assert points.ssb_year[~points.pair_fitted].item() == 1995
    assert points.pair_recruits[0] == stock.tables["n"].sel(year=1991, age=1)


def test_closed_years_give_no_selectivity(tmp_path):
    closed = write_stock(tmp_path / "closed.csv", np.where(YEARS > 2016, 0, RISING))
    whole, fished = (points_of(closed, selectivity_period=(2012, last)) for last in (2020, 2016))
    assert whole.msy == fished.msy
    with pytest.raises(mcfish.InputError, match="selectivity_period: there was no fishing"):
        points_of(closed, selectivity_period=(2017, 2020))


def test_constant_conditions_change_nothing_where_all_years_are_alike(stock):
    constant = points_of(stock, constant_biology=True, constant_selectivity=True)
    np.testing.assert_allclose(constant["landings"], points_of(stock)["landings"], rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blim": 1}, "points.blim: unknown key; did you mean 'b_lim'"),
        ({"b_lim": -1}, 'points.b_lim: should be a number above 0 or "breakpoint"'),
        ({"b_lim": 900, "b_pa": 800}, "points.b_pa: 800 is below b_lim"),
        ({"biology_period": (2015, 2030)}, "points.biology_period: 2015-2030 is outside"),
        ({"recruit_periods": [(2000, 2003)]}, "points.recruit_periods: .* there are 4"),
        ({"remove_years": [1900]}, "points.remove_years: 1900 is outside"),
        ({"stock_recruit": ["hockey"]}, "points.stock_recruit: should be 'ricker'"),
        ({"autocorrelation": 1}, "points.autocorrelation: should be true, false or between"),
    ],
)
def test_a_wrong_setting_is_named(stock, options, message):
    with pytest.raises(mcfish.InputError, match=message):
        points_of(stock, **options)


@given(st.sampled_from(["ricker", "segmented", "beverton_holt"]), st.integers(0, 1000))
def test_no_other_bend_fits_better(model, seed):
    generator = np.random.default_rng(seed)
    ssb = generator.uniform(1, 10, (20, 1))
    recruits = np.minimum(ssb, 4) * generator.lognormal(0, 0.5, ssb.shape)
    bends = np.geomspace(1, 10, 300) if model == "segmented" else np.geomspace(0.01, 1000, 300)
    shapes = {
        "ricker": ssb * np.exp(-ssb / bends / 10),
        "segmented": np.minimum(ssb, bends),
        "beverton_holt": ssb / (bends + ssb),
    }
    least = np.log(recruits / shapes[model]).std(axis=0).min()
    assert fitted_curves(model, ssb, recruits).sigma.item() <= least + 1e-9


def test_the_last_rise_of_the_risk_counts():
    assert f_at_risk(np.arange(4.0), np.array([0.1, 0.0, 0.04, 0.08]), 0.05) == pytest.approx(2.25)


def test_the_command_writes_what_the_function_gives_and_takes_its_settings_back(
    cli, path, stock, tmp_path
):
    words = [word for key, value in QUICK.items() for word in ("--set", f"points.{key}={value}")]
    words += ["--method", "given", "--set", "fbar_ages=[3, 6]", "--seed", 3]
    status, out, err = cli("points", path, *words, "-o", "out")
    assert status == 0, err
    table, points = pd.read_csv("out/points.csv", index_col=0), points_of(stock, seed=3)
    np.testing.assert_allclose(table["value"], points[list(table.index)].to_array())
    assert f"FMSY is {points.fmsy.item():.2f}" in out and "Blim is a judgement" in out
    assert (tmp_path / "out/points.html").read_text().count("data:image/png") == 2
    assert tomllib.loads((tmp_path / "out/points.toml").read_text())["points"]["seed"] == 3
    assert cli("points", path, "--settings", "out/points.toml")[1] == out
