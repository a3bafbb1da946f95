"""A closure that outlasts the separable years, which then have no catch to fit."""

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.ica.settings import IcaSettings
from mcfish.assessment.ica.sources import separable_years
from mcfish.assessment.ica.weights import Weights
from mcfish.core.records import Data


def years_to_add(data: Data, settings: IcaSettings) -> NDArray[np.int64]:
    """(replicate,): the length of such a closure, so that as many years are fished as usual."""
    usual, fished = len(separable_years(data, settings)), ~(data.catch_n == 0).all(axis=1)
    closed_for = fished[::-1].argmax(axis=0)
    return np.where(closed_for >= usual, np.minimum(closed_for, len(data.years) - usual), 0)


def lengthened(data: Data, settings: IcaSettings, added: int | None = None) -> IcaSettings:
    """With that many more separable years; by default as the first replicate needs."""
    added = int(years_to_add(data, settings)[0] if added is None else added)
    if not added:
        return settings
    years, by_year = separable_years(data, settings), settings.catch_weight_by_year
    if isinstance(by_year.values, tuple) and by_year.labels is None:
        by_year = Weights(by_year.values, tuple(years))
    changes = {"separable_years": len(years) + added, "catch_weight_by_year": by_year}
    return settings.model_copy(update=changes)
