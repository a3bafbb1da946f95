"""From `Data` to the catch-at-age kernel, and from its results to an `Estimate`."""

from typing import Literal

import numpy as np

from mcfish.assessment.estimator import count_cells, estimate_from
from mcfish.assessment.observations import (
    CATCH_FLEET,
    Source,
    by_fleet_and_age,
    ssq_statistics,
    values_by_year,
)
from mcfish.assessment.packs import allocate
from mcfish.assessment.sca.data import (
    list_sources,
    make_guess,
    make_layout,
    make_series,
    nearest_double_gaussian,
)
from mcfish.assessment.sca.model import (
    FREE,
    Derivatives,
    Problems,
    ResidualState,
    Results,
    Series,
    StockState,
)
from mcfish.assessment.sca.search import fit_packs
from mcfish.assessment.sca.settings import ScaSettings
from mcfish.core.equations import spawning_weight
from mcfish.core.records import Array, Data, Estimate, Labelled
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
    residuals = by_fleet_and_age(data, sources, results.residuals)
    log_q = by_fleet_and_age(data, sources, results.log_q[series.group])
    selectivity = np.where((results.f > 0).any(axis=0), exp(results.log_s), 0.0)
    return {
        "residuals": Labelled(("fleet", "year", "age"), residuals[:-1], "log index residual"),
        "catch_residuals": Labelled(("year", "age"), residuals[CATCH_FLEET], "log catch residual"),
        "log_q": Labelled(("fleet", "age"), log_q[:-1], "log catchability"),
        "selectivity": Labelled(
            ("age",), ratio(selectivity, selectivity.max(axis=0)), "F as a share of its highest"
        ),
    }


def _search(
    data: Data, settings: ScaSettings, series: Series, values: Array, guess: Array, stage: Stage
) -> Results:
    layout = make_layout(data, settings)
    fbar_ages = positions(settings.mean_f_ages(data.ages, data.plus_group), data.ages)
    problems = Problems(
        values=values,
        guess=guess,
        bounds=make_guess(data, settings)[1:],
        m=dense(data.biology.m),
        fished=_fished_cells(data.catch_n),
        unfished_weight=dense(spawning_weight(np.zeros(1), data.biology)),
        f_before_spawning=dense(data.biology.f_before_spawning),
        first_fbar_age=fbar_ages.start,
        end_fbar_age=fbar_ages.stop,
    )
    sizes = {"year": len(data.years), "age": len(data.ages), "cohort": layout.first_f}
    sizes |= {"parameter": len(guess), "shape": len(guess) - layout.first_shape}
    sizes |= {"series": series.group.size, "group": series.group.max() + 1, "summary": 3}
    diagnosed = series.group.size if stage == "full" else 0
    results = allocate(Results, diagnosed_series=diagnosed, replicate=values.shape[-1], **sizes)
    work = (allocate(part, **sizes) for part in (StockState, ResidualState, Derivatives))
    limits, search = Limits(float(settings.tol), settings.maxit, _MAX_STEP), new_search(len(guess))
    fit_packs(limits, problems, (layout, series, *work), stage != "pilot", search, results)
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
    guess[log_f], guess[layout.first_shape :] = pilot.minimum.x[log_f] + level, shape
    return guess


def fit(data: Data, settings: ScaSettings, diagnostics: bool = False) -> Estimate:
    """The separable model of Kraak et al. (2009, Appendix C), fitted to every replicate."""
    sources, layout = list_sources(data, settings), make_layout(data, settings)
    series, values = make_series(data, settings, sources), values_by_year(data, sources)
    guess = _start(data, settings, series, values)
    results = _search(data, settings, series, values, guess, "full" if diagnostics else "plain")
    minimum, details = results.minimum, {}
    # The bounds of a selectivity curve are its limiting shapes, which are ordinary results.
    on_bound = minimum.first_on_bound < (np.inf if layout.form == FREE else layout.first_shape)
    with np.errstate(invalid="ignore", over="ignore"):
        survivors = results.n[-1] * exp(-results.f[-1] - data.biology.m[-1])
        if diagnostics:
            details = _details(data, sources, series, results)
            details |= _curve(data, settings, minimum.x[layout.first_shape :])
    yearly_se = dict(zip(("ssb", "fbar", "recruits"), results.yearly_se, strict=True))
    return estimate_from(
        data,
        settings,
        n=results.n,
        f=results.f,
        survivors=survivors,
        status=minimum.status(on_bound),
        iterations=minimum.iterations,
        log_se=yearly_se | {"survivors": results.survivors_se},
        details=details,
        statistics=ssq_statistics(data, sources, results.ssq),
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
