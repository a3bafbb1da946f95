"""The fit at a point, with standard errors by the delta method: S/(n - p) g'(J'WJ)^-1 g."""

import math

from mcfish.assessment.fitting import standard_error
from mcfish.assessment.packs import store_table
from mcfish.assessment.production.model import (
    EXPONENT,
    PARAMETERS,
    K,
    Model,
    Origin,
    Path,
    Report,
    ResidualState,
)
from mcfish.assessment.production.reparameterisation import reparameterise
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import finite
from mcfish.numerics.lanes import Lanes, Packs, full, store, where
from mcfish.numerics.least_squares import Search, prepare_covariance


@inline
def _observations(model: Model, residuals: ResidualState) -> Lanes:
    """Their number, less one for each catchability that is estimated."""
    count = full(0.0)
    for i in range(model.time.size):
        own = full(0.0)
        for y in range(residuals.log_index.shape[1]):
            own += where(finite(residuals.log_index[i, y]), 1.0, 0.0)
        count += own - where(own > 0.0, 1.0 if math.isnan(model.known_log_q[i]) else 0.0, 0.0)
    return count


@inline
def _standard_error(search: Search, row: Packs, variance: Lanes, origin: Origin) -> Lanes:
    reparameterise(row, origin)
    return standard_error(search, row, variance)


@step
def store_report(
    search: Search,
    ssq: Lanes,
    model: Model,
    state: tuple[Path, ResidualState, Origin],
    start: int,
    report: Report,
) -> None:
    """The normal equations must be those at `search.x`."""
    path, residuals, origin = state
    degrees_of_freedom = _observations(model, residuals) - prepare_covariance(search)
    store(report.degrees_of_freedom, start, degrees_of_freedom)
    row, variance = residuals.row, ssq / degrees_of_freedom
    for y in range(path.log_x.size):
        for j in range(PARAMETERS):
            row[j] = path.log_x_derivatives[y, j] + (1.0 if j == K else 0.0)
        store(report.biomass_se[y], start, _standard_error(search, row, variance, origin))
    for y in range(path.f.size):
        for j in range(PARAMETERS):
            row[j] = path.f_derivatives[y, j] / path.f[y]
        store(report.f_se[y], start, _standard_error(search, row, variance, origin))
    for i in range(PARAMETERS + 1):
        for j in range(PARAMETERS):
            log_fmsy_slope = path.log_r_derivatives[j] - (1.0 if j == EXPONENT else 0.0)
            row[j] = log_fmsy_slope if i == PARAMETERS else full(1.0 if i == j else 0.0)
        store(report.parameter_se[i], start, _standard_error(search, row, variance, origin))
    store_table(report.log_x, start, path.log_x)
    store_table(report.f, start, path.f)
    store_table(report.barrier, start, path.barrier)
    store_table(report.log_q, start, residuals.log_q)
    store_table(report.ssq, start, residuals.ssq)
    store_table(report.residual, start, residuals.residual)
