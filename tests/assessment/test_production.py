"""The production model against an ODE solver, finite differences and known stocks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from mcfish.assessment.production import ProductionSettings
from mcfish.assessment.production import search as starts
from mcfish.assessment.production.data import list_sources
from mcfish.assessment.production.fit import pose
from mcfish.core.records import Status
from mcfish.core.surplus import ProductionCurve, fitted_curve, project_year
from mcfish.errors import InputError
from tests.assessment.ageless import MEAN, START, biomass_data, integrated, noisy_logistic
from tests.assessment.stocks import fit as fit_any
from tests.assessment.stocks import random_data, take

pytestmark = pytest.mark.filterwarnings("error")
SHAPES = [
    (2.0, {}),
    (1.0, {"shape": "fox"}),
    (0.6, {"shape": "pella_tomlinson", "exponent": 0.6}),
    (3.0, {"shape": "pella_tomlinson"}),
]
F = np.concatenate([[0.0], np.linspace(0.05, 0.6, 11), np.linspace(0.5, 0.05, 10)])


def fit(data, **settings):
    return fit_any(data, method="production", **settings)


def value(estimate, name):
    return {**estimate.statistics, **estimate.details}[name].values[..., 0]


def known_stock(exponent, sigma=0.0, replicates=1):
    """B1/K is 0.9, K is 1000 and FMSY 0.3, with an index of each timing and gaps in two."""
    b, within, mean = integrated(900, 0.3 * exponent, 1000, exponent, F, time=0.7)
    rng = np.random.default_rng(0)
    series = [(0.5 * b, START), (2 * mean, MEAN), (0.1 * within, (0.6, 0.8)), (b[1:], (1.0, 1.0))]
    indices = [(x[:, None] * rng.lognormal(0, sigma, (x.size, replicates)), t) for x, t in series]
    indices[1][0][:6], indices[2][0][::3] = np.nan, 0
    return biomass_data((F * mean)[:, None], *indices), b


@pytest.mark.parametrize("exponent", [0.3, 1.0, 1.0 + 1e-9, 2.0, 2.0 + 1e-9, 5.0])
def test_a_year_agrees_with_an_ode_solver(exponent):
    curve, f = ProductionCurve(0.8, 500, exponent), np.array([0.0, 0.4, 0.8, 2.0])
    for start in (10.0, 500.0, 700.0):
        solved = [integrated(start, 0.8, 500, round(exponent, 6), [each]) for each in f]
        year = project_year(start, curve, f=f)
        np.testing.assert_allclose(year.biomass, [each[0][1] for each in solved], rtol=1e-7)
        np.testing.assert_allclose(year.mean_biomass, [each[2][0] for each in solved], rtol=1e-7)
        np.testing.assert_allclose(project_year(start, curve, catch=year.catch).f, f, rtol=1e-12)


@pytest.mark.parametrize("exponent", [0.5, 1.0, 2.0, 4.0])
def test_the_least_f_is_found_for_any_catch_up_to_the_most_that_a_year_can_yield(exponent):
    r, start = np.geomspace(0.05, 6, 12)[:, None, None], np.geomspace(0.01, 3, 12)[:, None]
    curve, f = ProductionCurve(r, 1.0, exponent), np.linspace(0, 7.9, 80)
    catch = project_year(start, curve, f=f).catch
    rising = np.logical_and.accumulate(np.diff(catch) > 0, axis=-1)
    found = project_year(start, curve, catch=catch[..., :-1]).f
    np.testing.assert_allclose(found[rising], np.broadcast_to(f[:-1], found.shape)[rising], 1e-9)
    assert (project_year(start, curve, catch=1.1 * catch.max(-1, keepdims=True)).f == 8).all()


def test_a_catch_that_cannot_be_taken_is_cut_and_a_failed_fit_stays_unknown():
    year = project_year([100, 0, np.nan], ProductionCurve(0.5, 1000), catch=500, max_f=3)
    np.testing.assert_array_equal(year.f, [3, 3, np.nan])
    taken = 3 * integrated(100, 0.5, 1000, 2, [3])[2][0]
    np.testing.assert_allclose(year.catch, [taken, 0, np.nan], rtol=1e-9)


@pytest.mark.parametrize(("exponent", "settings"), SHAPES)
def test_noise_free_data_are_recovered(exponent, settings):
    data, b = known_stock(exponent)
    estimate = fit(data, **settings)
    assert estimate.status[0] == Status.CONVERGED
    np.testing.assert_allclose(np.append(estimate.biomass, estimate.survivors), b, rtol=1e-7)
    np.testing.assert_allclose(estimate.fbar[:, 0], F, rtol=1e-7)
    np.testing.assert_allclose(value(estimate, "q"), [0.5, 2, 0.1, 1], rtol=1e-7)
    np.testing.assert_allclose(value(estimate, "f_fmsy"), F / 0.3, rtol=1e-7)
    assert value(estimate, "exponent") == pytest.approx(exponent, rel=1e-7)

    bmsy, fmsy = value(estimate, "bmsy"), value(estimate, "fmsy")
    year = project_year(bmsy, fitted_curve(estimate), f=fmsy)
    np.testing.assert_allclose([year.biomass[0], year.catch[0]], [bmsy, value(estimate, "msy")])


@pytest.mark.parametrize(("exponent", "table"), SHAPES)
def test_slopes_agree_with_finite_differences(exponent, table):
    """The fit is where the differenced gradient is zero, and has the differenced covariance."""
    data, settings = known_stock(exponent, sigma=0.1)[0], ProductionSettings(**table, tol=1e-14)
    estimate = fit(data, **table, tol=1e-14)
    model, problems = pose(data, settings, list_sources(data, settings))
    x = np.log([[value(estimate, name)] for name in ("b1_over_k", "k", "exponent", "msy")])
    free = np.eye(4)[[0, 1, 3] if settings.fixed_exponent else slice(None)]

    def at(x):
        report = starts.run(model, problems._replace(x=x), 0.0, steps=0)[1]
        seen = report.residual[np.isfinite(report.residual)]
        return seen, (report.log_x + x[1])[:-1, 0], np.log(report.f[1:, 0])

    pairs = [zip(at(x + 1e-6 * e[:, None]), at(x - 1e-6 * e[:, None]), strict=True) for e in free]
    differences = [[(up - down) / 2e-6 for up, down in pair] for pair in pairs]
    jacobian, by_b, by_f = (np.array(each).T for each in zip(*differences, strict=True))
    residuals = at(x)[0]
    assert np.abs(residuals @ jacobian).max() < 1e-5
    spread = residuals @ residuals / (residuals.size - len(free) - len(data.indices))
    covariance = spread * np.linalg.inv(jacobian.T @ jacobian)
    for ours, slopes in ((estimate.log_se["ssb"], by_b), (estimate.log_se["fbar"][1:], by_f)):
        expected = np.sqrt(np.einsum("ij,jk,ik->i", slopes, covariance, slopes))
        np.testing.assert_allclose(ours[:, 0], expected, rtol=1e-5)


def test_intervals_cover_the_truth():
    data, b = known_stock(2.0, sigma=0.1, replicates=1000)
    estimate = fit(data, starts=1)
    inside = np.abs(np.log(estimate.biomass / b[:-1, None])) < 1.645 * estimate.log_se["ssb"]
    assert inside.mean(axis=1) == pytest.approx(0.9, abs=0.04)


def test_few_fits_to_a_noisy_stock_reach_the_iteration_limit():
    """Fits on a bound count too, if they used all their steps. The medians are a prototype's."""
    data, true = noisy_logistic(1000)
    estimate = fit(data)
    assert (estimate.status != Status.FAILED).all()
    assert (estimate.iterations >= ProductionSettings().maxit).mean() <= 0.01
    error = np.sqrt(((estimate.biomass - true) ** 2).mean(axis=0)) / true.mean(axis=0)
    assert np.median(error) == pytest.approx(0.189, abs=0.02)


