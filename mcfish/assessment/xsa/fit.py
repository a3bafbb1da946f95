"""From `Data` to XSA's kernel, and from its results to an `Estimate`."""

import numpy as np

from mcfish.assessment.estimator import count_index_values, estimate_from, true_ages
from mcfish.assessment.observations import (
    Source,
    by_fleet_and_age,
    cells_of,
    indices_at_age,
    single_ages,
)
from mcfish.assessment.packs import allocate
from mcfish.assessment.xsa.data import make_start
from mcfish.assessment.xsa.model import Cells, Cohorts, Controls, Results, Series, Tuning
from mcfish.assessment.xsa.search import fit_packs
from mcfish.assessment.xsa.settings import XsaSettings
from mcfish.core.equations import AGE
from mcfish.core.records import Array, Data, Estimate, Labelled, Status
from mcfish.core.replicates import count_replicates
from mcfish.core.settings import positions
from mcfish.numerics.arrays import dense, exp, exprel, power, ratio
from mcfish.numerics.lanes import workspace
from mcfish.numerics.memory import Memory

# With no floor, a perfect fit would divide by zero.
_SMALLEST_VARIANCE = 1e-200
# FLXSA's length for a season that starts and ends at once; the exact limit differs by 5e-6 Z.
_INSTANT = 1e-5


def plateau_age(data: Data, settings: XsaSettings) -> int:
    ages = true_ages(data)
    return min(max(settings.qage, ages[0]), ages[-1])


def tuned_fleets(data: Data, settings: XsaSettings) -> list[Source]:
    """The indices at age, cut to the true ages and to the catch years inside the taper."""
    return indices_at_age(data, data.years[-settings.tsrange :], true_ages(data))


def _taper(years: int, settings: XsaSettings) -> Array:
    """(1 - (d/R)^p)^p for a year d before the last, and 0 from d = R on."""
    distance = np.minimum(np.arange(years - 1, -1, -1) / settings.tsrange, 1.0)
    weight = power(1 - power(distance, settings.tspower), settings.tspower)
    return np.where(distance < 1, weight, 0.0)


def _controls(data: Data, settings: XsaSettings) -> Controls:
    shrink_f = settings.shk_f and settings.fse > 0
    return Controls(
        tol=float(settings.tol),
        maxit=settings.maxit,
        min_variance=max(settings.min_nse * settings.min_nse, _SMALLEST_VARIANCE),
        f_shrinkage_weight=shrink_f / max(settings.fse * settings.fse, _SMALLEST_VARIANCE),
        shk_yrs=settings.shk_yrs,
        shk_ages=settings.shk_ages,
        power_ages=max(0, settings.rage - data.ages.start + 1),
        shk_n=settings.shk_n,
        vpa=settings.vpa,
        taper=_taper(len(data.years), settings),
    )


def _series(data: Data, settings: XsaSettings, fleets: list[Source]) -> Series:
    qage = plateau_age(data, settings)
    rows: list[tuple[float, ...]] = []
    for fleet in fleets:
        years, (alpha, beta) = positions(fleet.years, data.years), fleet.season
        beta = alpha + _INSTANT if alpha == beta > 0 else beta
        for age in fleet.ages:
            plateau = len(rows) - max(0, age - qage)
            rows.append((age - data.ages.start, years.start, years.stop, plateau, alpha, beta))
    columns = np.array(rows, float).T
    age, first_year, end_year, plateaus = (column.astype(np.int64) for column in columns[:4])
    return Series(age, first_year, end_year, plateaus, dense(columns[4]), dense(columns[5]))


def _indices_by_series(data: Data, fleets: list[Source], replicates: int) -> Array:
    """(series, year, replicate). The kernel reads only each series' own years."""
    indices = np.empty((sum(len(fleet.ages) for fleet in fleets), len(data.years), replicates))
    first = 0
    for fleet in fleets:
        rows = slice(first, first + len(fleet.ages))
        indices[rows, positions(fleet.years, data.years)] = cells_of(data, fleet).swapaxes(0, 1)
        first = rows.stop
    return indices


