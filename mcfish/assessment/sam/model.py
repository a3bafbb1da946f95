"""SAM's joint density and its derivatives, as the four steps that `numerics.laplace` asks for.

`terms.py` lays the model out in tables, and these steps know no more of it than those say:

- A *cell* is n + phi(f) of one age, such as the log of its survivors or of its catch.
- A *row* has a mean m, which is the sum of its cells or the log of the sum of their exponentials.
  Its standardised residual is u = (power x curve(m) + intercept - observed) / sd.
- A *group* of rows adds u' P u / 2 to g in each of its years. A *link* is an entry of P that is not
  zero. Two rows that are linked by ones make a single residual, their sum.
- An *entry* is a slope of a row's mean in one state, and a *pair* of entries adds to the Hessian.

With G the derivatives of g in the means and J the entries, H = J' G'' J + sum G' m''. The steps for
the gradient run through those same sums backwards.
"""

import math
from typing import NamedTuple

from mcfish.assessment.sam.correlation import Correlations, differentiate, prepare_precisions
from mcfish.assessment.sam.terms import (
    AUTOREGRESSIVE,
    CATCH,
    EXPLOITABLE,
    HOCKEY_STICK,
    LINEAR,
    RICKER,
    SPAWNERS,
    STRAIGHT,
    Record,
    Tables,
)
from mcfish.numerics.envelope import fill
from mcfish.numerics.jit import inline, runtime_bool, step
from mcfish.numerics.lane_math import exp, finite, log, minimum
from mcfish.numerics.lanes import Lanes, Packs, fma, full_like, where
from mcfish.numerics.laplace import laplace_kernel

Derivatives = tuple[Lanes, Lanes, Lanes, Lanes]
"""A value with its first three derivatives."""

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
NATURAL_MORTALITY, F_BEFORE_SPAWNING = 0, 1
"""The first tables of `Model.biology`."""


class Model(NamedTuple):
    """Arrays of packs are (year, row) unless they say otherwise."""

    tables: Tables
    correlations: Correlations
    parameters: Packs
    observed: Packs
    """(year, series): logarithms, NaN where missing."""
    biology: Packs
    """(table, year, age)"""
    exponentials: Packs
    """(2, parameter): exp of each, and its reciprocal."""
    power: Packs
    """(row,)"""
    scale: Packs
    """1 / sd, and 0 where the observation is missing."""
    shift: Packs
    """intercept - observed"""
    f: Packs
    """(state,): F, at the places of the states of ln F."""
    slope: Packs
    """(year, entry): J."""
    bend: Packs
    """(year, cell): the second derivative in f, and `twist` the third."""
    twist: Packs
    mean: Packs
    u: Packs
    """(derivative, year, row): the residual, and its first three derivatives in the mean."""
    w: Packs
    """P u"""
    g1: Packs
    """G'"""
    g2: Packs
    """(year, link): G''. For a row that sums exponentials, less G', as m'' has a part -J J'."""
    covariance: Packs
    """(year, link): J H^-1 J', doubled off the diagonal."""
    trace: Packs
    """tr(H^-1 m'')"""
    adjoint: Packs
    """(5, entry): for the work on one group."""


@inline
def _catch(log_f: Lanes, f: Lanes, z: Lanes) -> Derivatives:
    """ln[(F/Z) (1 - exp(-Z))]"""
    survival = exp(-z)
    dying = 1.0 - survival
    reciprocal = 1.0 / (z * dying)
    p, q = f * survival * z * reciprocal, f * dying * reciprocal
    h1, h2 = p - q, q * q - p * (f + p)
    h3 = p * (f + p) * (f + 2.0 * p) - 2.0 * q * q * q
    return log_f + log(dying * dying * reciprocal), 1.0 + h1, h1 + h2, h1 + 3.0 * h2 + h3


