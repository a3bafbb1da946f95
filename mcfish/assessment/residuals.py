"""Residuals of the indices, for a method that gives only N and F."""

import numpy as np

from mcfish.assessment.estimator import true_ages
from mcfish.core.equations import mean_survival
from mcfish.core.records import Data, Estimate, Labelled
from mcfish.core.settings import overlap, positions
from mcfish.numerics.arrays import log, ratio, total


@np.errstate(all="ignore")
def index_residuals(data: Data, fit: Estimate) -> Labelled:
    """(fleet, year, age, replicate): ln(index / N in its season), less the mean at that age.

    An index without ages has none, nor has the plus group, which an index may define otherwise.
    """
    residuals = np.full((len(data.indices), *fit.n.shape), np.nan)
    for own, index in zip(residuals, data.indices, strict=True):
        years = overlap(index.years, fit.years)
        ages = overlap(index.ages or range(0), true_ages(fit))
        if index.ages and years and ages:
            cells = positions(years, fit.years), positions(ages, fit.ages)
            present = (fit.n * mean_survival(fit.f + fit.biology.m, index.timing))[cells]
            observed = index.values[positions(years, index.years), positions(ages, index.ages)]
            log_q = log(observed / present)
            used = np.isfinite(log_q)
            mean = ratio(total(np.where(used, log_q, 0.0)), total(used * 1.0))
            own[cells] = np.where(used, log_q - mean, np.nan)
    return Labelled(("fleet", "year", "age"), residuals, "log catchability residual")
