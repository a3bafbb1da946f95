"""From `Data` to ICA's kernel, and from its results to an `Estimate`."""

from itertools import compress
from typing import Any

import numpy as np

from mcfish.assessment.estimator import count_cells, estimate_from
from mcfish.assessment.ica.data import (
    Design,
    lengthened,
    make_design,
    make_tables,
    observations,
    with_stand_ins,
    years_to_add,
)
from mcfish.assessment.ica.model import (
    AT_AGE,
    CATCH,
    NONE,
    RECRUITS,
    SSB,
    Derivatives,
    JacobianRow,
    ResidualState,
    Results,
    StockState,
    reconstruct_packs,
)
from mcfish.assessment.ica.search import earlier_fit, fit_packs
from mcfish.assessment.ica.settings import IcaSettings
from mcfish.assessment.observations import CATCH_FLEET, by_fleet_and_age, ssq_statistics
from mcfish.assessment.packs import allocate
from mcfish.assessment.series import blank
from mcfish.core.records import Array, Data, Estimate, Labelled, Status
from mcfish.core.replicates import count_replicates, data_of_some, estimate_of_some, joined
from mcfish.core.settings import positions
from mcfish.numerics.arrays import exp, ratio
from mcfish.numerics.lanes import workspace
from mcfish.numerics.least_squares import Limits, new_search
from mcfish.numerics.memory import Memory

_DETAILS = {
    "residuals": (("fleet", "year", "age"), "log index residual, divided by the power"),
    "catch_residuals": (("year", "age"), "log catch residual"),
    "log_q": (("fleet", "age"), "log catchability"),
    "q_power": (("fleet", "age"), "slope of log index on log N"),
    "index_weights": (("fleet", "age"), "weight of each index residual"),
    "next_year_residuals": (("fleet", "age"), "as residuals, for the year after the last"),
    "ssb_residuals": (("fleet", "year"), "log SSB index residual, divided by the power"),
    "ssb_log_q": (("fleet",), "log catchability of an SSB index"),
    "ssb_q_power": (("fleet",), "slope of log index on log SSB"),
    "stock_recruit_residuals": (("year",), "log recruitment residual, by year of spawning"),
}


def _by_series(data: Data, design: Design, results: Results) -> dict[str, Labelled]:
    """Beyond the first five, a table is given only if some series fills it."""
    series, x, residuals = design.series, results.minimum.x, results.residuals
    seen = np.where(np.isnan(residuals).all(axis=1), np.nan, 1.0)
    power = seen * np.where(series.first_column[:, None] == NONE, 1.0, x[series.first_column])
    log_q = seen * np.where(series.second_column[:, None] == NONE, 0.0, x[series.second_column])
    scaled = ratio(residuals, power[:, None])
    weights = np.broadcast_to(series.weight.max(axis=0)[:, None], seen.shape)

    def of(kind: int, rows: Array) -> Array:
        chosen = series.kind == kind
        return by_fleet_and_age(data, list(compress(design.sources, chosen)), rows[chosen])

    tables = {
        "residuals": of(AT_AGE, scaled[:, :-1])[:-1],
        "catch_residuals": of(CATCH, residuals[:, :-1])[CATCH_FLEET],
        "log_q": of(AT_AGE, log_q)[:-1],
        "q_power": of(AT_AGE, power)[:-1],
        "index_weights": of(AT_AGE, weights)[:-1],
        "next_year_residuals": of(AT_AGE, scaled[:, -1])[:-1],
        "ssb_residuals": of(SSB, scaled[:, :-1])[:-1, :, 0],
        "ssb_log_q": of(SSB, log_q)[:-1, 0],
        "ssb_q_power": of(SSB, power)[:-1, 0],
        "stock_recruit_residuals": of(RECRUITS, residuals[:, :-1])[CATCH_FLEET, :, 0],
    }
    return {
        name: Labelled(dims, tables[name].copy(), long_name)
        for position, (name, (dims, long_name)) in enumerate(_DETAILS.items())
        if position < 5 or not np.isnan(tables[name]).all()
    }


