"""Statistics over the replicates of a study: xarray in, xarray out.

Each takes the Dataset from `mcfish.open_results`, or any selection of it, and is lazy if that is.
Each result carries Monte Carlo standard errors and the counts of replicates by status.
"""

from mcfish.analysis.statistics import (
    bias,
    counts,
    coverage,
    difference,
    median_abs_error,
    quantiles,
    rmse,
)

__all__ = ["bias", "counts", "coverage", "difference", "median_abs_error", "quantiles", "rmse"]
