"""From `Data` to the catch-at-age kernel, and from its results to an `Estimate`."""

from typing import Literal

import numpy as np

from mcfish.assessment.estimator import count_cells, estimate_from
from mcfish.assessment.sca.data import (
    Source,
    list_sources,
    make_guess,
    make_layout,
    make_series,
    nearest_double_gaussian,
    source_values,
)
from mcfish.assessment.sca.model import CATCH, ModelLayout, Results, Series, Summaries, allocate
from mcfish.assessment.sca.search import fit_packs
from mcfish.assessment.sca.settings import ScaSettings
from mcfish.core.equations import spawning_weight
from mcfish.core.records import Array, Data, Estimate, Labelled
from mcfish.core.replicates import count_replicates
from mcfish.core.settings import positions
from mcfish.numerics.arrays import dense, exp, ratio
from mcfish.numerics.least_squares import Limits, new_search
from mcfish.numerics.memory import Memory

Stage = Literal["pilot", "plain", "full"]
"""How much a search reports: its parameters, standard errors too, or residuals as well."""

_MAX_STEP = 2.0
_PILOT = {"selectivity": "free", "tol": 1e-3, "maxit": 20}


def _fished_cells(catch: Array) -> Array:
    """0 in a year or at an age whose catches are all zero, and otherwise 1."""
    none = catch == 0
    return dense(~(none.all(axis=0, keepdims=True) | none.all(axis=1, keepdims=True)))


def _observations(data: Data, sources: list[Source]) -> Array:
    """(year, series, replicate)"""
    values = np.full((len(data.years), len(sources), count_replicates(data)), np.nan)
    for s, source in enumerate(sources):
        values[positions(source.years, data.years), s] = source_values(data, source)
    return values


def _summaries(data: Data, settings: ScaSettings) -> Summaries:
    ages = positions(settings.mean_f_ages(data.ages, data.plus_group), data.ages)
    weight = dense(spawning_weight(np.zeros(1), data.biology))
    return Summaries(weight, dense(data.biology.f_before_spawning), ages.start, ages.stop)


def _empty_results(layout: ModelLayout, series: Series, replicates: int, stage: Stage) -> Results:
    (years, ages, parameters), count = layout.columns.shape, series.group.size
    shapes = {
        "n": (years, ages),
        "f": (years, ages),
        "x": (parameters,),
        "log_s": (ages,),
        "survivors_se": (ages,),
        "yearly_se": (3, 0 if stage == "pilot" else years),
        "ssq": (count,),
        "log_q": (series.group.max() + 1,),
        "residuals": (years if stage == "full" else 0, count),
        "status": (),
        "iterations": (),
    }
    return Results(**{name: np.empty((*shape, replicates)) for name, shape in shapes.items()})


def _statistics(data: Data, sources: list[Source], results: Results) -> dict[str, Labelled]:
    # The catch, being fleet -1, takes the last row.
    ssq = np.zeros((len(data.indices) + 1, results.status.size))
    for source, part in zip(sources, results.ssq, strict=True):
        ssq[source.fleet] += part
    return {
        "catch_ssq": Labelled((), ssq[CATCH], "weighted sum of squared log catch residuals"),
        "index_ssq": Labelled(
            ("fleet",), ssq[:CATCH], "weighted sum of squared log index residuals"
        ),
    }


def _curve(data: Data, settings: ScaSettings, shape: Array) -> dict[str, Labelled]:
    """The parameters of selectivity as they are usually written."""
    first, last = data.ages[0], data.ages[-1]
    curve = {}
    if settings.selectivity == "double_gaussian":
        a_full = first + shape[0]
        curve = {
            "a_full": (a_full, "age of full selectivity"),
            "sigma_left": (ratio((a_full - first) ** 2, shape[1], np.inf), "left limb's width"),
            "sigma_right": (ratio((last - a_full) ** 2, shape[2], np.inf), "right limb's width"),
        }
    elif settings.selectivity == "logistic":
        curve = {
            "a50": (first - ratio(shape[0], shape[1]), "age at 50% selectivity"),
            "a95": (first + ratio(np.log(19) - shape[0], shape[1]), "age at 95% selectivity"),
        }
    return {name: Labelled((), *each) for name, each in curve.items()}


