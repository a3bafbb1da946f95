"""Stocks drawn from the uncertainty of one fit."""

import numpy as np

from mcfish.assessment.estimator import estimate_from
from mcfish.assessment.ica.closures import lengthened
from mcfish.assessment.ica.design import make_design, make_tables
from mcfish.assessment.ica.fit import last_survivors
from mcfish.assessment.ica.gaps import with_stand_ins
from mcfish.assessment.ica.settings import IcaSettings
from mcfish.assessment.ica.state import new_stock
from mcfish.assessment.ica.stock import reconstruct_packs
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.numerics.lanes import workspace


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
