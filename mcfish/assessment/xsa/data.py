"""Where XSA's iteration starts, and the last years in which F cannot tell when it has ended."""

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.estimator import true_ages
from mcfish.assessment.small_catches import is_relative, mean_catch_at_age, small_catch
from mcfish.assessment.xsa.model import Start
from mcfish.assessment.xsa.settings import XsaSettings
from mcfish.core.records import Array, Data
from mcfish.numerics.arrays import dense, mean, total

FLXSA_FLOOR = 1.0
_CLOSED_BELOW = 0.01


def terminal_catches(catch: Array, ages: int) -> Array:
    """(cohort, replicate), from (year, age, replicate) with this many true ages."""
    return np.concatenate([catch[:-1, ages - 1], catch[-1, :ages][::-1]])


def ends_closed(data: Data) -> NDArray[np.bool_]:
    """(replicate,): where the last year's catch is next to nothing beside a usual year's."""
    ages = len(true_ages(data))
    usual = total(mean_catch_at_age(data)[:ages])
    return total(np.maximum(data.catch_n[-1, :ages], 0)) < _CLOSED_BELOW * usual


def make_start(data: Data, settings: XsaSettings) -> Start:
    """Each cohort starts at its last catch, as in FLXSA, unless that says nothing of its size."""
    ages, closed = len(true_ages(data)), ends_closed(data)
    catch = terminal_catches(data.catch_n, ages)
    survivors = np.maximum(catch, small_catch(settings.start_floor, FLXSA_FLOOR, data))
    # From a start far below the stock, the iteration would take long to climb.
    unknown = (catch <= 0) & (is_relative(settings.start_floor, data) | closed | (survivors == 0))
    unknown[-ages:] |= closed
    if unknown.any():
        at_age = mean_catch_at_age(data)
        at_age = np.where(at_age > 0, at_age, mean(at_age))
        usual = terminal_catches(np.broadcast_to(at_age, data.catch_n.shape), ages)
        survivors = np.where(unknown, np.maximum(usual, survivors), survivors)
    return Start(dense(survivors), dense(closed))
