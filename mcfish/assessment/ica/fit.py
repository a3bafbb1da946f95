"""From `Data` to ICA's kernel, and from its results to an `Estimate`."""

import numpy as np

from mcfish.assessment.estimator import count_cells, estimate_from
from mcfish.assessment.ica.closures import lengthened, years_to_add
from mcfish.assessment.ica.design import Design, make_design, make_tables, observations
from mcfish.assessment.ica.details import details, statistics
from mcfish.assessment.ica.gaps import with_stand_ins
from mcfish.assessment.ica.search import fit_packs
from mcfish.assessment.ica.settings import IcaSettings
from mcfish.assessment.ica.start import earlier_fit
from mcfish.assessment.ica.state import Results, new_misfit, new_row, new_slopes, new_stock
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.replicates import count_replicates, data_of_some, estimate_of_some, joined
from mcfish.core.settings import positions
from mcfish.numerics.arrays import exp
from mcfish.numerics.least_squares import Limits, new_search
from mcfish.numerics.memory import Memory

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
        (new_stock(layout), new_misfit(design.series), new_slopes(layout), new_row(size)),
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

    The slopes for the standard errors count only where the parameters are many.
    """
    design = make_design(data, settings)
    cells = (len(data.years) - design.layout.first_tuned) * len(data.ages)
    rows = np.count_nonzero(design.series.weight[design.layout.first_separable :])
    slopes = 1e-8 * count_cells(data) * max(design.layout.stock_parameters - 30, 0)
    return slopes + 14 * (7e-9 * cells + 1e-8 * int(rows) + 2e-11 * len(design.names) ** 3)


def memory(data: Data, settings: IcaSettings) -> Memory:
    """Most is the slope of each N and F on each parameter, for the standard errors."""
    design, cells = make_design(data, settings), count_cells(data)
    tables = cells * (2 * design.layout.stock_parameters + 10) + 4 * design.series.weight.size
    return Memory.of(
        packs=tables + 2 * len(design.names) ** 2, each=5 * cells + design.series.weight.size
    )
