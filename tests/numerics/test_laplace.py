"""The Laplace driver on a random walk seen with error, for which it is exact."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from mcfish.numerics.envelope import correlated, envelope_of, places_of
from mcfish.numerics.jit import step
from mcfish.numerics.lane_math import exp
from mcfish.numerics.lanes import Packs, full_like
from mcfish.numerics.laplace import Likelihood, laplace_kernel
from mcfish.numerics.quasi_newton import Bounds, Ending, Minimiser, Position

YEARS = 40
ENVELOPE = envelope_of(np.maximum(np.arange(YEARS) - 1, 0))


class Walk(NamedTuple):
    """Entry (i, j) of the Hessian is at i + j."""

    log_sd: Packs
    observed: Packs
    x: Packs
    inverse: Packs


@step
def prepare(model):
    log_sd = model.log_sd
    return (YEARS - 1) * log_sd[0] + YEARS * log_sd[1] + (YEARS - 0.5) * math.log(2 * math.pi)


@step
def assemble(model, x, exact, gradient, hessian):
    walk, error, g = exp(-2 * model.log_sd[0]), exp(-2 * model.log_sd[1]), full_like(x, 0.0)
    for i in range(YEARS):
        r = x[i] - model.observed[i]
        g += 0.5 * error * r * r
        gradient[i] += error * r
        hessian[2 * i] += error
        if i:
            r = x[i] - x[i - 1]
            g += 0.5 * walk * r * r
            gradient[i] += walk * r
            gradient[i - 1] -= walk * r
            hessian[2 * i] += walk
            hessian[2 * i - 2] += walk
            hessian[2 * i - 1] -= walk
    return g


@step
def curvature(model, inverse, t):
    return full_like(t, 0.0)


@step
def score(model, v, out):
    x, inverse = model.x, model.inverse
    for i in range(YEARS):
        r = x[i] - model.observed[i]
        out[1] += 1 - exp(-2 * model.log_sd[1]) * (r * r + inverse[2 * i])
        if i:
            r, variance = (
                x[i] - x[i - 1],
                inverse[2 * i] + inverse[2 * i - 2] - 2 * inverse[2 * i - 1],
            )
            out[0] += 1 - exp(-2 * model.log_sd[0]) * (r * r + variance)


evaluate = laplace_kernel(prepare, assemble, curvature, score)


def exact_nll(log_sd, observed):
    """The differences of the observations are a moving average."""
    walk, error = np.exp(2 * log_sd)
    beside = np.eye(YEARS - 1, k=1) + np.eye(YEARS - 1, k=-1)
    covariance = (walk + 2 * error) * np.eye(YEARS - 1) - error * beside
    return -stats.multivariate_normal(cov=covariance).logpdf(np.diff(observed))


def test_the_minimum_and_its_covariances_are_those_of_the_closed_form():
    rng = np.random.default_rng(3)
    observed = rng.normal(0, 0.5, (3, YEARS)).cumsum(axis=1) + rng.normal(0, 0.5, (3, YEARS))
    likelihood = Likelihood(
        evaluate, lambda s: Walk(s.parameters, s.inputs, s.x, s.inverse), ENVELOPE, 2, observed
    )
    start = Position(np.zeros((3, 2)), np.zeros((3, YEARS)), np.tile(np.eye(2) / YEARS, (3, 1, 1)))
    bounds = Bounds(*np.outer([-4.5, np.inf, -7.5, np.inf], [1, 1]))
    search, found = Minimiser(likelihood, start, bounds, 100, 1e-3), {}
    search.minimise(np.arange(3), (start, start), 1e-9, found.__setitem__)
    assert (search.ending == Ending.CONVERGED).all()
    for series, local in zip(observed, found.values(), strict=True):
        best = optimize.minimize(exact_nll, [0, 0], (series,), "Nelder-Mead", tol=1e-9)
        np.testing.assert_allclose([local.nll, *local.parameters], [best.fun, *best.x], atol=1e-6)
        steps, (walk, error) = np.diff(np.eye(YEARS), axis=0), np.exp(-2 * local.parameters)
        covariance, at = (
            np.linalg.inv(walk * steps.T @ steps + error * np.eye(YEARS)),
            np.arange(YEARS),
        )
        np.testing.assert_allclose(
            local.inverse[places_of(ENVELOPE, at, at)], covariance.diagonal(), rtol=1e-4
        )
        root = correlated(ENVELOPE, local.factor, np.eye(YEARS))
        np.testing.assert_allclose(root @ root.T, covariance, atol=1e-5)
