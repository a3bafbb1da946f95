"""The non-linear equations of ICES WGMG 2001, Appendix D, on the log scale.

Each is evaluated at `work.point`. It leaves its derivatives by the state in `work`, and returns
its value and their number.
"""

from mcfish.assessment.tsa.state import (
    BEVERTON_HOLT,
    CATCH,
    LANDINGS,
    RANDOM_WALK,
    SURVEY,
    Inputs,
    Layout,
    Series,
    Work,
)
from mcfish.numerics import lane_math
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import Lanes, full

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
    work.columns[k], work.slopes[k] = column, value


@step
def survivors(layout: Layout, inputs: Inputs, y: int, a: int, work: Work) -> Linearised:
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
def spawners(layout: Layout, inputs: Inputs, y: int, work: Work) -> Linearised:
    """log SSB"""
    ssb = full(0.0)
    for a in range(layout.ages):
        f = inputs.f_before_spawning[y, a] * inputs.fished[y, a] * exp(work.point[layout.ages + a])
        part = inputs.spawning_weight[y, a] * exp(work.point[a] - f)
        slope(work, 2 * a, a, part)
        slope(work, 2 * a + 1, layout.ages + a, -part * f)
        ssb += part
    for k in range(2 * layout.ages):
        work.slopes[k] /= ssb
    return log(ssb), 2 * layout.ages


@step
def recruits(layout: Layout, inputs: Inputs, y: int, work: Work) -> Linearised:
    """log lambda + level, plus log S - b S (Ricker) or log S - log(1 + b S) (Beverton-Holt)."""
    value = work.point[layout.level] + inputs.log_large[y]
    slope(work, 0, layout.level, full(1.0))
    if layout.curve == RANDOM_WALK:
        return value, 1
    parents = layout.log_ssb + layout.lag
    crowding = work.parameters[layout.density] * exp(work.point[parents])
    if layout.curve == BEVERTON_HOLT:
        slope(work, 1, parents, 1.0 / (1.0 + crowding))
        return value + work.point[parents] - log(1.0 + crowding), 2
    slope(work, 1, parents, 1.0 - crowding)
    return value + work.point[parents] - crowding, 2


@step
def expected(
    layout: Layout, series: Series, inputs: Inputs, y: int, s: int, work: Work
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