@inline
def _phi(model: Model, y: int, cell: Record, log_f: Lanes, f: Lanes) -> Derivatives:
    m = model.biology[NATURAL_MORTALITY, y - cell.lag, cell.age]
    if cell.kind == CATCH:
        return _catch(log_f, f, f + m)
    if cell.kind == SPAWNERS:
        d = -model.biology[F_BEFORE_SPAWNING, y - cell.lag, cell.age] * f
        return d, d, d, d
    d = -cell.factor * f
    if cell.kind == EXPLOITABLE:
        return log_f + fma(-cell.factor, m, d), 1.0 + d, d, d
    return fma(-cell.factor, m, d), d, d, d


@inline
def _mean(model: Model, x: Packs, y: int, row: Record) -> Lanes:
    """It leaves the cells' derivatives. Those of a sum of exponentials are relative to the sum."""
    tables, slope, total = model.tables, model.slope, full_like(x, 0.0)
    for c in range(row.first_cell, row.end_cell):
        cell = tables.cells[c]
        k = cell.entry
        value = x[tables.state[y, k]]
        if cell.kind == LINEAR and not row.summed:
            total = fma(cell.factor, value, total)
            continue
        log_f = f = d1 = d2 = d3 = full_like(x, 0.0)
        if cell.fished:
            log_f, f = x[tables.state[y, k + 1]], model.f[tables.state[y, k + 1]]
        if cell.kind != LINEAR:
            phi, d1, d2, d3 = _phi(model, y, cell, log_f, f)
            value += phi
        if row.summed:
            if cell.weight:
                value += model.biology[cell.weight, y - cell.lag, cell.age]
            slope[y, k] = value = exp(value)
            d1, d2, d3 = value * d1, value * fma(d1, d1, d2), value * (d1 * (d1 * d1 + 3 * d2) + d3)
        if cell.fished:
            slope[y, k + 1], model.bend[y, c], model.twist[y, c] = d1, d2, d3
        total += value
    if not row.summed:
        return total
    share = 1.0 / total
    for c in range(row.first_cell, row.end_cell):
        cell = tables.cells[c]
        slope[y, cell.entry] *= share
        if cell.fished:
            slope[y, cell.entry + 1] *= share
            model.bend[y, c] *= share
            model.twist[y, c] *= share
    return log(total)


@step
def _recruitment(curve: int, log_ssb: Lanes, r1: Lanes) -> Derivatives:
    if curve == HOCKEY_STICK:
        rising = where(log_ssb < r1, 1.0, 0.0)
        return minimum(log_ssb - r1, 0.0), rising, 0.0 * rising, 0.0 * rising
    density = exp(r1 + log_ssb)
    if curve == RICKER:
        return log_ssb - density, 1.0 - density, -density, -density
    p = density / (1.0 + density)
    return log_ssb - log(1.0 + density), 1.0 - p, p * (p - 1.0), p * (p - 1.0) * (1.0 - 2.0 * p)


@step
def _linked_sd(eta: Lanes, present: Lanes) -> tuple[Derivatives, Derivatives]:
    """ln sd and 1 / sd, for sd^2 = ln(1 + exp(eta)). The second is 0 where nothing is observed."""
    e = exp(eta)
    variance = where(e < 1e-4, e * (1.0 - e * (0.5 - e / 3.0)), log(1.0 + e))
    p = e / (1.0 + e)
    a = p / variance
    b, c = a * (1.0 - p), a * (1.0 - p) * (1.0 - 2.0 * p)
    l0, l1 = 0.5 * log(variance), 0.5 * a
    l2, l3 = 0.5 * (b - a * a), 0.5 * (c - 3.0 * a * b) + a * a * a
    s = present * exp(-l0)
    return (l0, l1, l2, l3), (s, -s * l1, s * (l1 * l1 - l2), s * (l1 * (3.0 * l2 - l1 * l1) - l3))


@step
def _link(model: Model, y: int, r: int) -> tuple[Lanes, Lanes, Lanes, Derivatives, Derivatives]:
    """Of a row under predVarObsLink: its prediction, its error, the slope of eta in the prediction,
    and what `_linked_sd` gives."""
    keys, theta = model.tables.keys[y, r], model.parameters
    scaled = model.power[r] * model.mean[y, r]
    predicted = scaled + theta[keys.intercept] - theta[keys.minus]
    k = model.exponentials[0, keys.link] - 1.0
    log_sd, scale = _linked_sd(fma(k, predicted, theta[keys.log_sd]), model.scale[y, r])
    return predicted, scaled + model.shift[y, r], k, log_sd, scale