def _details(
    data: Data, sources: list[Source], series: Series, results: Results
) -> dict[str, Labelled]:
    shape = len(data.indices) + 1, len(data.years), len(data.ages), results.status.size
    residuals, log_q = np.full(shape, np.nan), np.full((shape[0], *shape[2:]), np.nan)
    for s, source in enumerate(sources):
        age = source.age - data.ages.start
        residuals[source.fleet, :, age] = results.residuals[:, s]
        if source.fleet != CATCH:
            log_q[source.fleet, age] = results.log_q[series.group[s]]
    selectivity = np.where((results.f > 0).any(axis=0), exp(results.log_s), 0.0)
    return {
        "residuals": Labelled(("fleet", "year", "age"), residuals[:CATCH], "log index residual"),
        "catch_residuals": Labelled(("year", "age"), residuals[CATCH], "log catch residual"),
        "log_q": Labelled(("fleet", "age"), log_q[:CATCH], "log catchability"),
        "selectivity": Labelled(
            ("age",), ratio(selectivity, selectivity.max(axis=0)), "F as a share of its highest"
        ),
    }


def _search(
    data: Data, settings: ScaSettings, series: Series, values: Array, guess: Array, stage: Stage
) -> Results:
    layout = make_layout(data, settings)
    results = _empty_results(layout, series, values.shape[-1], stage)
    fit_packs(
        Limits(float(settings.tol), settings.maxit, _MAX_STEP),
        layout,
        series,
        _summaries(data, settings),
        guess,
        make_guess(data, settings)[1:],
        values,
        dense(data.biology.m),
        _fished_cells(data.catch_n),
        allocate(layout, series),
        new_search(len(guess)),
        results,
    )
    return results


def _start(data: Data, settings: ScaSettings, series: Series, values: Array) -> Array:
    """(parameter, replicate). A double Gaussian has local minima, which a free pilot fit avoids."""
    guess = dense(make_guess(data, settings)[0, :, None])
    if settings.selectivity != "double_gaussian":
        return guess
    free = settings.model_copy(update=_PILOT | {"flat_age": data.ages[-1]})
    pilot = _search(data, free, series, values, _start(data, free, series, values), "pilot")
    level, shape = nearest_double_gaussian(pilot.log_s, (data.catch_n > 0).sum(axis=0, dtype=float))
    layout, guess = make_layout(data, settings), guess.repeat(values.shape[-1], axis=1)
    log_f = slice(layout.first_f, layout.first_shape)
    guess[log_f], guess[layout.first_shape :] = pilot.x[log_f] + level, shape
    return guess


def fit(data: Data, settings: ScaSettings, diagnostics: bool = False) -> Estimate:
    """The separable model of Kraak et al. (2009, Appendix C), fitted to every replicate."""
    sources, layout = list_sources(data, settings), make_layout(data, settings)
    series, values = make_series(data, settings, sources), _observations(data, sources)
    guess = _start(data, settings, series, values)
    results = _search(data, settings, series, values, guess, "full" if diagnostics else "plain")
    details = {}
    with np.errstate(invalid="ignore", over="ignore"):
        survivors = results.n[-1] * exp(-results.f[-1] - data.biology.m[-1])
        if diagnostics:
            details = _details(data, sources, series, results)
            details |= _curve(data, settings, results.x[layout.first_shape :])
    yearly_se = dict(zip(("ssb", "fbar", "recruits"), results.yearly_se, strict=True))
    return estimate_from(
        data,
        settings,
        n=results.n,
        f=results.f,
        survivors=survivors,
        status=results.status,
        iterations=results.iterations,
        log_se=yearly_se | {"survivors": results.survivors_se},
        details=details,
        statistics=_statistics(data, sources, results),
    )


def seconds(data: Data, settings: ScaSettings) -> float:
    """Each step works through the observations, then the dense normal equations.

    The number of steps is a typical one, counting the pilot fit and the standard errors.
    """
    sources, parameters = list_sources(data, settings), make_guess(data, settings).shape[1]
    points = sum(len(source.years) for source in sources)
    products = parameters**2 * (parameters / 3 + len(sources)) / 2
    steps = 16 if settings.selectivity == "double_gaussian" else 10
    along_cohorts = points * len(data.ages) ** 2
    return (5e-9 * points + 1e-10 * (products + along_cohorts)) * steps


def memory(data: Data, settings: ScaSettings) -> Memory:
    """Most is the list of the parameters that bear on each cell, which is sorted and copied."""
    cells, parameters = count_cells(data), make_guess(data, settings).shape[1]
    points = len(data.years) * len(list_sources(data, settings))
    return Memory.of(
        packs=4 * cells + 3 * points + parameters * (2 * parameters + 3 * len(data.ages) + 20),
        shared=2.25 * cells * parameters,
        each=5 * cells + points + 3 * parameters,
    )
