"""Invented stocks without ages, simulated without the package's own equations."""

import numpy as np
from scipy.integrate import solve_ivp

from mcfish.core.records import ONE_CLASS, STAGES, Biology, Data, Index

START, MEAN = (0.0, 0.0), (0.0, 1.0)


def _data(catch, m, indices, structure):
    years, ones = range(2001, 2001 + len(catch)), np.ones((*catch.shape[:2], 1))
    biology = Biology(m * ones, ones, ones, ones, 0 * ones, 0 * ones)
    named = tuple(
        Index(f"index{number}", range(2001, 2001 + len(values)), None, timing, values)
        for number, (values, timing) in enumerate(indices, start=1)
    )
    ages = STAGES if structure == "stage" else ONE_CLASS
    return Data(years, ages, True, catch, biology, named, structure=structure)


def biomass_data(yields, *indices):
    """Yields are (year, replicate), and each index is such values and a season."""
    return _data(yields[:, None], 0.0, [(x[:, None], t) for x, t in indices], "biomass")


def stage_data(catch, m, *indices):
    """Catch is (year, replicate), and each index is (year, stage, replicate) and a season."""
    return _data(np.stack([0 * catch, catch], axis=1), m, indices, "stage")


def integrated(b1, r, k, exponent, f, time=0.5):
    """By an ODE solver: biomass on each 1 January and at `time`, and each year's mean."""
    p = exponent - 1

    def rates(_, state, f):
        b = state[0]
        growth = r / p * (1 - (b / k) ** p) if p else -r * np.log(b / k)
        return (growth - f) * b, b

    starts, within, means = [b1], [], []
    for each in f:
        options = {"args": (each,), "method": "DOP853", "rtol": 1e-12, "atol": 1e-12}
        year = solve_ivp(rates, (0, 1), (starts[-1], 0), t_eval=(time, 1), **options).y
        starts.append(year[0, 1])
        within.append(year[0, 0])
        means.append(year[1, 1])
    return np.array(starts), np.array(within), np.array(means)


def _lognormal(rng, mean, cv, shape):
    variance = np.log1p(cv**2)
    return mean * rng.lognormal(-variance / 2, np.sqrt(variance), shape)


def _positive_normal(rng, mean, cv, shape):
    factor = np.zeros(shape)
    while (redo := factor <= 0).any():
        factor[redo] = rng.normal(1, cv, redo.sum())
    return mean * factor


def _index_error(rng, cv, shape):
    return rng.lognormal(0, np.sqrt(np.log1p(cv**2)), shape)


def noisy_logistic(replicates, cv=0.1, seed=1):
    """Cadrin's (2000) production model with process error: data, and true biomass."""
    rng, shape = np.random.default_rng(seed), (30, 8 * replicates)
    f = _lognormal(rng, 0.5, 0.5, shape)
    r, k = _positive_normal(rng, 1, cv, shape), _positive_normal(rng, 20000, cv, shape)
    b = [_lognormal(rng, 10000, 0.5, shape[1])]
    for y in range(30):
        b.append(np.maximum(b[y] * (1 + r[y] * (1 - b[y] / k[y]) - f[y]), 0))
    kept = np.flatnonzero(b[-1] > 0)[:replicates]
    b, f = np.array(b)[:-1, kept], f[:, kept]
    index = 0.5 * b * _index_error(rng, cv, b.shape)
    return biomass_data(_positive_normal(rng, f * b, cv, b.shape), (index, START)), b


def noisy_stages(replicates, cv=0.1, seed=1):
    """Cadrin's (2000) two-stage model with process error: data, and true (year, stage) numbers."""
    rng, shape = np.random.default_rng(seed), (15, replicates)
    f, m = _lognormal(rng, 0.5, 0.5, shape), _positive_normal(rng, 0.25, 0.1, shape)
    n, r, catch = [_lognormal(rng, 1000, 0.5, replicates)], [], []
    for y in range(15):
        r.append(_lognormal(rng, 800 if y < 2 else 0.7 * n[y - 2], 0.5, replicates))
        z, half = f[y] + m[y], np.exp(-m[y] / 2)
        catch.append(f[y] * (n[y] + 0.5 * r[y]) * -np.expm1(-z) / z)
        n.append(((n[y] + r[y]) * half - catch[y]) * half * _lognormal(rng, 1, cv, replicates))
    true = np.stack([r, n[:-1]], axis=1)
    index = 0.5 * true * _index_error(rng, cv, true.shape)
    index[:, 0] *= _positive_normal(rng, 0.9, 0.1, shape)
    return stage_data(_positive_normal(rng, np.array(catch), cv, shape), 0.25, (index, START)), true