@step
def prepare(model: Model) -> Lanes:
    tables, theta, none = model.tables, model.parameters, model.parameters.size - 1
    for i in range(theta.size):
        model.exponentials[0, i] = exp(theta[i])
        model.exponentials[1, i] = 1.0 / model.exponentials[0, i]
    for r, row in enumerate(tables.rows):
        power = model.exponentials[0, row.power]
        if row.kind == AUTOREGRESSIVE:
            power = 1.0 - 2.0 / (power * power + 1.0)
        model.power[r] = row.sign * power
    total = prepare_precisions(model.correlations, theta, model.observed) + tables.constant
    for y, group in tables.schedule:
        for r in range(tables.groups[group].first_row, tables.groups[group].end_row):
            row, keys = tables.rows[r], tables.keys[y, r]
            observed = model.observed[y, row.series] if row.observes else full_like(theta, 0.0)
            present, scale = finite(observed), full_like(theta, keys.scale)
            constant = full_like(theta, _HALF_LOG_2PI - keys.log_scale)
            if keys.link == none:
                scale *= model.exponentials[1, keys.log_sd] * model.exponentials[1, keys.extra_sd]
                constant += theta[keys.log_sd] + theta[keys.extra_sd]
            model.scale[y, r] = where(present, scale, 0.0)
            if row.leads:
                shift = theta[keys.intercept] - theta[keys.minus] - observed
                model.shift[y, r] = where(present, shift, 0.0)
                total += where(present, constant, 0.0)
    return total


@step
def _curved_residual(model: Model, y: int, r: int) -> None:
    row, u, a = model.tables.rows[r], model.u, model.power[r]
    if row.kind > AUTOREGRESSIVE:
        d0, d1, d2, d3 = _recruitment(row.kind, model.mean[y, r], model.parameters[row.curve])
        s = model.scale[y, r]
        u[0, y, r], u[1, y, r] = s * (d0 + model.shift[y, r]), s * d1
        u[2, y, r], u[3, y, r] = s * d2, s * d3
    else:
        _, error, k, _, (s0, s1, s2, _) = _link(model, y, r)
        b = a * k
        u[0, y, r], u[1, y, r] = error * s0, a * s0 + error * b * s1
        u[2, y, r] = b * (2.0 * a * s1 + error * b * s2)