@pytest.mark.parametrize("settings", [{}, {"shape": "pella_tomlinson", "starts": 2, "maxit": 60}])
def test_a_replicate_has_the_same_bits_in_any_batch(settings):
    data = noisy_logistic(20, cv=0.2)[0]
    data.catch_n[3, 0, 5], data.indices[0].values[..., 6] = np.nan, 0
    whole = fit(data, **settings)
    assert list(np.flatnonzero(whole.status == Status.FAILED)) == [5, 6]
    assert np.isnan(whole.ssb[:, 5:7]).all() and np.isnan(whole.statistics["msy"].values[5:7]).all()
    for chosen in ([17], [19, 5, 2, 0, 11, 8]):
        part = fit(take(data, chosen), **settings)
        for pick in (lambda e: e.n, lambda e: e.log_se["fbar"], lambda e: e.iterations):
            np.testing.assert_array_equal(pick(part), pick(whole)[..., chosen])


def test_bounds_are_flagged_and_fixed_values_are_not():
    data = known_stock(2.0)[0]
    bounded, fixed = fit(data, k_bounds=[1200, 5000]), fit(data, k_bounds=[1200, 1200])
    assert (bounded.status[0], value(bounded, "k_on_bound")) == (Status.ON_BOUND, -1)
    assert fixed.status[0] == Status.CONVERGED
    assert value(bounded, "msy") == pytest.approx(value(fixed, "msy"), rel=1e-5)
    assert fit(data, maxit=1).status[0] == Status.ITERATION_LIMIT