def _add_plus_group(data: Data, results: Results) -> None:
    """The plus group takes the F and M of the last true age, and its N from its own catch.

    Without F, catch says nothing of N. As in FLXSA it then keeps the fish that have just entered.
    In a closure its own survivors stay too, or a recovering stock would never seem to recover.
    """
    f = results.f[:, -2]
    f = np.where(f == 0, results.f[:, -3], f)
    z = f + data.biology.m[:, -2]
    results.f[:, -1] = f
    catch = np.maximum(data.catch_n[:, -1], 0)
    results.n[:, -1] = ratio(catch, f * exprel(-z), otherwise=results.n[:, -1])
    closed = data.catch_n.max(axis=AGE) <= 0
    for y in np.flatnonzero(closed[1:].any(axis=-1)):
        results.n[y + 1, -1] += np.where(closed[y + 1], results.n[y, -1] * exp(-z[y]), 0.0)
    results.survivors[-1] = results.n[-1, -1] * exp(-z[-1])
    np.copyto(results.status, float(Status.FAILED), where=np.isnan(data.catch_n[:, -1]).any(axis=0))


def _details(data: Data, fleets: list[Source], results: Results) -> dict[str, Labelled]:
    residuals, log_q, slope = (
        by_fleet_and_age(data, single_ages(data, fleets), rows)[:-1]
        for rows in (results.residuals, results.log_q, results.slope)
    )
    return {
        "residuals": Labelled(("fleet", "year", "age"), residuals, "log catchability residual"),
        "log_q": Labelled(("fleet", "age"), log_q, "mean log catchability"),
        "q_power": Labelled(("fleet", "age"), slope, "slope of log index on log N"),
        "survivors_se_internal": Labelled(
            ("age",), results.se_internal, "internal standard error of log survivors"
        ),
        "survivors_se_external": Labelled(
            ("age",), results.se_external, "external standard error of log survivors"
        ),
    }


def fit(data: Data, settings: XsaSettings, diagnostics: bool = False) -> Estimate:
    """Extended Survivors Analysis (Shepherd 1999; Darby and Flatman 1994) of every replicate."""
    fleets, replicates = tuned_fleets(data, settings), count_replicates(data)
    series, ages = _series(data, settings, fleets), len(true_ages(data))
    years, count = len(data.years), series.age.size
    results = allocate(
        Results, year=years, age=len(data.ages), series=count * diagnostics, replicate=replicates
    )
    sizes = {"year": years, "age": ages, "series": count, "cohort": years + ages - 1}
    fit_packs(
        _controls(data, settings),
        series,
        dense(data.catch_n),
        dense(data.biology.m),
        _indices_by_series(data, fleets, replicates),
        make_start(data, settings),
        (allocate(Cells, **sizes), allocate(Tuning, **sizes), allocate(Cohorts, **sizes)),
        workspace(2, ages),
        results,
    )
    if data.plus_group:
        with np.errstate(invalid="ignore", over="ignore"):
            _add_plus_group(data, results)
    return estimate_from(
        data,
        settings,
        n=results.n,
        f=results.f,
        survivors=results.survivors,
        status=results.status,
        iterations=results.iterations,
        log_se={"survivors": np.fmax(results.se_internal, results.se_external)},
        details=_details(data, fleets, results) if diagnostics else {},
        statistics={},
    )


def seconds(data: Data, settings: XsaSettings) -> float:
    observations = sum(len(each.years) * len(each.ages) for each in tuned_fleets(data, settings))
    cells = len(data.years) * len(data.ages) * (8 if settings.vpa else 1.5)
    return 1e-9 * (cells + observations) * min(settings.maxit, 300)


def memory(data: Data, settings: XsaSettings) -> Memory:
    """The kernel's tables by age and by series, and the results."""
    cells, tuning = (len(data.years) + 1) * (len(data.ages) + 1), count_index_values(data)
    return Memory.of(packs=len(Cells._fields) * cells + 3 * tuning, each=5 * cells + tuning)