@step
def assemble(model: Model, x: Packs, exact: Lanes, gradient: Packs, hessian: Packs) -> Lanes:
    tables, u, w, g2, slope = model.tables, model.u, model.w, model.g2, model.slope
    precision, offset, none = model.correlations.precision, tables.offset, model.parameters.size - 1
    for i in tables.f_states:
        model.f[i] = exp(x[i])
    g = full_like(x, 0.0)
    for y, at in tables.schedule:
        group = tables.groups[at]
        for r in range(group.first_row, group.end_row):
            row = tables.rows[r]
            model.mean[y, r] = mean = _mean(model, x, y, row)
            u[0, y, r] = model.scale[y, r] * fma(model.power[r], mean, model.shift[y, r])
            u[1, y, r] = model.scale[y, r] * model.power[r]
            if row.kind > AUTOREGRESSIVE or tables.keys[y, r].link != none:
                _curved_residual(model, y, r)
            p = precision[tables.precision[y, r]]
            w[y, r], g2[y, r] = p * u[0, y, r], p * u[1, y, r] * u[1, y, r]
        for link in range(group.first_link, group.end_link):
            i, j = tables.links[link].i, tables.links[link].j
            p = precision[tables.precision[y, link]]
            w[y, i], w[y, j] = fma(p, u[0, y, j], w[y, i]), fma(p, u[0, y, i], w[y, j])
            g2[y, link] = p * u[1, y, i] * u[1, y, j]
        for r in range(group.first_row, group.end_row):
            row, g1 = tables.rows[r], w[y, r] * u[1, y, r]
            g = fma(0.5 * u[0, y, r], w[y, r], g)
            if tables.keys[y, r].link != none:
                _, _, k, (l0, l1, l2, _), _ = _link(model, y, r)
                b = model.power[r] * k
                g, g1 = g + l0, g1 + b * l1
                g2[y, r] += exact * (w[y, r] * u[2, y, r] + b * b * l2)
            elif row.kind > AUTOREGRESSIVE:
                g2[y, r] += exact * w[y, r] * u[2, y, r]
            model.g1[y, r], weight = g1, exact * g1
            if row.summed:
                g2[y, r] -= weight
            for c in range(row.first_cell, row.end_cell):
                e = tables.cells[c].entry
                n = tables.state[y, e]
                gradient[n] = fma(g1, slope[y, e], gradient[n])
                if row.summed:
                    hessian[offset[n] + n] += weight * slope[y, e]
                if tables.cells[c].fished:
                    f = tables.state[y, e + 1]
                    gradient[f] = fma(g1, slope[y, e + 1], gradient[f])
                    hessian[offset[f] + f] += weight * model.bend[y, c]
                    if row.summed:
                        hessian[offset[f] + n] += weight * slope[y, e + 1]
        for at_pair in range(group.first_pair, group.end_pair):
            pair, h = tables.pairs[at_pair], tables.hessian[y, at_pair]
            hessian[h] = fma(g2[y, pair.link] * slope[y, pair.k], slope[y, pair.l], hessian[h])
    return g


@step
def _adjoints(model: Model, y: int, group: Record, with_g: bool) -> None:
    """The derivatives of [g +] sum(G'' covariance + G' e) / 2 in each row's u, and in its u'.

    e is in `adjoint[0]`, and these go to `adjoint[2]` and `adjoint[3]`. With g, the derivatives in
    P are summed too.
    """
    tables, u, covariance, correlations = (
        model.tables,
        model.u,
        model.covariance,
        model.correlations,
    )
    e, z, of_u, of_slope = model.adjoint[0], model.adjoint[1], model.adjoint[2], model.adjoint[3]
    of_precision, none = correlations.adjoint, model.parameters.size - 1
    for r in range(group.first_row, group.end_row):
        h, spread = tables.precision[y, r], u[1, y, r] * covariance[y, r]
        z[r] = u[1, y, r] * e[r]
        if tables.rows[r].kind > AUTOREGRESSIVE or tables.keys[y, r].link != none:
            z[r] += u[2, y, r] * covariance[y, r]
        of_u[r] = 0.5 * correlations.precision[h] * z[r]
        of_slope[r] = fma(correlations.precision[h], spread, 0.5 * model.w[y, r] * e[r])
        if with_g:
            of_u[r] += model.w[y, r]
            if group.correlated:
                of_precision[h] += 0.5 * fma(u[0, y, r], u[0, y, r] + z[r], u[1, y, r] * spread)
    for link in range(group.first_link, group.end_link):
        i, j, h = tables.links[link].i, tables.links[link].j, tables.precision[y, link]
        p = 0.5 * correlations.precision[h]
        of_u[i], of_u[j] = fma(p, z[j], of_u[i]), fma(p, z[i], of_u[j])
        of_slope[i] = fma(p * covariance[y, link], u[1, y, j], of_slope[i])
        of_slope[j] = fma(p * covariance[y, link], u[1, y, i], of_slope[j])
        if with_g and group.correlated:
            both = u[0, y, i] * (2.0 * u[0, y, j] + z[j]) + u[0, y, j] * z[i]
            of_precision[h] += 0.25 * fma(u[1, y, i] * u[1, y, j], covariance[y, link], both)


