"""TSA's filter, smoother and search, against independent versions."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from mcfish.assessment.selection import peel
from mcfish.assessment.tsa import TSA
from mcfish.assessment.tsa.data import Design, make_inputs
from mcfish.assessment.tsa.filtering import Filter
from mcfish.assessment.tsa.model import SURVEY
from mcfish.assessment.tsa.search import ScoringSearch, maximise, minus_log_likelihood
from mcfish.assessment.tsa.uncertainty import summarise
from mcfish.core.equations import spawning_weight
from mcfish.core.records import Status
from mcfish.plugins.registry import parse_assessment
from tests.assessment.stocks import fit, take
from tests.oracles import tsa as oracle

EVERYTHING = {
    "recruitment": "ricker",
    "flat_age": 4,
    "qage": 3,
    "discard_ages": [2, 4],
    "drift": ["autumn"],
    "trends": ["f", "catchability", "discard_intercept", "discard_slope"],
    "large_year_classes": [1994],
    "h": [{"ages": [1, 1], "times": 2}],
    "catch_cv_multiplier": [{"ages": [6, 7], "times": 1.5}],
    "landings_cv_multiplier": [{"years": [1993, 1993], "times": 3}],
    "discards_cv_multiplier": [{"years": [1992, 1992], "ages": [3, 3], "times": 0}],
    "survey_cv_multiplier": [{"fleet": "spring", "ages": [2, 2], "times": 2}],
}


def prepared(data, **table):
    settings = parse_assessment({"method": "tsa", "linearise": "filter", **table})
    design, weight = Design(data, settings), spawning_weight(np.zeros(1), data.biology)
    with np.errstate(all="ignore"):
        inputs, unit = make_inputs(data, settings, design, weight, 0)
    if settings.linearise == "filter":
        inputs = inputs._replace(path=inputs.path[:0])
    return settings, design, inputs, unit


def gappy(first_age=1, plus_group=True):
    """Without a year of catch, one of discards and one of a survey. Surveys run a year ahead."""
    data, _ = oracle.simulate(3, 1, years=9, first_age=first_age)
    data.catch_n[4] = data.discards_n[5] = data.indices[0].values[2] = np.nan
    data.indices[1].values[3, 1] = 0
    return replace(peel(data, 1), indices=data.indices, plus_group=plus_group)


@pytest.mark.parametrize(
    ("data", "table"),
    [
        (gappy(), {}),
        (gappy(), EVERYTHING),
        (gappy(), EVERYTHING | {"recruitment": "random_walk", "linearise": "smoother"}),
        (gappy(0, plus_group=False), {"recruitment": "beverton_holt", "drift": True}),
        (gappy(2), {"recruitment": "ricker", "large_year_classes": [1993]}),
    ],
)
def test_the_filter_and_smoother_match_numpy_with_finite_difference_jacobians(data, table):
    settings, design, inputs, unit = prepared(data, **table)
    sd = np.random.default_rng(0).uniform(0.05, 0.4, len(design.parameters))
    start = dict(zip(design.states, zip(inputs.mean, inputs.variance, strict=True), strict=True))
    named = {each.name: value for each, value in zip(design.parameters, sd, strict=True)}
    model = oracle.Model(data, settings, named, start, unit)
    x, p, log_likelihood, errors = model.run(design.years, inputs.path)

    kalman = Filter(design)
    ours = -minus_log_likelihood(kalman.innovations(inputs, sd[:, None] ** 2))
    assert_allclose(ours, log_likelihood, rtol=1e-8)
    smoothed = kalman.smooth(inputs, sd**2)
    # The package holds U to its constraint through V, so those two are not comparable.
    same = [i for (name, _), i in design.states.items() if name not in ("u", "v")]
    assert_allclose(smoothed.x[:, same], x[:, same], atol=1e-7)
    assert_allclose(smoothed.p[:, same][..., same], p[:, same][..., same], atol=1e-7)
    standardised = {
        (each.fleet if each.kind == SURVEY else each.name, each.age, year): error
        for each, column in zip(design.sources, smoothed.errors.T, strict=True)
        for year, error in zip(design.years, column, strict=True)
        if not np.isnan(error)
    }
    assert standardised == pytest.approx(errors, abs=1e-7)

    def log_quantities(x):
        state = dict(zip(design.states, x, strict=True))
        n, f = model.at_age(state, "n"), model.at_age(state, "f")
        return np.log([model.ssb(state, 1996), f[1:4].mean(), n[3] * np.exp(-f[3] - 0.2), f[2]])

    weight = spawning_weight(np.zeros(1), data.biology)[0, :, 0]
    found, slopes = (
        summarise(smoothed, inputs, weight, slice(1, 4)),
        oracle.jacobian(log_quantities, x[5]),
    )
    cells = {"ssb": 5, "fbar": 5, "survivors": (5, 3), "f": (5, 2)}
    value, se = np.array([[part[at] for part in found[name]] for name, at in cells.items()]).T
    assert_allclose(np.log(value), log_quantities(x[5]), atol=1e-7)
    assert_allclose(se, np.sqrt(np.diag(slopes @ p[5] @ slopes.T)), rtol=1e-6)


def test_a_linear_case_matches_the_exact_normal_distribution():
    """With no fishing and no plus group, each log index is a sum of independent normals."""
    data = replace(oracle.simulate(4, 1, years=10)[0], plus_group=False)
    _, design, inputs, _ = prepared(replace(data, indices=data.indices[:1]))
    surveyed = design.series.kind == SURVEY
    observed = np.where(surveyed, inputs.observed, np.nan)
    inputs = inputs._replace(observed=observed, fished=0 * inputs.fished)
    sd = {each.name[0]: each.first for each in design.parameters}

    # The normals: first N, the level, its steps, recruitment, Phi and Omega.
    at = [design.states["level", 0], *design.series.column[surveyed]]
    sizes = [7, 1, 10, 10, 6, 10]
    first, level, steps, recruits, phi, omega = np.split(np.eye(44), np.cumsum(sizes)[:-1])
    mean = inputs.mean[:7] @ first + inputs.mean[at] @ np.vstack([level, phi])
    variance = inputs.variance[:7] @ first + inputs.variance[at] @ np.vstack([level, phi])
    for name, rows in ("sd_random_walk", steps), ("cv_recruitment", recruits), ("omega", omega):
        variance += sd[name] ** 2 * rows.sum(axis=0)
    born = level + steps.cumsum(axis=0) + recruits
    cells = [(y, a) for y in range(10) for a in range(6)]
    n = np.array([first[a - y] if a >= y else born[y - a] for y, a in cells])
    dead = 0.2 * np.array([min(cell) for cell in cells])
    h = n + np.array([phi[a] + omega[y] for y, a in cells])
    error = observed[:10, surveyed].ravel() - (h @ mean - dead - 0.2 * 0.2)
    noise = np.full(60, sd["sigma"] ** 2)
    x, p, *_ = oracle.condition(mean, np.diag(variance), h, error, noise)
    exact = multivariate_normal(cov=h * variance @ h.T + np.diag(noise)).logpdf(error)

    kalman, variances = Filter(design), np.array(list(sd.values())) ** 2
    ours = -minus_log_likelihood(kalman.innovations(inputs, variances[:, None]))
    assert_allclose(ours, exact, rtol=1e-11)
    smoothed = kalman.smooth(inputs, variances)
    assert_allclose(smoothed.x[:10, :6].ravel(), n @ x - dead, rtol=1e-11)
    ours = np.diagonal(smoothed.p, axis1=1, axis2=2)[:10, :6].ravel()
    assert_allclose(ours, np.diag(n @ p @ n.T), rtol=1e-9)


def test_covariances_stay_positive_when_the_catch_is_nearly_exact():
    _, design, inputs, _ = prepared(oracle.simulate(5, 1, years=60)[0])
    variances = np.array([1e-8 if p.name[0] == "cv_catch" else 0.04 for p in design.parameters])
    eigenvalues = np.linalg.eigvalsh(Filter(design).smooth(inputs, variances).p)
    assert eigenvalues.min() > -1e-9 and eigenvalues.max() > 0.01


@pytest.mark.parametrize("table", [{}, {"recruitment": "ricker", "discard_ages": [1, 4]}])
def test_scipy_cannot_improve_on_the_search(table):
    _, design, inputs, _ = prepared(oracle.simulate(6, 1, years=20)[0], **table)
    innovations = partial(Filter(design).innovations, inputs)
    first = np.array([each.first for each in design.parameters]) ** 2
    found = ScoringSearch(innovations, design.parameters).run(first, 1e-6, 100)
    best = minimize(
        lambda sd: minus_log_likelihood(innovations(sd[:, None] ** 2))[0],
        np.sqrt(found.variances) + 0.02,
        bounds=[(each.least, 5) for each in design.parameters],
    )
    assert found.status == Status.CONVERGED
    assert -1e-4 < found.log_likelihood + best.fun < 0.05


@pytest.mark.parametrize("recruitment", ["random_walk", "ricker"])
def test_the_path_settles_on_the_smoothed_states_close_to_the_plain_filters(recruitment):
    data, table = oracle.simulate(13, 1)[0], {"recruitment": recruitment, "discard_ages": [1, 4]}
    settings, design, inputs, _ = prepared(data, linearise="smoother", **table)
    kalman, cold = Filter(design), np.full(len(design.parameters), np.nan)
    settled, maximum = maximise(kalman, inputs, cold, settings)
    smoothed = kalman.smooth(settled, maximum.variances)
    assert_allclose(settled.path[:, :14], smoothed.x[:, :14], atol=0.002)
    plain = fit(data, method="tsa", linearise="filter", **table)
    assert (abs(np.log(plain.n[..., 0]) - smoothed.x[:30, :7]) < plain.log_se["n"][..., 0]).all()


def test_a_replicates_bits_depend_on_nothing_else():
    data = replace(oracle.simulate(7, 5, years=15)[0], discards_n=None)
    data.catch_n[..., 1] = np.nan
    whole = fit(data, method="tsa")
    assert whole.status[1] == Status.FAILED and np.isnan(whole.ssb[:, 1]).all()
    assert (np.delete(whole.status, 1) == Status.CONVERGED).all()
    for chosen in [2], [4, 1, 0]:
        part = TSA.fit(take(data, chosen), parse_assessment({"method": "tsa"}), False)
        assert_array_equal(part.n, whole.n[..., chosen])
        assert_array_equal(part.log_se["ssb"], whole.log_se["ssb"][..., chosen])


def test_a_refit_reaches_the_same_stock_in_fewer_steps():
    data, settings = oracle.simulate(8, 8)[0], parse_assessment({"method": "tsa"})
    cold = TSA.fit(data, settings, False)
    warm = TSA.refit(data, settings, TSA.fit(peel(data, 1), settings, False))
    assert_allclose(warm.ssb, cold.ssb, rtol=2e-3)
    assert warm.iterations.sum() < cold.iterations.sum()


def test_the_units_of_the_data_do_not_matter():
    data = oracle.simulate(9, 1, years=20)[0]
    indices = tuple(replace(each, values=1e-5 * each.values) for each in data.indices)
    scaled = replace(data, catch_n=1e3 * data.catch_n, indices=indices)
    a, b = (fit(each, method="tsa", recruitment="beverton_holt") for each in (data, scaled))
    assert_allclose(b.ssb, 1e3 * a.ssb, rtol=1e-5)
    assert_allclose(b.details["log_q"].values, a.details["log_q"].values + np.log(1e-8), rtol=1e-5)


def test_prediction_carries_the_survivors_forward_with_growing_uncertainty():
    found = fit(oracle.simulate(10, 1)[0], method="tsa", predict_years=4)
    ahead = {name: each.values for name, each in found.details.items()}
    assert ahead["predicted_year"][:, 0].tolist() == [2021, 2022, 2023, 2024]
    assert_allclose(ahead["predicted_n"][0, 1:-1], found.survivors[:-2])
    assert_allclose(ahead["predicted_n_log_se"][0, 1:-1], found.log_se["survivors"][:-2])
    assert (np.diff(ahead["predicted_ssb_log_se"], axis=0) > 0).all()


def test_a_cell_with_multiplier_zero_is_the_same_as_a_missing_one():
    data = oracle.simulate(11, 1, years=15)[0]
    data.catch_n[1, 2] *= 100
    cell = {"years": [1992, 1992], "ages": [3, 3], "times": 0}
    struck = fit(data, method="tsa", catch_cv_multiplier=[cell])
    data.catch_n[1, 2] = np.nan
    assert_array_equal(struck.n, fit(data, method="tsa").n)


def test_a_year_without_catch_has_no_fishing():
    data = oracle.simulate(12, 1, years=15)[0]
    data.catch_n[-1] = 0
    found = fit(data, method="tsa")
    assert found.status == Status.CONVERGED and (found.f[-1] == 0).all()
    assert_allclose(found.survivors, found.n[-1] * np.exp(-0.2))
