"""The `mixing` table: which units each stock's fishery meets."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from mcfish.core.records import Array
from mcfish.core.settings import SettingError, Settings, shares_by_name, under_key
from mcfish.numerics.arrays import stack, total

# A reconstruction can ask for fewer than no fish. The unit then keeps this share of its stock's.
_LEAST_SHARE = 0.01


class Mixing(Settings):
    availability: dict[str, dict[str, Annotated[float, Field(ge=0, le=1)]]] = Field(
        default_factory=dict
    )
    """For a unit, the share that other stocks' fisheries meet. Its own meets the rest."""
    reconstruct: bool = False
    """True takes the given numbers and their catches to be those of the stocks, as assessed."""

    def shares(self, units: Sequence[str], stocks: Sequence[str]) -> dict[str, dict[str, float]]:
        with under_key("mixing", "availability"):
            return shares_by_name(self.availability, units, stocks)


def reconstructed(of_stocks: Sequence[Array], shares: Mapping[str, Mapping[str, float]]) -> Array:
    """The units' numbers that add up to these in each stock's area (Hintzen et al., equation 1)."""
    matrix = np.array([[*row.values()] for row in shares.values()]).T
    if matrix.shape[0] != matrix.shape[1] or abs(np.linalg.det(matrix)) < 1e-9:
        raise SettingError(("mixing", "reconstruct"), "the stocks do not determine the units")
    numbers = stack(of_stocks)
    units = [
        total(stack([w * each for w, each in zip(row, numbers, strict=True)]))
        for row in np.linalg.inv(matrix)
    ]
    return np.maximum(stack(units), _LEAST_SHARE * numbers)
