"""Standard errors of one replicate's N, F and SSB, and joint draws of its parameters and states.

With b the gradient of a quantity in the states, D the slopes of their mode in the parameters and V
the covariance of those, its variance is b' H^-1 b + b' D V D' b.
"""

import numpy as np

from mcfish.assessment.sam.data import Problem
from mcfish.core.records import Array
from mcfish.core.settings import positions
from mcfish.numerics.arrays import exp
from mcfish.numerics.envelope import correlated, places_of
from mcfish.numerics.quasi_newton import Local

QUANTITIES = ("n", "f", "ssb", "fbar", "recruits", "survivors")


def n_and_f(problem: Problem, states: Array) -> tuple[Array, Array]:
    """(year, age, replicate), from states as (state, replicate)."""
    own = problem.configuration
    values, ages = exp(states).reshape(-1, own.width, states.shape[1]), len(own.ages)
    state = np.array(own.f_state)
    return values[:, :ages].copy(), np.where(state[:, None] >= 0, values[:, ages + state], 0.0)


def survivors_of(problem: Problem, n: Array, f: Array, y: int) -> Array:
    """Of the year at position `y`. Where the model goes on, they are what it finds a year later."""
    expected = n[y] * exp(-f[y] - problem.biology.m[y])
    if y + 1 == len(n):
        return expected
    found = np.concatenate([n[y + 1, 1:], expected[-1:]])
    if problem.configuration.plus_group:
        found[-2:] = n[y + 1, -1] * expected[-2:] / (expected[-2] + expected[-1])
    return found


class StandardErrors:
    def __init__(self, problem: Problem) -> None:
        own = problem.configuration
        self._problem, self._last = problem, own.years.index(problem.data.years[-1])
        state = np.arange(len(own.years) * own.width).reshape(-1, own.width)
        self._places = places_of(problem.terms.envelope, state[:, :, None], state[:, None])
        self._of_age = np.array(own.f_state)[:, None] == np.arange(own.f_states)
        """(age, state of F)"""
        self._fbar_ages = np.zeros(len(own.ages))
        self._fbar_ages[positions(own.settings.mean_f_ages(own.ages, own.plus_group), own.ages)] = 1

    def covariance(self, local: Local) -> Array:
        """(year, state, state): between the states of one year."""
        slopes = local.slopes.T.reshape(*self._places.shape[:2], -1)
        return local.inverse[self._places] + slopes @ local.covariance @ slopes.transpose(0, 2, 1)

    def __call__(self, local: Local, replicate: int) -> dict[str, Array]:
        """Of logarithms, in every year of the model. `survivors` are those of its last year, and
        `last_survivors` those of the last year with a catch."""
        problem, covariance, ages = self._problem, self.covariance(local), len(self._of_age)
        n, f = (table[..., 0] for table in n_and_f(problem, local.states[:, None]))
        biology = {
            name: table[..., min(replicate, table.shape[-1] - 1)]
            for name, table in vars(problem.biology).items()
        }
        early_f = f * biology["f_before_spawning"]
        early = early_f + biology["m"] * biology["m_before_spawning"]
        spawning = n * biology["maturity"] * biology["stock_wt"] * exp(-early)

        def log_se(parts: Array, in_n: Array, in_f: Array) -> Array:
            b = np.hstack([in_n, in_f @ self._of_age])
            total, variance = parts.sum(axis=1), (b[:, None] @ covariance @ b[..., None])[:, 0, 0]
            return np.where(total == 0, 0.0, np.sqrt(variance) / total)

        variance, averaged = np.diagonal(covariance, axis1=1, axis2=2), f * self._fbar_ages
        of_n, of_f = variance[:, :ages], variance[:, ages:] @ self._of_age.T
        between = (covariance[:, :ages, ages:] * self._of_age).sum(axis=2)
        last = of_survivors = of_n - 2 * f * between + f**2 * of_f
        if self._last + 1 < len(n):
            # Two ages that join in the plus group both take its error.
            next_age = np.minimum(np.arange(ages) + 1, ages - 1)
            last = np.vstack([of_n[1:, next_age], of_survivors[-1:]])
            if not problem.configuration.plus_group:
                last[:, -1] = of_survivors[:, -1]
        return {
            "n": np.sqrt(of_n),
            "f": np.sqrt(of_f),
            "ssb": log_se(spawning, spawning, -spawning * early_f),
            "fbar": log_se(averaged, np.zeros_like(n), averaged),
            "recruits": np.sqrt(of_n[:, 0]),
            "survivors": np.sqrt(of_survivors[-1]),
            "last_survivors": np.sqrt(last[self._last]),
        }


def joint_draws(problem: Problem, local: Local, normals: Array) -> tuple[Array, Array]:
    """Parameters and states, each as (number, replicate), from a normal for each of them.

    A parameter on a plateau or a bound stays where it is: a draw could be any size.
    """
    count = local.parameters.size
    drawn = ~local.bounded & (np.diag(local.covariance) > 0) & (np.diag(local.covariance) < 25)
    root = np.zeros((count, count))
    root[np.ix_(drawn, drawn)] = np.linalg.cholesky(local.covariance[np.ix_(drawn, drawn)])
    states = local.states[:, None] + correlated(
        problem.terms.envelope, local.factor, normals[count:]
    )
    parameters = np.repeat(local.parameters[:, None], normals.shape[1], axis=1)
    # A matrix product would sum in an order that depends on the number of replicates.
    for column, of_states, z in zip(root.T, root.T @ local.slopes, normals, strict=False):
        parameters += column[:, None] * z
        states += of_states[:, None] * z
    return parameters, states
