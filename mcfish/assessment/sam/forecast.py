"""The short-term forecast as the R package makes it, from which working groups take their advice.

It keeps two habits of that package, so that it gives their numbers: fish survive into a year at
that year's M, and the oldest age is always a plus group.
"""

import numpy as np

from mcfish.assessment.sam.configuration import Configuration
from mcfish.assessment.sam.data import Problem
from mcfish.assessment.sam.residuals import Linearised
from mcfish.assessment.sam.settings import ForecastYear
from mcfish.assessment.sam.uncertainty import n_and_f
from mcfish.core.equations import catch_numbers, grow_older, spawning_weight
from mcfish.core.records import Array, Biology, Labelled
from mcfish.core.settings import SettingError, describe, positions, within
from mcfish.numerics.quasi_newton import Local
from mcfish.numerics.random import Draws
from mcfish.numerics.roots import rising_root

_QUANTILES = {"": 0.5, "_low": 0.025, "_high": 0.975}
_HIGHEST_F = 10.0


def check_forecast(configuration: Configuration) -> None:
    if (wanted := configuration.settings.forecast) is None:
        return
    years = configuration.years
    if wanted.year_base not in (None, *years[-2:]):
        raise SettingError(
            "year_base", f"should be one of the model's last years, {describe(years[-2:])}"
        )
    for key in ("ave_years", "rec_years", "overwriteSelYears"):
        within(getattr(wanted, key), years, key, "the model's years")
    walks = wanted.processNoiseF and not (wanted.deterministic or wanted.overwriteSelYears)
    if walks and configuration.settings.corFlag == 3:
        raise SettingError(
            "processNoiseF", "should be false with corFlag 3, whose F is no random walk"
        )


def _biology(problem: Problem, replicate: int, year: int, averaged: range) -> Biology:
    """(age, 1): the year's own where the files give it, or else the mean of those years'."""
    data, tables = problem.data, {}
    for name in vars(data.biology):
        # An assumed M covers the years of the catch alone.
        assumed = name == "m" and problem.configuration.settings.m is not None
        source = data if assumed else data.surveyed or data
        years, table = source.years, getattr(source.biology, name)
        table = table[..., [min(replicate, table.shape[-1] - 1)]]
        own = table[years.index(year)] if year in years else np.nan
        recent = table[np.isin(years, averaged)]
        tables[name] = np.where(
            np.isnan(own), np.nansum(recent, 0) / np.isfinite(recent).sum(0), own
        )
    return Biology(**tables)


def _catch(n: Array, f: Array, biology: Biology) -> Array:
    return np.sum(catch_numbers(n, f, f + biology.m) * biology.catch_wt, axis=0, where=f > 0)


def _factor(target: ForecastYear, n: Array, f: Array, biology: Biology, fbar: float) -> float:
    """One for all draws."""
    if target.fscale is not None:
        return target.fscale
    if target.fval is not None:
        return target.fval / fbar

    def excess(factor: Array) -> Array:
        return np.median(_catch(n, factor * f, biology)) - np.full(1, target.catchval)

    highest = np.full(1, _HIGHEST_F / fbar)
    return rising_root(excess, highest).item() if excess(highest) >= 0 else np.nan


def forecast(
    problem: Problem, linearised: Linearised, local: Local, covariance: Array, replicate: int
) -> dict[str, Labelled]:
    """Medians and 95% limits by year. They are NaN from a catch that the stock cannot give."""
    own, wanted = problem.configuration, problem.configuration.settings.forecast
    assert wanted is not None
    base = wanted.year_base or own.years[-1]
    years, at = range(base, base + len(wanted.targets)), own.years.index(base)
    draws = Draws(wanted.seed, range(1 if wanted.deterministic else wanted.nosim))
    normals = draws.normal("forecast", years, range(own.width)) * (not wanted.deterministic)
    past_n, past_f = n_and_f(problem, local.states[:, None])
    pool = past_n[positions(wanted.rec_years or own.years[-10:], own.years), 0, 0]
    recruits = pool[
        (draws.uniform("forecast recruits", years, range(1))[:, 0] * pool.size).astype(int)
    ]
    fbar_ages = positions(own.settings.mean_f_ages(own.ages, own.plus_group), own.ages)
    start = (
        local.states.reshape(-1, own.width)[at, :, None]
        + np.linalg.cholesky(covariance[at]) @ normals[0]
    )
    n, f = (table[0] for table in n_and_f(problem, start))
    noise, rows = _process_noise(problem, linearised, local.parameters), []
    # A year without fishing must not lose the selection, so the level of F is kept apart.
    level = 1.0
    for y, (year, target) in enumerate(zip(years, wanted.targets, strict=True)):
        biology = _biology(problem, replicate, year, wanted.ave_years or own.years[-5:])
        if y:
            change_n, change_f = (table[0] for table in n_and_f(problem, noise @ normals[y]))
            n = grow_older(n * np.exp(-level * f - biology.m), 0.0, True) * change_n
            n[0] = pool.mean() if wanted.deterministic else recruits[y]
            if wanted.overwriteSelYears:
                pattern = past_f[positions(wanted.overwriteSelYears, own.years)].mean(axis=0)
                f = pattern / pattern[fbar_ages].mean() * f[fbar_ages].mean(axis=0)
            elif wanted.processNoiseF:
                f = f * change_f
        factor = _factor(target, n, f, biology, np.median(f[fbar_ages].mean(axis=0)))
        level = level * factor if target.fscale is not None else factor
        fished = level * f
        ssb = np.sum(n * spawning_weight(fished, biology), axis=0)
        rows.append((fished[fbar_ages].mean(axis=0), n[0], ssb, _catch(n, fished, biology)))
    return {
        f"forecast_{name}{suffix}": Labelled(
            ("forecast_year",),
            np.quantile(values, share, axis=1),
            f"{share:.1%} point of forecast {name}",
            tuple(years),
        )
        for name, values in zip(
            ("fbar", "recruits", "ssb", "catch"), np.swapaxes(rows, 0, 1), strict=True
        )
        for suffix, share in _QUANTILES.items()
        if not (suffix and wanted.deterministic)
    }


def _process_noise(problem: Problem, linearised: Linearised, parameters: Array) -> Array:
    """The root of the covariance of one year's changes in the states."""
    own, theta = (
        problem.configuration,
        dict(zip(problem.configuration.parameters, parameters, strict=True)),
    )
    log_sd = [theta["logSdLogN", key] for key in own.n_sd]
    log_sd += [theta.get(("logSdLogFsta", key), -np.inf) for key in own.f_sd]
    end = linearised.observes[linearised.observes >= 0].min()
    rows = slice(end - own.width, end)
    return np.exp(log_sd)[:, None] * np.linalg.cholesky(linearised.correlation[rows, rows])
