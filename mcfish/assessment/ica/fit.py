"""From `Data` to ICA's kernel, and from its results to an `Estimate`."""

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
    Results,
    new_derivatives,
    new_residuals,
    new_row,
    new_stock,
    reconstruct_packs,
)
from mcfish.assessment.ica.search import earlier_fit, fit_packs
from mcfish.assessment.ica.settings import IcaSettings
from mcfish.core.records import Array, Data, Estimate, Labelled, Status
from mcfish.core.replicates import count_replicates, data_of_some, estimate_of_some, joined
from mcfish.core.settings import positions
from mcfish.numerics.arrays import exp, ratio
from mcfish.numerics.lanes import workspace
from mcfish.numerics.least_squares import Limits, new_search
from mcfish.numerics.memory import Memory

# ICA's measures of fit and its diagnostics, by fleet, year and age.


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


def statistics(data: Data, design: Design, results: Results) -> dict[str, Labelled]:
    catch = np.zeros(results.status.size)
    index = np.zeros((len(data.indices), results.status.size))
    for source, part in zip(design.sources, results.ssq, strict=True):
        if source.kind == CATCH:
            catch += part
        elif source.kind != RECRUITS:
            index[source.fleet] += part
    return {
        "catch_ssq": Labelled((), catch, "weighted sum of squared log catch residuals"),
        "index_ssq": Labelled(("fleet",), index, "weighted sum of squared log index residuals"),
    }


def _by_series(data: Data, design: Design, results: Results) -> dict[str, Labelled]:
    """Beyond the first five, a table is given only if some series fills it."""
    sizes = {"fleet": len(data.indices), "year": len(data.years), "age": len(data.ages)}
    tables = {
        name: np.full([*(sizes[dim] for dim in dims), results.status.size], np.nan)
        for name, (dims, _) in _DETAILS.items()
    }
    for s, source in enumerate(design.sources):
        fleet, a, residuals = source.fleet, source.ages[0] - data.ages[0], results.residuals[:, s]
        first, second = design.series.first_column[s], design.series.second_column[s]
        seen = np.where(np.isnan(residuals).all(axis=0), np.nan, 1.0)
        power = seen * (1.0 if first == NONE else results.x[first])
        log_q = seen * (0.0 if second == NONE else results.x[second])
        if source.kind == CATCH:
            tables["catch_residuals"][:, a] = residuals[:-1]
        elif source.kind == AT_AGE:
            tables["residuals"][fleet, :, a] = ratio(residuals[:-1], power)
            tables["next_year_residuals"][fleet, a] = ratio(residuals[-1], power)
            tables["log_q"][fleet, a], tables["q_power"][fleet, a] = log_q, power
            tables["index_weights"][fleet, a] = source.weight
        elif source.kind == SSB:
            tables["ssb_residuals"][fleet] = ratio(residuals[:-1], power)
            tables["ssb_log_q"][fleet], tables["ssb_q_power"][fleet] = log_q, power
        else:
            tables["stock_recruit_residuals"][:] = residuals[:-1]
    return {
        name: Labelled(dims, tables[name], long_name)
        for position, (name, (dims, long_name)) in enumerate(_DETAILS.items())
        if position < 5 or not np.isnan(tables[name]).all()
    }


def _parameters(design: Design, results: Results) -> dict[str, Labelled]:
    """An entry that has the name of its own dimension labels that dimension."""
    names = np.array(design.names, object)[:, None].repeat(results.status.size, axis=1)
    known = np.isfinite(results.x_se)
    covariance = np.where(known & known[:, None], results.covariance, np.nan)
    pair = ("parameter", "other_parameter")
    return {
        **{dim: Labelled((dim,), names, "name of the parameter") for dim in pair},
        "parameters": Labelled(pair[:1], results.x, "estimate"),
        "parameters_se": Labelled(pair[:1], results.x_se, "standard error"),
        "covariance": Labelled(pair, covariance, "covariance of the parameters"),
    }


def details(data: Data, design: Design, results: Results) -> dict[str, Labelled]:
    layout = design.layout
    selection = np.where((layout.s_column == NONE)[:, None], 1.0, exp(results.x[layout.s_column]))
    selection[layout.last_age :] = layout.last_selection
    return {
        **_by_series(data, design, results),
        "selectivity": Labelled(("age",), selection, "F over F at the reference age"),
        **_parameters(design, results),
    }


# From `Data` to ICA's kernel, and from its results to an `Estimate`.


_MAX_STEP = 2.0


def _empty_results(
    data: Data, design: Design, replicates: int, diagnostics: bool, all_years: bool
) -> Results:
    years, ages, count, size = map(len, (data.years, data.ages, design.sources, design.names))
    shapes = {
        "n": (years, ages),
        "f": (years, ages),
        "n_se": (years * diagnostics, ages),
        "f_se": (years * diagnostics, ages),
        "yearly_se": (3, years if all_years else 1),
        "survivors_se": (ages,),
        "x": (size,),
        "x_se": (size * diagnostics,),
        "covariance": (size * diagnostics, size),
        "ssq": (count,),
        "residuals": ((years + 1) * diagnostics, count),
        "status": (),
        "iterations": (),
    }
    results = Results(**{name: np.empty((*shape, replicates)) for name, shape in shapes.items()})
    results.residuals.fill(np.nan)
    return results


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
    all_years = diagnostics or previous is None
    results = _empty_results(data, design, count_replicates(data), diagnostics, all_years)
    fit_packs(
        Limits(float(settings.tol), settings.maxit, _MAX_STEP),
        layout,
        design.series,
        make_tables(data, settings),
        observations(data, design),
        design.ranges,
        earlier_fit(data, layout, previous),
        (fbar_ages.start, fbar_ages.stop),
        (new_stock(layout), new_residuals(design.series), new_derivatives(layout), new_row(size)),
        new_search(size),
        results,
    )
    status = results.status
    if diagnostics:
        for values in (results.x, results.x_se, results.covariance, results.residuals):
            values[..., status == Status.FAILED] = np.nan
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
        iterations=results.iterations,
        log_se=log_se | ({"n": results.n_se, "f": results.f_se} if diagnostics else {}),
        details=details(data, design, results) if diagnostics else {},
        statistics=statistics(data, design, results),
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


# Stocks drawn from the uncertainty of one fit.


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
    reconstruct_packs(
        layout, make_tables(data, settings), x, workspace(len(x)), new_stock(layout), n, f
    )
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
