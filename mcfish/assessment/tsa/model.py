"""TSA's state and its equations."""

from typing import Annotated, NamedTuple

import numpy as np

from mcfish.assessment.packs import Integers
from mcfish.core.records import Array
from mcfish.numerics import lane_math
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import WIDTH, Lanes, Packs, full, workspace

# The arrays that the filter and the smoother work on.


CATCH, LANDINGS, DISCARDS, SURVEY = range(4)
CURVES = ("random_walk", "ricker", "beverton_holt")
RANDOM_WALK, RICKER, BEVERTON_HOLT = range(3)
NONE = -1
BATCH = 4
"""How many observations are taken into the covariance in one sweep through it."""


class ModelLayout(NamedTuple):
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
    """The linear state equations, applied in order: x[target] = factors . x[columns] + noise."""

    target: Integers
    terms: Integers
    columns: Integers
    """(equation, term), of which the first `terms` are used; likewise `derivatives`."""
    derivatives: Array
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

    parameters: Annotated[Packs, "parameter"]
    x: Annotated[Packs, "state"]
    p: Annotated[Packs, "state", "state"]
    """The lower triangle of the covariance of `x`, before the observations that are waiting."""
    point: Annotated[Packs, "state"]
    """The state about which equations are linearised."""
    columns: Annotated[Integers, "state"]
    derivatives: Annotated[Packs, "state"]
    """With `columns`, the non-zero part of the current equation's row of the Jacobian."""
    waiting: Annotated[Integers, "one"]
    """The number of observations that `p` has yet to take in."""
    cross: Annotated[Packs, "batch", "state"]
    """P h, the state's covariance with each of those and then with the current equation."""
    gain: Annotated[Packs, "batch", "state"]
    """Likewise K, and in `rounding` what was lost in rounding it."""
    rounding: Annotated[Packs, "batch", "state"]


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


# The non-linear equations of ICES WGMG 2001, Appendix D, on the log scale.
#
# Each is evaluated at `work.point`. It leaves its derivatives by the state in `work`, and returns
# its value and their number.


Linearised = tuple[Lanes, int]


# One copy of each series, rather than one at every use, keeps compilation short.
@step
def exp(x: Lanes) -> Lanes:
    return lane_math.exp(x)


@step
def log(x: Lanes) -> Lanes:
    return lane_math.log(x)


@inline
def slope(work: Work, k: int, column: int, value: Lanes) -> None:
    work.columns[k], work.derivatives[k] = column, value


@step
def survivors(layout: ModelLayout, inputs: Inputs, y: int, a: int, work: Work) -> Linearised:
    """log N(a, y + 1) = log N(a - 1, y) - Z(a - 1, y), and a plus group keeps its own."""
    younger, older = layout.ages + a - 1, layout.ages + a
    f = inputs.fished[y, a - 1] * exp(work.point[younger])
    value, share, terms = work.point[a - 1] - f - inputs.m[y, a - 1], full(1.0), 2
    if layout.plus_group and a == layout.ages - 1:
        f_plus = inputs.fished[y, a] * exp(work.point[older])
        share = 1.0 / (1.0 + exp(work.point[a] - f_plus - inputs.m[y, a] - value))
        value, terms = value - log(share), 4
        slope(work, 2, a, 1.0 - share)
        slope(work, 3, older, (share - 1.0) * f_plus)
    slope(work, 0, a - 1, share)
    slope(work, 1, younger, -share * f)
    return value, terms


@step
def spawners(layout: ModelLayout, inputs: Inputs, y: int, work: Work) -> Linearised:
    """log SSB"""
    ssb = full(0.0)
    for a in range(layout.ages):
        f = inputs.f_before_spawning[y, a] * inputs.fished[y, a] * exp(work.point[layout.ages + a])
        part = inputs.spawning_weight[y, a] * exp(work.point[a] - f)
        slope(work, 2 * a, a, part)
        slope(work, 2 * a + 1, layout.ages + a, -part * f)
        ssb += part
    for k in range(2 * layout.ages):
        work.derivatives[k] /= ssb
    return log(ssb), 2 * layout.ages


@step
def recruits(layout: ModelLayout, inputs: Inputs, y: int, work: Work) -> Linearised:
    """log lambda + level, plus log S - b S (Ricker) or log S - log(1 + b S) (Beverton-Holt)."""
    value = work.point[layout.level] + inputs.log_large[y]
    slope(work, 0, layout.level, full(1.0))
    if layout.curve == RANDOM_WALK:
        return value, 1
    parents = layout.log_ssb + layout.lag
    density_term = work.parameters[layout.density] * exp(work.point[parents])
    if layout.curve == BEVERTON_HOLT:
        slope(work, 1, parents, 1.0 / (1.0 + density_term))
        return value + work.point[parents] - log(1.0 + density_term), 2
    slope(work, 1, parents, 1.0 - density_term)
    return value + work.point[parents] - density_term, 2


@step
def expected(
    layout: ModelLayout, series: Series, inputs: Inputs, y: int, s: int, work: Work
) -> Linearised:
    """The log of an index, catch, landings or discards at age."""
    x, a, column = work.point, series.age[s], series.column[s]
    log_f = x[layout.ages + a]
    f = inputs.fished[y, a] * exp(log_f)
    z = f + inputs.m[y, a]
    slope(work, 0, a, full(1.0))
    if series.kind[s] == SURVEY:
        slope(work, 1, layout.ages + a, -series.timing[s] * f)
        slope(work, 2, column, full(1.0))
        slope(work, 3, series.omega[s], full(1.0))
        return x[column] + x[series.omega[s]] + x[a] - series.timing[s] * z, 4
    survival = exp(-z)
    log_catch = x[a] + log_f + log((1.0 - survival) / z)
    slope(work, 1, layout.ages + a, 1.0 - f / z + f * survival / (1.0 - survival))
    if series.kind[s] == CATCH:
        return log_catch, 2
    sign = -1.0 if series.kind[s] == LANDINGS else 1.0
    share = 1.0 / (1.0 + exp(-sign * x[column]))
    slope(work, 2, column, sign * (1.0 - share))
    return log_catch + log(share), 3
