"""EqSim: a stock projected for many years at each of many fixed target Fs.

It follows the R package msy 0.1.19, also where that mixes years: the mortality before spawning is
last year's, and last year's catch is weighed with this year's weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcfish.advice.points.bootstrap import Curves, Shape
from mcfish.core.records import Array
from mcfish.numerics import arrays
from mcfish.numerics.jit import inline, kernel, runtime_int, step
from mcfish.numerics.lane_math import exp, exprel, minimum
from mcfish.numerics.lanes import WIDTH, Lanes, Packs, full, gather, load, store, workspace
from mcfish.numerics.random import Draws

KEPT_YEARS = 50
PERCENTILES = (5, 25, 50, 75, 95)
QUANTITIES = ("ssb", "recruits", "catch", "landings")
_STARTING_AGES = 50
_VALUES_AT_ONCE = 800_000
_DENSITY_SPAN = 0.02


class Conditions(NamedTuple):
    """The years that are resampled, as (age, year), and what all of them share."""

    m: Array
    mature_wt: Array
    """Maturity times the weight in the stock."""
    catch_wt: Array
    landings_wt: Array
    selectivity: Array
    """This and `landed` have years of their own."""
    landed: Array
    f_before_spawning: Array
    """(age,), as is `m_before_spawning`."""
    m_before_spawning: Array
    plus_group: bool
    lag: int
    """Years from spawning to recruitment."""
    first_recruits: float


class Luck(NamedTuple):
    """What every target F shares, as (year, replicate)."""

    recruits: Array
    """This, `f` and `ssb` are standard normal draws, or the factors that are made from them."""
    f: Array
    ssb: Array
    biology_year: Array
    """A position among the years of the conditions, as is `selectivity_year`."""
    selectivity_year: Array

    @classmethod
    def drawn(cls, conditions: Conditions, years: int, draws: Draws) -> "Luck":
        axes = range(years), range(1)
        normals = (draws.normal(f"eqsim {name}", *axes)[:, 0] for name in cls._fields[:3])
        chances = (draws.uniform(f"eqsim {name}", *axes)[:, 0] for name in cls._fields[3:])
        counts = conditions.m.shape[1], conditions.selectivity.shape[1]
        return cls(*normals, *(np.floor(u * n) for u, n in zip(chances, counts, strict=True)))


@dataclass(frozen=True)
class Errors:
    """In following the advice."""

    f_cv: float = 0.0
    """The standard deviation of the innovations in log F, and not of the error itself."""
    f_phi: float = 0.0
    ssb_cv: float = 0.0


class _Work(NamedTuple):
    n: Packs
    """(target, age)"""
    ssb: Packs
    """(target, year), for as many years as recruits look back, in a ring."""
    m: Packs
    """(age,), as are the rest, which hold the year in hand."""
    selectivity: Packs
    spawning_wt: Packs
    """After the natural deaths before spawning."""
    catch_wt: Packs
    landings_wt: Packs
    """Times the share that is landed."""


@step
def _take_year(
    stock: Conditions, luck: Luck, fished: int, weighed: int, start: int, work: _Work
) -> None:
    dying, fishing = (
        load(luck.biology_year[fished], start),
        load(luck.selectivity_year[fished], start),
    )
    growing, landing = (
        load(luck.biology_year[weighed], start),
        load(luck.selectivity_year[weighed], start),
    )
    for a in range(stock.m.shape[0]):
        work.m[a] = gather(stock.m[a], dying)
        work.selectivity[a] = gather(stock.selectivity[a], fishing)
        alive = exp(work.m[a] * -stock.m_before_spawning[a])
        work.spawning_wt[a] = gather(stock.mature_wt[a], growing) * alive
        work.catch_wt[a] = gather(stock.catch_wt[a], growing)
        work.landings_wt[a] = gather(stock.landings_wt[a], growing) * gather(
            stock.landed[a], landing
        )


@inline
def _spawning_wt(stock: Conditions, work: _Work, a: int, f: Lanes) -> Lanes:
    if stock.f_before_spawning[a] == 0.0:
        return work.spawning_wt[a]
    return work.spawning_wt[a] * exp(f * work.selectivity[a] * -stock.f_before_spawning[a])


@step
def _start(stock: Conditions, work: _Work, at: int, f: Lanes) -> Lanes:
    """Put the target's numbers in equilibrium, and give their SSB."""
    ages, n, ssb = stock.m.shape[0], full(stock.first_recruits), full(0.0)
    for a in range(ages):
        z = f * work.selectivity[a] + work.m[a]
        if stock.plus_group and a == ages - 1:
            classes = max(_STARTING_AGES - a, 1)
            n *= classes * exprel(z * -classes) / exprel(-z)
        work.n[at, a] = n
        ssb += n * _spawning_wt(stock, work, a, f)
        n *= exp(-z)
    return ssb


