"""Where the filter is linearised while the variances are estimated.

Without a survey, the forward filter alone can take a rising F for a growing stock. It then
linearises at a state far from the true one, and later data cannot bring it back. Linearising
about a cohort analysis at first, and the smoothed states from then on, keeps it on course.
"""

from functools import partial

import numpy as np

from mcfish.assessment.tsa.model import Filter
from mcfish.assessment.tsa.search import Maximum, Search
from mcfish.assessment.tsa.settings import TsaSettings
from mcfish.assessment.tsa.state import Inputs
from mcfish.core.records import Array, Status

_RECENTRINGS, _ROUNDS = 3, 100
_SETTLED = 0.002
"""The most that a log N or log F may move in the last round."""
_LOST = np.log(5)
"""How far a year's mean log N may lie from the cohort analysis before the filter is doubted."""


def _alternate(
    kalman: Filter, inputs: Inputs, variances: Array, settings: TsaSettings
) -> tuple[Inputs, Maximum]:
    iterations, stock = 0, slice(2 * kalman.design.layout.ages)
    share, before = 1.0, np.zeros_like(inputs.path[:, stock])
    for _ in range(_ROUNDS):
        search = Search(partial(kalman.innovations, inputs), kalman.design.parameters)
        maximum = search.run(variances, settings.tol, settings.maxit - iterations)
        variances, iterations = maximum.variances, iterations + maximum.iterations
        maximum = maximum._replace(iterations=iterations)
        if not inputs.path.size or maximum.status == Status.FAILED:
            return inputs, maximum
        move = kalman.path(inputs, variances) - inputs.path
        if abs(move[:, stock]).max() <= _SETTLED:
            return inputs, maximum
        if iterations == settings.maxit:
            break
        # A path that swings to and fro settles if it takes shorter steps.
        swings = (move[:, stock] * before).sum() < -0.5 * (before**2).sum()
        share, before = share / 2 if swings else min(1.0, 1.2 * share), move[:, stock]
        inputs = inputs._replace(path=inputs.path + share * move)
    return inputs, maximum._replace(status=Status.ITERATION_LIMIT)


def _from_start(
    kalman: Filter, inputs: Inputs, start: Array, settings: TsaSettings
) -> tuple[Inputs, Maximum]:
    first = np.array([each.first for each in kalman.design.parameters]) ** 2
    # Always at the same variances, so that a refit maximises the same likelihood as a fit.
    for _ in range(_RECENTRINGS):
        inputs = kalman.recentred(inputs, first)
    found = _alternate(kalman, inputs, np.where(np.isnan(start), first, start), settings)
    if found[1].status != Status.CONVERGED and not np.isnan(start).all():
        return _alternate(kalman, inputs, first, settings)
    return found


def _is_lost(kalman: Filter, inputs: Inputs, maximum: Maximum, cohorts: Array) -> bool:
    if maximum.status in (Status.FAILED, Status.ON_BOUND):
        return True
    ages = kalman.design.layout.ages
    gap = (kalman.path(inputs, maximum.variances) - cohorts)[:, :ages].mean(axis=1)
    # Cohort analysis only guesses at the cohorts that are still alive in the last year.
    complete = max(kalman.design.catch_years - ages, 1)
    return not (abs(gap[:complete]) < _LOST).all()


def maximise(
    kalman: Filter, inputs: Inputs, start: Array, settings: TsaSettings
) -> tuple[Inputs, Maximum]:
    """The inputs as last linearised, and the maximum there.

    `inputs.path` is the cohort analysis, and `start` holds variances, NaN where unknown.
    """
    if settings.linearise != "smoother":
        plain = _from_start(kalman, inputs._replace(path=inputs.path[:0]), start, settings)
        if settings.linearise == "filter" or not _is_lost(kalman, *plain, inputs.path):
            return plain
    return _from_start(kalman, inputs, start, settings)