def _parameters(design: Design, results: Results) -> dict[str, Labelled]:
    """An entry that has the name of its own dimension labels that dimension."""
    names = np.array(design.names, object)[:, None].repeat(results.minimum.ssq.size, axis=1)
    known = np.isfinite(results.x_se)
    covariance = np.where(known & known[:, None], results.covariance, np.nan)
    pair = ("parameter", "other_parameter")
    return {
        **{dim: Labelled((dim,), names, "name of the parameter") for dim in pair},
        "parameters": Labelled(pair[:1], results.minimum.x, "estimate"),
        "parameters_se": Labelled(pair[:1], results.x_se, "standard error"),
        "covariance": Labelled(pair, covariance, "covariance of the parameters"),
    }


def details(data: Data, design: Design, results: Results) -> dict[str, Labelled]:
    layout, x = design.layout, results.minimum.x
    selection = np.where((layout.s_column == NONE)[:, None], 1.0, exp(x[layout.s_column]))
    selection[layout.last_age :] = layout.last_selection
    return {
        **_by_series(data, design, results),
        "selectivity": Labelled(("age",), selection, "F over F at the reference age"),
        **_parameters(design, results),
    }


_MAX_STEP = 2.0


def _sizes(data: Data, design: Design) -> dict[str, int]:
    sizes = {"year": len(data.years), "age": len(data.ages), "series": len(design.sources)}
    return sizes | {
        "parameter": len(design.names),
        "stock_parameter": design.layout.stock_parameters,
    }