@step
def _fish(
    stock: Conditions, work: _Work, at: int, f: Lanes, kept: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """Age the target's numbers by a year. Give the SSB without recruits, the catch and landings."""
    ages, ssb, catch, landings = stock.m.shape[0], full(0.0), full(0.0), full(0.0)
    younger = full(0.0)
    for a in range(ages):
        n, rate = work.n[at, a], f * work.selectivity[a]
        z = rate + work.m[a]
        survivors = n * exp(-z)
        if kept:
            caught = rate * (n - survivors) / (z + 1e-300)
            catch += caught * work.catch_wt[a]
            landings += caught * work.landings_wt[a]
        n = younger + survivors if stock.plus_group and a == ages - 1 else younger
        work.n[at, a], younger = n, survivors
        ssb += n * _spawning_wt(stock, work, a, f)
    return ssb, catch, landings


@kernel
def _project(
    stock: Conditions,
    curve: Shape,
    luck: Luck,
    targets: Array,
    trigger: float,
    work: _Work,
    out: Array,
) -> None:
    """`out` is (quantity, target, kept year, replicate)."""
    years, ring = luck.f.shape[0], stock.lag + 1
    for start in range(0, out.shape[3], WIDTH):
        slope, breakpoint = load(curve.slope, start), load(curve.breakpoint, start)
        decline, saturation = load(curve.decline, start), load(curve.saturation, start)
        for t in range(years):
            if t < ring:
                _take_year(stock, luck, runtime_int(0), max(t - 1, 0), start, work)
                for at in range(targets.size):
                    work.ssb[at, t] = _start(stock, work, at, full(targets[at]))
                continue
            _take_year(stock, luck, t - 1, t, start, work)
            row, last, parents = t - years + out.shape[2], (t - 1) % ring, (t + 1) % ring
            overshoot, seen = load(luck.f[t], start), load(luck.ssb[t - 1], start)
            survival = slope * load(luck.recruits[t], start)
            for at in range(targets.size):
                f = overshoot * targets[at]
                if trigger > 0.0:
                    f *= minimum(work.ssb[at, last] * seen / trigger, 1.0)
                ssb, catch, landings = _fish(stock, work, at, f, row >= 0)
                s = work.ssb[at, parents] if stock.lag else ssb
                recruits = survival * minimum(s, breakpoint) * exp(-decline * s)
                recruits /= 1.0 + saturation * s
                work.n[at, 0] += recruits
                ssb += recruits * _spawning_wt(stock, work, 0, f)
                work.ssb[at, t % ring] = ssb
                if row >= 0:
                    store(out[0, at, row], start, ssb)
                    store(out[1, at, row], start, recruits)
                    store(out[2, at, row], start, catch)
                    store(out[3, at, row], start, landings)


def _autocorrelated(first: Array, innovations: Array, rho: Array | float) -> Array:
    series = np.empty_like(innovations)
    series[0] = first
    for t in range(1, len(series)):
        series[t] = rho * series[t - 1] + innovations[t]
    return series


@dataclass(frozen=True)
class Simulation:
    conditions: Conditions
    curves: Curves
    rho: Array
    """(replicate,): the autocorrelation of recruitment."""
    normals: Luck
    trim: float = 3.0
    """Residuals of recruitment are held within so many standard deviations."""
    errors: Errors = Errors()
    trigger: float = 0.0
    """The SSB below which F falls in proportion."""

    def of_first(self, count: int) -> "Simulation":
        """With fewer replicates."""
        curves = Curves(*(part[:count] for part in vars(self.curves).values()))
        normals = Luck(*(part[:, :count] for part in self.normals))
        return replace(self, curves=curves, rho=self.rho[:count], normals=normals)

    def paths(self, targets: Array) -> Iterator[Array]:
        """For each target F, the `QUANTITIES` as (quantity, kept year, replicate)."""
        stock, luck = self.conditions, Luck(*map(arrays.dense, self._factors()))
        count, ages = self.rho.size, len(stock.m)
        together = max(1, min(_VALUES_AT_ONCE // (KEPT_YEARS * count), len(targets)))
        by_age = (workspace(ages) for _ in _Work._fields[2:])
        work = _Work(workspace(together, ages), workspace(together, stock.lag + 1), *by_age)
        curve = Shape(*map(arrays.dense, self.curves.shape))
        for first in range(0, len(targets), together):
            some = arrays.dense(targets[first : first + together])
            out = np.empty((len(QUANTITIES), some.size, KEPT_YEARS, count))
            _project(stock, curve, luck, some, float(self.trigger), work, out)
            yield from out.swapaxes(0, 1)

    def _factors(self) -> Luck:
        """Neither error is corrected for bias, so the curve and the target are medians."""
        z, errors = self.normals, self.errors
        recruits = _autocorrelated(z.recruits[0], np.sqrt(1 - self.rho**2) * z.recruits, self.rho)
        f = _autocorrelated(z.f[0] / np.sqrt(1 - errors.f_phi**2), z.f, errors.f_phi)
        return z._replace(
            recruits=arrays.exp(self.curves.sigma * np.clip(recruits, -self.trim, self.trim)),
            f=arrays.exp(errors.f_cv * f),
            ssb=arrays.exp(errors.ssb_cv * z.ssb),
        )


@dataclass(frozen=True)
class ByTarget:
    """A statistic of the pooled years and replicates, at each target F."""

    values: Array
    influence: Array
    """(target, replicate): to first order, the values move by the mean of these over a resample."""

    def resampled(self, weights: Array) -> Array:
        """(1 + resample, target), with the values themselves first.

        `weights` are (resample, replicate), and each row sums to one.
        """
        return np.vstack([self.values, self.values + weights @ self.influence.T])


@dataclass(frozen=True)
class LongRun:
    """The last years of all replicates, pooled at each target F."""

    percentiles: Array
    """(quantity, target, percentile)"""
    risk: ByTarget
    """The share of the years with SSB at or below the limit."""
    low_ssb: ByTarget
    """The 5th percentile."""
    catch: ByTarget
    """The median, as is `landings`."""
    landings: ByTarget

    @classmethod
    def of(cls, simulation: Simulation, targets: Array, b_lim: float) -> "LongRun":
        percentiles, statistics = [], []
        for paths in simulation.paths(targets):
            ordered = np.sort(paths.reshape(len(paths), -1))
            percentiles.append(_quantiles(ordered, np.divide(PERCENTILES, 100)))
            below = (paths[0] <= b_lim).mean(axis=0)
            quantiles = (
                _quantile(paths[at], ordered[at], p) for at, p in ((0, 0.05), (2, 0.5), (3, 0.5))
            )
            statistics.append([(below.mean(), below - below.mean()), *quantiles])
        columns = (
            ByTarget(*map(np.array, zip(*rows, strict=True)))
            for rows in zip(*statistics, strict=True)
        )
        return cls(np.stack(percentiles, axis=1), *columns)


def _quantiles(ordered: Array, levels: Array) -> Array:
    """Those of `numpy.quantile`, along a last axis that is sorted already."""
    place = levels * (ordered.shape[-1] - 1)
    low, high = (ordered[..., rounded(place).astype(int)] for rounded in (np.floor, np.ceil))
    return low + (high - low) * (place % 1)


def _quantile(paths: Array, ordered: Array, level: float) -> tuple[float, Array]:
    """With each replicate's influence: its want of years below, over the density (Bahadur 1966)."""
    low, value, high = _quantiles(ordered, level + _DENSITY_SPAN * np.array([-1, 0, 1]))
    below = (paths <= value).mean(axis=0)
    return value, (below.mean() - below) * (high - low) / (2 * _DENSITY_SPAN)


def yield_range(targets: Array, yields: Array) -> tuple[float, float, float]:
    """The F of the greatest yield, and the first and last with 95% of it.

    As in the package they are read from 200 evenly spaced Fs, or from more where those would be
    coarser than the targets.
    """
    fine = np.linspace(targets[0], targets[-1], max(200, 2 * targets.size - 2))
    curve = np.interp(fine, targets, yields)
    if not curve.max() > 0:
        return np.nan, np.nan, np.nan
    near = fine[curve >= 0.95 * curve.max()]
    return fine[curve.argmax()], near[0], near[-1]


def f_at_risk(targets: Array, risk: Array, level: float) -> float:
    """Where the risk last rises to `level`. It is NaN if the risk is on one side throughout."""
    safe = np.flatnonzero(risk < level)
    if not safe.size or safe[-1] == targets.size - 1:
        return np.nan
    around = slice(safe[-1], safe[-1] + 2)
    return float(np.interp(level, risk[around], targets[around]))
