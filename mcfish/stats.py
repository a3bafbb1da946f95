"""Statistics over the replicates of a study: xarray in, xarray out.

Each takes the Dataset from `mcfish.open_results`, or any selection of it, and all but `ranking`
are lazy if that is. Each result carries Monte Carlo standard errors and the counts by status.
`select` and `unstack` arrange results and statistics by their factors.
"""

from mcfish.analysis.classes import class_shares, confusion, misclassification
from mcfish.analysis.detection import detection
from mcfish.analysis.effort import effort_deviation
from mcfish.analysis.performance import median_ratio, performance, risk
from mcfish.analysis.ranking import ranking
from mcfish.analysis.scaled import scaled_bias
from mcfish.analysis.selection import select, unstack
from mcfish.analysis.series import error_by_contrast, series_error
from mcfish.analysis.statistics import (
    bias,
    counts,
    coverage,
    difference,
    median_abs_error,
    quantiles,
    rmse,
)
from mcfish.analysis.trends import consistent_difference

__all__ = [
    "bias",
    "class_shares",
    "confusion",
    "consistent_difference",
    "counts",
    "coverage",
    "detection",
    "difference",
    "effort_deviation",
    "error_by_contrast",
    "median_abs_error",
    "median_ratio",
    "misclassification",
    "performance",
    "quantiles",
    "ranking",
    "risk",
    "rmse",
    "scaled_bias",
    "select",
    "series_error",
    "unstack",
]
