"""Reference points, against plain sums over ages and SciPy's optimisers."""

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares, minimize_scalar

from mcfish import InputError
from mcfish.advice.points.stock_recruit import fit_curve
from mcfish.core.stock_recruit import CURVES
from tests.studies import NOISY, realised, small

SELECTIVITY, WEIGHT = np.array([0.2, 0.6, 1, 1, 1, 1]), np.array([0.1, 0.5, 1, 2, 3, 4])
MATURITY = np.array([0, 0.5, 1, 1, 1, 1])
BASE = {"assessment.fbar_ages": [3, 5], "population.f_before_spawning": 0.3}


def per_recruit(f):
    """Yield and SSB, with the plus group written out as 500 ages."""
    s, weight, mature = (np.pad(each, (0, 500), "edge") for each in (SELECTIVITY, WEIGHT, MATURITY))
    z = f * s + 0.2
    n = np.exp(z - np.cumsum(z))
    return n * f * s / z * (1 - np.exp(-z)) @ weight, n * np.exp(-0.3 * f * s) * mature @ weight


def best(function):
    found = minimize_scalar(lambda f: -function(f), bounds=(0, 0.9), options={"xatol": 1e-10})
    return found.x


def true_points(changes=None, **points):
    result = realised(BASE | (changes or {}) | {"reference_points": points})
    return {name: values.item() for name, values in result.from_truth.status.items()}


def test_per_recruit_points():
    def slope(f):
        return (per_recruit(f + 1e-6)[0] - per_recruit(f - 1e-6)[0]) / 2e-6

    points = true_points(report=["f01", "fmax", "fspr", "fmsy"], spr=0.4)
    assert points["f01"] == pytest.approx(brentq(lambda f: slope(f) - slope(0) / 10, 0, 1))
    assert points["fmax"] == pytest.approx(best(lambda f: per_recruit(f)[0]))
    assert per_recruit(points["fspr"])[1] == pytest.approx(0.4 * per_recruit(0)[1])
    assert points["fmsy"] == pytest.approx(points["fmax"])  # recruitment is constant
    assert points["fmed"] == pytest.approx(0.4)  # the stock is at equilibrium


@pytest.mark.parametrize(
    ("model", "alpha", "beta"),
    [("beverton_holt", 1e3, 500), ("ricker", 2, 1e-3), ("segmented", 1, 1500)],
)
def test_fmsy_gives_the_greatest_yield_that_the_population_sustains(model, alpha, beta):
    recruitment = {"population.recruitment": {"model": model, "alpha": alpha, "beta": beta}}
    points = true_points(recruitment, report=["fmsy", "bmsy"])

    def sustained(f):
        result = realised(BASE | recruitment | {"fleets.trawl.f": f})
        return result.true.recruits[0, 0] * per_recruit(f)[0], result.true.ssb[-1, 0]

    below, at, above = (sustained(points["fmsy"] * k) for k in (0.999, 1, 1.001))
    assert below[0] < at[0] > above[0]
    assert points["bmsy"] == pytest.approx(at[1])


@pytest.mark.parametrize(
    ("model", "true"), [("beverton_holt", (90, 30)), ("ricker", (3, 0.02)), ("segmented", (2, 45))]
)
def test_a_fitted_curve_is_the_least_squares_one(model, true):
    random, curve = np.random.default_rng(1), CURVES[model].recruits
    ssb = random.uniform(10, 100, (30, 12))
    recruits = curve(ssb, *true) * random.lognormal(0, 0.3, ssb.shape)
    fitted = np.log(fit_curve(model, ssb, recruits).parameters)
    for r in range(12):

        def residuals(p, r=r):
            return np.log(recruits[:, r] / curve(ssb[:, r], *np.exp(p)))

        theirs = least_squares(residuals, np.log(true))
        assert np.square(residuals(fitted[:, r])).sum() / 2 <= theirs.cost * (1 + 1e-9)


def test_thresholds_are_fixed_or_derived_and_give_the_classes():
    ssb = realised(BASE).true.ssb[-1, 0]
    points = true_points(f_pa=0.3, b_lim={"from": "bloss", "times": 0.9})
    assert [points[name] for name in ("f_lim", "f_extreme")] == pytest.approx([0.39, 0.507])
    assert [points[name] / ssb for name in ("b_pa", "b_extreme")] == pytest.approx([1.17, 0.693])
    assert (points["f_class"], points["ssb_class"]) == (2, 1)
    assert true_points(f_pa=0.41, b_lim=2 * ssb).items() >= {"f_class": 0, "ssb_class": 3}.items()


def test_points_can_come_from_a_fit_without_the_last_years():
    earlier = realised(NOISY | {"reference_points.leave_out_years": 3}, 4).from_estimate.status
    shorter = realised(NOISY | {"reference_points": {}, "assessment.years": [2001, 2009]}, 4)
    for name in ("fmed", "bloss"):
        np.testing.assert_array_equal(earlier[name], shorter.from_estimate.status[name])


def test_an_estimate_can_be_judged_by_the_true_points():
    result = realised(NOISY | {"reference_points.basis": "truth"}, 4)
    own, true = result.from_estimate.status, result.from_truth.status
    np.testing.assert_array_equal(own["f_lim"], true["f_lim"])
    assert (own["f_current"] != true["f_current"]).all()


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"f_pa": "fmd"}, "f_pa: unknown point \"fmd\"; did you mean 'fmed'"),
        ({"b_lim": "fmed"}, "b_lim: unknown point"),
        (
            {"f_pa": {"from": "f_lim"}},
            r"f_pa: is derived from itself \(f_pa from f_lim from f_pa\)",
        ),
        ({"leave_out_years": 11}, "leave_out_years: leaves too little"),
    ],
)
def test_mistakes_name_their_key(points, message):
    with pytest.raises(InputError, match=f"reference_points.{message}"):
        small({"reference_points": points})
