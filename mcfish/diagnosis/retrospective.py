"""Fits without the last years, and Mohn's rho."""

from collections.abc import Sequence

import numpy as np

from mcfish.assessment.peel import peel
from mcfish.core.records import Array, Data, Estimate
from mcfish.core.settings import SettingError
from mcfish.diagnosis.cases import Method
from mcfish.numerics.arrays import ratio, stack, total


def check_peels(method: Method, data: Data, peels: int) -> None:
    try:
        for years in range(peels, 0, -1):
            method.estimator.check(peel(data, years), method.settings)
    except SettingError as error:
        raise SettingError("peels", f"{method.name} cannot fit peel {years}: {error}") from None


def fit_peels(method: Method, data: Data, peels: int, diagnostics: bool = False) -> list[Estimate]:
    """The fit to all the data, then those without 1 to `peels` years."""
    return [method.fit(peel(data, years), diagnostics) for years in range(peels + 1)]


def revisions(series: Sequence[Array]) -> Array:
    """(peel from 1, replicate): peel / full - 1 in each peel's last year.

    `series` are (year, replicate) from the same first year, and the full fit's comes first.
    """
    full, *peeled = series
    return stack([ratio(each[-1] - full[len(each) - 1], full[len(each) - 1]) for each in peeled])


def mohns_rho(series: Sequence[Array]) -> Array:
    """The mean revision. As in icesAdvice, a missing one leaves both the sum and the count."""
    each = revisions(series)
    known = np.isfinite(each)
    return ratio(total(np.where(known, each, 0.0)), total(known.astype(float)))


def rho_of(fits: Sequence[Estimate], quantity: str) -> Array:
    return mohns_rho([getattr(fit, quantity) for fit in fits])
