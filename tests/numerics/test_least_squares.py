"""The solver on y = a exp(-b t) + c, in which a negative b is infeasible."""

import math

import numpy as np
import pytest
import scipy.optimize

from mcfish.numerics import least_squares as lsq
from mcfish.numerics.jit import kernel, step
from mcfish.numerics.lane_math import exp
from mcfish.numerics.lanes import WIDTH, full, load, store, where, workspace
from mcfish.numerics.linear import clear

T = np.linspace(0, 4, 15)
UNBOUNDED = [[-np.inf] * 3, [np.inf] * 3]


@step
def _evaluate(search, t, y, start, derivatives, columns):
    lsq.clear_normal(search)
    a, b, c, ssq = search.x[0], search.x[1], search.x[2], full(0.0)
    for k in range(t.size):
        decay = exp(-b * t[k])
        residual = load(y[k], start) - a * decay - c
        derivatives[0], derivatives[1], derivatives[2] = decay, -a * t[k] * decay, full(1.0)
        lsq.add_residual(search, derivatives, columns, full(1.0), residual)
        ssq += residual * residual
    return where(b < 0.0, math.inf, ssq)


@kernel
def _solve(limits, t, y, guess, search, derivatives, columns, inverse, out):
    for start in range(0, y.shape[1], WIDTH):
        for i in range(3):
            search.x[i] = full(guess[0, i])
            search.lower[i], search.upper[i] = full(guess[1, i]), full(guess[2, i])
        lsq.begin(search)
        while lsq.propose(search, limits, _evaluate(search, t, y, start, derivatives, columns)):
            lsq.judge(search, _evaluate(search, t, y, start, derivatives, columns))
        store(out[0], start, lsq.outcome(search))
        store(out[1], start, lsq.iterations(search))
        store(out[2], start, lsq.prepare_covariance(search))
        lsq.covariance(search, inverse)
        for i in range(3):
            clear(derivatives)
            derivatives[i] = full(1.0)
            store(out[3 + i], start, search.x[i])
            store(out[6 + i], start, lsq.variance(search, derivatives, i))
            for j in range(3):
                store(out[9 + 3 * i + j], start, inverse[i, j])


def solve(y, start=(1, 3, 0), bounds=UNBOUNDED, t=T, maxit=200, max_step=10.0):
    out, guess = np.empty((18, y.shape[1])), np.array([start, *bounds], float)
    scratch = lsq.new_search(3), workspace(3), np.arange(3), workspace(3, 3)
    _solve(lsq.Limits(1e-14, maxit, max_step), t, np.ascontiguousarray(y), guess, *scratch, out)
    names = ("outcome", "iterations", "rank", "x", "variance", "covariance")
    return dict(zip(names, (*out[:3], out[3:6], out[6:9], out[9:].reshape(3, 3, -1)), strict=True))


def curves(count, noise=0.1):
    rng = np.random.default_rng(0)
    a, b, c = rng.uniform([[2], [0.5], [-1]], [[5], [1.5], [1]], (3, count))
    return a * np.exp(-b * T[:, None]) + c + rng.normal(0, noise, (T.size, count))


@pytest.mark.parametrize("bounds", [UNBOUNDED, [[0, 0.8, 0], [4, np.inf, np.inf]]])
def test_estimates_and_covariance_agree_with_scipy(bounds):
    y = curves(WIDTH + 3)
    found = solve(y, bounds=bounds)
    assert (found["outcome"] == lsq.CONVERGED).all()
    assert bounds is UNBOUNDED or {1, 2, 3} <= set(found["rank"])
    for r, observed in enumerate(y.T):
        best = scipy.optimize.least_squares(
            lambda x, observed=observed: x[0] * np.exp(-x[1] * T) + x[2] - observed,
            *([1, 3, 0.1], "cs", bounds, "dogbox", 1e-15, 1e-15, 1e-15),
        )
        free, inverse = best.active_mask == 0, np.zeros((3, 3))
        inverse[np.ix_(free, free)] = np.linalg.inv(best.jac[:, free].T @ best.jac[:, free])
        assert found["rank"][r] == free.sum()
        np.testing.assert_allclose(found["x"][:, r], best.x, atol=1e-6)
        np.testing.assert_allclose(found["covariance"][..., r], inverse, atol=1e-5)
        np.testing.assert_allclose(found["variance"][:, r], np.diag(inverse), atol=1e-5)


def test_a_replicate_has_the_same_bits_in_any_batch():
    y, options = curves(2 * WIDTH + 3, 0.5), {"bounds": [[0, -1, 0], [4, 9, 9]], "maxit": 12}
    y[3, 5] = np.nan
    whole = solve(y, **options)
    assert set(whole["outcome"]) == {lsq.CONVERGED, lsq.AT_LIMIT, lsq.FAILED}
    for batch in ([0], [5, 9], np.random.default_rng(0).permutation(y.shape[1])):
        for name, values in solve(y[:, batch], **options).items():
            np.testing.assert_array_equal(values, whole[name][..., batch], err_msg=name)


def test_a_start_at_the_minimum_takes_no_step():
    y = curves(1)
    assert solve(y, start=solve(y)["x"][:, 0])["iterations"] == 0


def test_a_step_is_no_longer_than_its_limit():
    moved = solve(curves(1), maxit=1, max_step=0.25)["x"][:, 0] - (1, 3, 0)
    assert np.abs(moved).max() == 0.25


def test_a_fit_held_back_by_infeasible_points_is_not_called_converged():
    found = solve(np.exp(T / 2)[:, None], bounds=[[0, -9, 0], [9, 9, 0]])
    assert found["outcome"] == lsq.AT_LIMIT and 0 <= found["x"][1] < 1e-3


def test_what_the_data_do_not_determine_has_infinite_variance():
    # With every observation at t = 0, only a + c is known.
    found = solve(np.linspace(1, 3, 15)[:, None], t=np.zeros(15))
    assert found["outcome"] == lsq.CONVERGED and found["rank"] == 1
    assert found["x"][0] + found["x"][2] == pytest.approx(2)
    assert np.isinf(found["variance"]).all()
