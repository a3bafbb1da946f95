"""Whether a series of estimates stays on one side of its reference."""

from numbers import Real

import numpy as np
import xarray as xr

from mcfish.analysis.comparison import Comparison
from mcfish.analysis.moments import tally
from mcfish.analysis.outputs import Variables, fit_counts, share_with_se
from mcfish.analysis.pairing import Control
from mcfish.analysis.results import check_quantity
from mcfish.errors import InputError

_OUTCOMES = {"lower": "lower than", "neither": "on neither side of", "higher": "higher than"}


def consistent_difference(
    ds: xr.Dataset,
    quantity: str,
    control: Control | None = None,
    *,
    share_of_years: float = 0.8,
    converged_only: bool = False,
) -> xr.Dataset:
    """Shares of replicates whose estimates stay below or above the truth, or a `control`'s.

    A replicate is `lower` or `higher` if that holds in at least `share_of_years` of the years
    that both series have, and otherwise `neither`. Gives these, each with its `_se`, and `n`.
    """
    check_quantity(ds, quantity)
    if "year" not in ds[f"{quantity}_est"].dims:
        raise InputError(f"a trend needs a series of years, and '{quantity}' has none here")
    # At a half or less a series could be both lower and higher.
    if not isinstance(share_of_years, Real) or not 0.5 < share_of_years <= 1:
        raise InputError(
            f"share_of_years should be above 0.5 and at most 1, not {share_of_years!r}"
        )
    compared = Comparison.of(ds, control, converged_only, uses_points=False)
    estimate, reference = compared.pair(quantity)
    gap = estimate - reference
    years = gap.count("year")
    # Dividing rounds 14 / 25 to the same float as 0.56, whereas 0.56 * 25 exceeds 14.
    lower, higher = (
        side.sum("year") / np.maximum(years, 1) >= share_of_years for side in (gap < 0, gap > 0)
    )
    codes = (1 - lower + higher).where(years > 0)
    table = tally(codes, compared.in_step, outcome=len(_OUTCOMES))
    n = table.sum("outcome")
    found: Variables = {}
    for at, (name, words) in enumerate(_OUTCOMES.items()):
        about = f"share of replicates with {quantity} consistently {words} {compared.against}"
        found |= share_with_se(name, table.isel(outcome=at) / n.where(n > 0), n, about)
    return compared.result(found | fit_counts(ds), n)
