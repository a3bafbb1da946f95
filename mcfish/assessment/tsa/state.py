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
BATCH = 4
"""How many observations are taken into the covariance in one sweep through it."""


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
    cv_recruitment: int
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
    """The lower triangle of the covariance of `x`, before the observations that are waiting."""
    point: Packs
    """The state about which equations are linearised."""
    columns: Integers
    slopes: Packs
    """With `columns`, the non-zero part of the current equation's row of the Jacobian."""
    waiting: Integers
    """(1,): the number of observations that `p` has yet to take in."""
    cross: Packs
    """(`BATCH`, state): P h, the state's covariance with each of those and then with the current
    equation."""
    gain: Packs
    """Likewise K, and in `rounding` what was lost in rounding it."""
    rounding: Packs


class Tape(NamedTuple):
    """A single filter's steps, for the smoother. Each multiplies the state's error by I - K h'."""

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
    """(year, series): standardised prediction errors; without years if they are not wanted."""
    now: Array
    """(state + 1, state and padding): the covariance's lower triangle, and last P h."""
    packed: Packs
    """The same memory as `now`, with neighbouring states in the lanes."""


def allocate(states: int, parameters: int) -> Work:
    return Work(
        workspace(parameters),
        workspace(states),
        workspace(states, states),
        workspace(states),
        np.zeros(states, np.int64),
        workspace(states),
        np.zeros(1, np.int64),
        *workspace(3, BATCH, states),
    )


def new_tape(years: int, states: int, series: int, equations: int, errors: bool) -> Tape:
    steps, packed = years * (series + equations), workspace(states + 1, -(-states // WIDTH))
    return Tape(
        np.full(1, NONE),
        np.zeros((steps, states)),
        np.zeros((steps, states)),
        np.zeros(steps),
        np.zeros(steps),
        np.zeros(years, np.int64),
        np.zeros((years, states)),
        np.zeros((years, states, states)),
        np.zeros((years * errors, series)),
        np.asarray(packed).view(np.float64),
        packed,
    )