def test_a_search_slides_along_the_limit_on_f():
    estimate = fit(known_stock(2.0, sigma=0.1)[0], max_f=0.4)
    assert (estimate.status[0], value(estimate, "f_on_bound")) == (Status.ON_BOUND, 1)
    assert 0.39 < estimate.fbar.max() < 0.4
    assert value(estimate, "starts_agreeing") == 6


def test_weights_known_catchability_and_units():
    data = known_stock(2.0, sigma=0.2)[0]
    twice = replace(data, indices=(*data.indices, replace(data.indices[0], name="again")))
    weighted = fit(data, index_weight={"index1": 2}, tol=1e-14)
    np.testing.assert_allclose(weighted.biomass, fit(twice, tol=1e-14).biomass, rtol=1e-6)
    in_grams = fit(replace(twice, catch_n=1e9 * data.catch_n), tol=1e-14)
    np.testing.assert_allclose(in_grams.biomass, 1e9 * weighted.biomass, rtol=1e-6)

    def mean_residual(q):
        return np.nanmean(value(fit(data, q_fixed={"index4": q}, tol=1e-14), "residuals")[3])

    assert brentq(mean_residual, 0.7, 1.5) == pytest.approx(value(fit(data), "q")[3], rel=1e-3)


def test_data_by_age_are_weighed():
    data = random_data(3, replicates=2)
    weights = data.biology.stock_wt[0]
    indices = []
    for index in data.indices:
        own = index.values[: 2019 - index.years.start] * weights[np.array(index.ages) - 1]
        gap = np.full((index.years.start - 2001, 2), np.nan)
        indices.append((np.concatenate([gap, own.sum(axis=1)]), index.timing))
    weighed = biomass_data((data.catch_n * data.biology.catch_wt).sum(axis=1), *indices)
    np.testing.assert_allclose(fit(data).biomass, fit(weighed).biomass, rtol=1e-4)

    both = replace(data, indices=(*data.indices, weighed.indices[0]))
    assert list(np.isnan(value(fit(both), "q"))) == [True, True, True, False]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "xsa"}, "xsa needs data by age, .*use production"),
        ({"method": "csa"}, "csa needs numbers of recruits"),
        ({"exponent": 3}, "exponent: applies only"),
        ({"index_timing": ["start"]}, "index_timing: has 1 values for the 4 indices"),
        ({"index_weight": {"indx1": 2}}, "did you mean 'index1'"),
        ({"index_weight": 0}, "needs an index"),
        ({"k_bounds": [5, 1]}, "k_bounds: should be .lowest, highest"),
        ({"ages": [0, 0]}, "ages: does not apply"),
        ({"years": [2001, 2010], "last_year": 2009}, "not both"),
        ({"first_year": 2010, "last_year": 2009}, "before first_year"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    data = biomass_data(np.ones((12, 1)), *[(np.ones((12, 1)), MEAN)] * 4)
    with pytest.raises(InputError, match=message):
        fit_any(data, **{"method": "production"} | settings)
