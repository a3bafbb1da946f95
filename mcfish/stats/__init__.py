"""Statistics over the replicates of a study: xarray in, xarray out.

Each takes the Dataset from `mcfish.open_results`, or any selection of it, and all but `ranking`,
`fault_sizes` and `rule_table` are lazy if that is. Most carry Monte Carlo standard errors and
counts by status. `select` and `unstack` arrange results and statistics by their factors.
"""

from mcfish.stats.classes import (
    class_shares,
    confusion,
    consistent_difference,
    effort_deviation,
    misclassification,
)
from mcfish.stats.errors import (
    bias,
    counts,
    coverage,
    difference,
    median_abs_error,
    quantiles,
    rmse,
    scaled_bias,
)
from mcfish.stats.management import median_ratio, performance, risk
from mcfish.stats.rules import rule_table
from mcfish.stats.selection import select, unstack
from mcfish.stats.series import error_by_contrast, series_error
from mcfish.stats.stress import fault_sizes
from mcfish.stats.warning_signs import detection, ranking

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
    "fault_sizes",
    "median_abs_error",
    "median_ratio",
    "misclassification",
    "performance",
    "quantiles",
    "ranking",
    "risk",
    "rmse",
    "rule_table",
    "scaled_bias",
    "select",
    "series_error",
    "unstack",
]


def __dir__() -> list[str]:
    return __all__
