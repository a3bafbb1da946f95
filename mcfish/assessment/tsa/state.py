"""The arrays that the filter and the smoother work on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array
from mcfish.numerics.lanes import WIDTH, Packs, workspace

Integers = NDArray[np.int64]

CATCH, LANDINGS, DISCARDS, SURVEY = range(4)
CURVES = ("random_walk", "ricker", "beverton_holt")
RANDOM_WALK, RICKER, BEVERTON_HOLT = range(3)
NONE = -1


class Layout(NamedTuple):
    """Positions in the state, which starts with log N and then log F at each age."""

    ages: int
    plus_group: bool
    curve: int
    level: int
    """Log mean recruitment, or the log of a curve's slope at the origin."""
    log_ssb: int
    """This year's, followed by those of `lag` earlier years. Only a curve needs them."""
    lag: int
    recruitment_cv: int
    """A position among the parameters, as is `density`."""
    density: int


class Walks(NamedTuple):
    """The linear state equations, applied in order: x[target] = slopes . x[columns] + noise."""

    target: Integers
    terms: Integers
    columns: Integers
    """(equation, term), of which the first `terms` are used; likewise `slopes`."""
    slopes: Array
    parameter: Integers
    """The position of the variance of the noise."""
    scale: Array
    """(year, equation): the factor on its standard deviation."""


class Series(NamedTuple):
    """One kind of observation at one age."""

    kind: Integers
    age: Integers
    column: Integers
    """The position of a survey's log Phi or of the logit of the share discarded, or `NONE`."""
    omega: Integers
    timing: Array
    parameter: Integers
    scale: Array
    """(year, series): the factor on the standard deviation."""


class Inputs(NamedTuple):
    """One replicate. Arrays are (year, age) unless they say otherwise."""

    observed: Array
    """(year, series): logarithms, NaN where there is nothing to fit."""
    m: Array
    fished: Array
    """0 where F is known to be zero, and otherwise 1."""
    spawning_weight: Array
    """At F = 0, in units of a typical SSB."""
    f_before_spawning: Array
    log_large: Array
    """(year,): log lambda"""
    mean: Array
    """(state,): before the first year, as is `variance`."""
    variance: Array
    path: Array
    """(year, state): where to linearise. If it is empty, the filter uses its own estimates."""


class Work(NamedTuple):
    """Each lane runs the filter with its own parameters."""

    parameters: Packs
    x: Packs
    p: Packs
    """The lower triangle of the covariance of `x`."""
    point: Packs
    """The state about which equations are linearised."""
    columns: Integers
    slopes: Packs
    """With `columns`, the non-zero part of the current equation's row of the Jacobian."""
    cross: Packs
    """P h: the covariance of the state with the current equation."""
    gain: Packs


class Tape(NamedTuple):
    """The first lane's steps, for the smoother. Each multiplies the state's error by I - K h'."""

    used: Integers
    """(1,): the number of steps so far, or `NONE` when nothing is being recorded."""
    h: Array
    """(step, state), as is `gain`."""
    gain: Array
    innovation: Array
    precision: Array
    """(step,): the inverse of the innovation's variance; zero for a state equation."""
    first: Integers
    """(year,): the step at which the year's observations begin."""
    x: Array
    """(year, state): the prediction at that step, whose covariance is `p`."""
    p: Array
    errors: Array
    """(year, series): standardised prediction errors."""


def allocate(states: int, parameters: int) -> Work:
    return Work(
        workspace(parameters),
        workspace(states),
        workspace(states, states),
        workspace(states),
        np.zeros(states, np.int64),
        *(workspace(states) for _ in range(3)),
    )


def new_tape(years: int, states: int, series: int, equations: int) -> Tape:
    steps = years * (series + equations)
    return Tape(
        np.full(1, NONE),
        np.zeros((steps, states)),
        np.zeros((steps, states)),
        np.zeros(steps),
        np.zeros(steps),
        np.zeros(years, np.int64),
        np.zeros((years, states)),
        np.zeros((years, states, states)),
        np.zeros((years, series)),
    )


def new_innovations(count: int) -> Array:
    """(innovation or its variance, observation, lane)"""
    return np.empty((2, count, WIDTH))
