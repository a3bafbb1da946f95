"""The truth as an assessment with perfect knowledge would report it."""

import numpy as np

from mcfish.core.equations import AGE, sum_of_products
from mcfish.core.pooling import Window
from mcfish.core.records import Estimate, Status, Truth
from mcfish.core.settings import positions
from mcfish.numerics.arrays import mean, stack, total


def perfect_view(truth: Truth, window: Window, fbar_ages: range) -> Estimate:
    """The truth on an assessment's years and ages. SSB and biomass are still those of all ages."""
    years = positions(window.years, truth.years)
    n, f = window.sum(truth.n), window.average(truth.f, truth.n)
    catch_n = total(stack([fleet.catch_n for fleet in truth.fleets.values()]))
    return Estimate(
        years=window.years,
        ages=window.ages,
        plus_group=window.pool,
        fbar_ages=fbar_ages,
        n=n,
        f=f,
        survivors=window.sum(truth.survivors)[-1],
        ssb=truth.ssb[years],
        biomass=sum_of_products(truth.n, truth.biology.stock_wt)[years],
        fbar=mean(f[:, positions(fbar_ages, window.ages)], AGE),
        recruits=n[:, 0],
        biology=window.biology(truth.biology, truth.n, catch_n),
        status=np.full(1, Status.CONVERGED, np.uint8),
        iterations=np.zeros(1),
    )