@step
def _link_adjoints(model: Model, y: int, r: int, with_g: bool) -> Derivatives:
    """Of a row under predVarObsLink: the derivatives in its prediction, in eta, in the slope of
    eta, and in its power where that is not through the prediction.

    A missing observation is a random effect. Its ln sd is in g, and leaves nll again with its part
    of the determinant.
    """
    predicted, error, k, (_, l1, l2, l3), (s0, s1, s2, s3) = _link(model, y, r)
    a, b = model.power[r], model.power[r] * k
    u0, u1, u2 = model.adjoint[2, r], model.adjoint[3, r], 0.5 * model.covariance[y, r]
    of_l0 = model.scale[y, r] - (0.0 if with_g else 1.0)
    of_l1, of_l2, u2 = 0.5 * model.adjoint[0, r], u2, u2 * model.w[y, r]
    of_eta = (
        u0 * error * s1 + u1 * (a * s1 + error * b * s2) + u2 * b * (2 * a * s2 + error * b * s3)
    )
    of_eta += of_l0 * l1 + of_l1 * b * l2 + of_l2 * b * b * l3
    of_b = (
        u1 * error * s1 + 2.0 * u2 * (a * s1 + error * b * s2) + of_l1 * l1 + 2.0 * of_l2 * b * l2
    )
    of_predicted = u0 * s0 + u1 * b * s1 + u2 * b * b * s2 + k * of_eta
    return of_predicted, of_eta, of_eta * predicted + of_b * a, u1 * s0 + 2 * u2 * b * s1 + of_b * k


@inline
def _trace(model: Model, inverse: Packs, y: int, c: int, summed: bool) -> tuple[Lanes, Lanes]:
    """A cell's second derivatives times H^-1, summed; and the slope of that in its f."""
    tables, cell = model.tables, model.tables.cells[c]
    n, total, in_f = tables.state[y, cell.entry], full_like(inverse, 0.0), full_like(inverse, 0.0)
    if summed:
        total = inverse[tables.offset[n] + n] * model.slope[y, cell.entry]
    if cell.fished:
        f = tables.state[y, cell.entry + 1]
        of_f, slope = inverse[tables.offset[f] + f], model.slope[y, cell.entry + 1]
        total, in_f = fma(of_f, model.bend[y, c], total), of_f * model.twist[y, c]
        if summed:
            between = 2.0 * inverse[tables.offset[f] + n]
            total = fma(between, slope, total)
            in_f += between * model.bend[y, c] + inverse[tables.offset[n] + n] * slope
    return total, in_f


@step
def curvature(model: Model, inverse: Packs, t: Packs) -> Lanes:
    tables, u, slope, covariance = model.tables, model.u, model.slope, model.covariance
    of_entry, none, further = model.adjoint[4], model.parameters.size - 1, full_like(t, 0.0)
    for y, at in tables.schedule:
        group = tables.groups[at]
        fill(covariance[y, group.first_row : group.end_row], 0.0)
        fill(covariance[y, group.first_link : group.end_link], 0.0)
        fill(of_entry[group.first_entry : group.end_entry], 0.0)
        for at_pair in range(group.first_pair, group.end_pair):
            pair = tables.pairs[at_pair]
            both = pair.count * inverse[tables.hessian[y, at_pair]]
            part = both * slope[y, pair.k]
            covariance[y, pair.link] = fma(part, slope[y, pair.l], covariance[y, pair.link])
            if not group.linear:
                g2 = model.g2[y, pair.link]
                of_entry[pair.l] = fma(g2, part, of_entry[pair.l])
                of_entry[pair.k] = fma(g2 * both, slope[y, pair.l], of_entry[pair.k])
        if group.linear:
            continue
        for r in range(group.first_row, group.end_row):
            row, total = tables.rows[r], full_like(t, 0.0)
            for c in range(row.first_cell, row.end_cell):
                total += _trace(model, inverse, y, c, row.summed)[0]
            model.adjoint[0, r] = model.trace[y, r] = (
                total - covariance[y, r] if row.summed else total
            )
        _adjoints(model, y, group, runtime_bool(False))
        for r in range(group.first_row, group.end_row):
            row, g1 = tables.rows[r], model.g1[y, r]
            of_mean = model.adjoint[2, r] * u[1, y, r]
            if tables.keys[y, r].link != none:
                of_mean = model.power[r] * _link_adjoints(model, y, r, runtime_bool(False))[0]
                further -= (1.0 - model.scale[y, r]) * _link(model, y, r)[3][0]
            elif row.kind > AUTOREGRESSIVE:
                of_mean += model.adjoint[3, r] * u[2, y, r]
                of_mean += 0.5 * model.w[y, r] * covariance[y, r] * u[3, y, r]
            if row.summed:
                # The cells' derivatives are relative to the sum, which moves with the mean.
                of_mean -= 0.5 * g1 * (model.trace[y, r] + covariance[y, r])
                for e in range(tables.cells[row.first_cell].entry, row.end_entry):
                    of_mean -= 0.5 * of_entry[e] * slope[y, e]
            for c in range(row.first_cell, row.end_cell):
                e = tables.cells[c].entry
                trace, in_f = _trace(model, inverse, y, c, row.summed)
                of_n = of_mean + 0.5 * of_entry[e] if row.summed else of_mean
                of_cell = of_n * slope[y, e]
                if tables.cells[c].fished:
                    own = 0.5 * fma(of_entry[e + 1], model.bend[y, c], g1 * in_f)
                    t[tables.state[y, e + 1]] += fma(of_n, slope[y, e + 1], own)
                    if row.summed:
                        of_cell += 0.5 * of_entry[e + 1] * slope[y, e + 1]
                t[tables.state[y, e]] += of_cell + 0.5 * g1 * trace if row.summed else of_cell
    return further