def last_survivors(data: Data, n: Array, f: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return n[-1] * exp(-f[-1] - data.biology.m[-1])


def _fit(
    data: Data, settings: IcaSettings, diagnostics: bool, previous: Estimate | None
) -> Estimate:
    """Replicates that need more separable years are fitted apart from the others."""
    added = years_to_add(data, settings)
    if (added == added[0]).all():
        return _fit_alike(data, lengthened(data, settings, added[0]), diagnostics, previous)
    groups = [np.flatnonzero(added == years).tolist() for years in np.unique(added)]
    fits = [
        _fit(
            data_of_some(data, group),
            settings,
            diagnostics,
            previous and estimate_of_some(previous, group),
        )
        for group in groups
    ]
    return estimate_of_some(joined(fits), np.argsort(np.concatenate(groups)).tolist())


def _fit_alike(
    data: Data, settings: IcaSettings, diagnostics: bool, previous: Estimate | None
) -> Estimate:
    data = with_stand_ins(data, settings)
    design = make_design(data, settings)
    layout, size = design.layout, len(design.names)
    fbar_ages = positions(settings.mean_f_ages(data.ages, data.plus_group), data.ages)
    sizes = _sizes(data, design)
    results = allocate(
        Results,
        **sizes,
        **{f"diagnosed_{axis}": length * diagnostics for axis, length in sizes.items()},
        summary=3,
        reported_year=len(data.years) if diagnostics or previous is None else 1,
        replicate=count_replicates(data),
    )
    parts = StockState, ResidualState, Derivatives, JacobianRow
    state: Any = tuple(allocate(part, **sizes) for part in parts)
    fit_packs(
        Limits(float(settings.tol), settings.maxit, _MAX_STEP),
        layout,
        design.series,
        make_tables(data, settings),
        observations(data, design),
        design.ranges,
        earlier_fit(data, layout, previous),
        (fbar_ages.start, fbar_ages.stop),
        state,
        new_search(size),
        results,
    )
    # The stock-recruit term comes last. The bounds of its beta are limiting shapes.
    minimum, recruits = results.minimum, int(design.series.kind[-1] == RECRUITS)
    sound = np.isfinite(results.n).all(axis=(0, 1))
    status = minimum.status(minimum.first_on_bound < size - recruits, sound)
    blank(status == Status.FAILED, (minimum.x, results.x_se, results.covariance, results.residuals))
    observed = slice(len(design.sources) - recruits)
    yearly_se = np.full((3, len(data.years), status.size), np.nan)
    yearly_se[:, -results.yearly_se.shape[1] :] = results.yearly_se
    log_se = dict(zip(("ssb", "fbar", "recruits"), yearly_se, strict=True))
    log_se["survivors"] = results.survivors_se
    return estimate_from(
        data,
        settings,
        n=results.n,
        f=results.f,
        survivors=last_survivors(data, results.n, results.f),
        status=status,
        iterations=minimum.iterations,
        log_se=log_se | ({"n": results.n_se, "f": results.f_se} if diagnostics else {}),
        details=details(data, design, results) if diagnostics else {},
        statistics=ssq_statistics(data, design.sources[observed], results.ssq[observed]),
    )


def fit(data: Data, settings: IcaSettings, diagnostics: bool = False) -> Estimate:
    """Integrated catch-at-age analysis (Patterson 1998, version 1.4) of every replicate."""
    return _fit(data, settings, diagnostics, None)


def refit(
    data: Data, settings: IcaSettings, previous: Estimate, diagnostics: bool = False
) -> Estimate:
    """As `fit`, from an earlier fit to the same replicates wherever that one converged.

    Without diagnostics, standard errors are the last year's alone: all that a closed loop keeps.
    """
    return _fit(data, settings, diagnostics, previous)


def seconds(data: Data, settings: IcaSettings) -> float:
    """A typical number of steps, each of which runs the VPA and sums the normal equations.

    The derivatives for the standard errors count only where the parameters are many.
    """
    design = make_design(data, settings)
    cells = (len(data.years) - design.layout.first_tuned) * len(data.ages)
    rows = np.count_nonzero(design.series.weight[design.layout.first_separable :])
    derivatives = 1e-8 * count_cells(data) * max(design.layout.stock_parameters - 30, 0)
    return derivatives + 14 * (7e-9 * cells + 1e-8 * int(rows) + 2e-11 * len(design.names) ** 3)


def memory(data: Data, settings: IcaSettings) -> Memory:
    """Most is the slope of each N and F on each parameter, for the standard errors."""
    design, cells = make_design(data, settings), count_cells(data)
    tables = cells * (2 * design.layout.stock_parameters + 10) + 4 * design.series.weight.size
    return Memory.of(
        packs=tables + 2 * len(design.names) ** 2, each=5 * cells + design.series.weight.size
    )


def count_parameters(data: Data, settings: IcaSettings) -> int:
    """How many normals `draw` needs for each replicate."""
    return len(make_design(data, lengthened(data, settings)).names)


def _drawn_parameters(fit: Estimate, normals: Array, size: int) -> Array:
    """The first `size` rows of x + L z, with L L' the covariance.

    A parameter that is on a bound, or that the data do not determine, stays as it is.
    """
    covariance = fit.details["covariance"].values[:size, :size, 0]
    free = np.flatnonzero(covariance.diagonal() > 0)
    factor = np.linalg.cholesky(covariance[np.ix_(free, free)])
    x = fit.details["parameters"].values[:size].repeat(normals.shape[1], axis=1)
    # A matrix product would round differently in blocks of different sizes.
    for column, row in zip(factor.T, normals[free], strict=True):
        x[free] += column[:, None] * row
    return x


def draw(data: Data, settings: IcaSettings, fit: Estimate, normals: Array) -> Estimate:
    """N and F for parameters drawn from the covariance of one fit, made with diagnostics.

    `normals` is (parameter, replicate). The separable model and the VPA are run for each draw.
    """
    settings = lengthened(data, settings)
    data, design = with_stand_ins(data, settings), make_design(data, settings)
    if fit.status.size != 1 or "covariance" not in fit.details:
        raise ValueError("draws need a fit to one replicate, made with diagnostics")
    if normals.ndim != 2 or len(normals) != len(design.names):
        raise ValueError(f"normals should be ({len(design.names)}, replicate), not {normals.shape}")
    layout, replicates = design.layout, normals.shape[1]
    x = _drawn_parameters(fit, normals, layout.stock_parameters)
    n, f = np.empty((2, len(data.years), len(data.ages), replicates))
    stock = allocate(StockState, **_sizes(data, design))
    reconstruct_packs(layout, make_tables(data, settings), x, workspace(len(x)), stock, n, f)
    return estimate_from(
        data,
        settings,
        n=n,
        f=f,
        survivors=last_survivors(data, n, f),
        status=np.where(np.isfinite(n).all(axis=(0, 1)), fit.status, Status.FAILED),
        iterations=np.zeros(replicates),
        log_se={},
        details={},
        statistics={},
    )