@step
def score(model: Model, v: Packs, out: Packs) -> None:
    tables, u, none = model.tables, model.u, model.parameters.size - 1
    fill(model.correlations.adjoint, 0.0)
    for y, at in tables.schedule:
        group = tables.groups[at]
        for r in range(group.first_row, group.end_row):
            row, moved = tables.rows[r], full_like(v, 0.0)
            for e in range(tables.cells[row.first_cell].entry, row.end_entry):
                moved = fma(model.slope[y, e], v[tables.state[y, e]], moved)
            model.adjoint[0, r] = fma(-2.0, moved, model.trace[y, r])
        _adjoints(model, y, group, runtime_bool(True))
        for r in range(group.first_row, group.end_row):
            row, keys, scale = tables.rows[r], tables.keys[y, r], model.scale[y, r]
            u0, u1, a = model.adjoint[2, r], model.adjoint[3, r], model.power[r]
            of_intercept, of_power = u0 * scale, u1 * scale
            if keys.link != none:
                of_intercept, of_sd, of_k, of_power = _link_adjoints(
                    model, y, r, runtime_bool(True)
                )
                out[keys.link] += of_k * model.exponentials[0, keys.link]
            else:
                of_sd = where(scale > 0.0, 1.0 * row.leads, 0.0) - fma(
                    u0, u[0, y, r], u1 * u[1, y, r]
                )
            if row.kind > AUTOREGRESSIVE:
                u2 = 0.5 * model.w[y, r] * model.covariance[y, r]
                of_sd -= u2 * u[2, y, r]
                if row.kind == HOCKEY_STICK:
                    out[row.curve] -= u0 * u[1, y, r]
                else:
                    out[row.curve] += u0 * (u[1, y, r] - scale) + u1 * u[2, y, r] + u2 * u[3, y, r]
            if row.power != none:
                of_power = fma(of_intercept, model.mean[y, r], of_power)
                out[row.power] += of_power * (a if row.kind == STRAIGHT else 1.0 - a * a)
            out[keys.log_sd] += of_sd
            if keys.extra_sd != none:
                out[keys.extra_sd] += of_sd
            if keys.intercept != none:
                out[keys.intercept] += of_intercept
            if keys.minus != none:
                out[keys.minus] -= of_intercept
    differentiate(model.correlations, model.parameters, out)


evaluate = laplace_kernel(prepare, assemble, curvature, score)
