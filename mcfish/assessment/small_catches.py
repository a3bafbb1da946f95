"""What counts as a very small catch, where an original program has an absolute number for it.

Such a number suits the thousands in which working groups count fish. It is kept for their data, so
that the fit is the original's, and scaled to the catches where it would make the units matter.
"""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array, Data
from mcfish.core.settings import SettingError, parsed_by, shown
from mcfish.numerics.arrays import mean

SHARE_OF_MEAN = 1e-6
_LEAST_MEAN_CATCH = 100


def _read(value: Any) -> float | str:
    if value in ("auto", "relative"):
        return str(value)
    if type(value) not in (int, float) or not 0 <= value < 1e300:
        raise SettingError(
            (), f'should be "auto", "relative" or a number from 0, not {shown(value)}'
        )
    return float(value)


SmallCatch = Annotated[float | Literal["auto", "relative"], parsed_by(_read)]


def mean_catch_at_age(data: Data) -> Array:
    """(age, replicate). A gap counts as no catch."""
    return mean(np.where(data.catch_n > 0, data.catch_n, 0.0))


def is_relative(setting: float | str, data: Data) -> NDArray[np.bool_]:
    """(replicate,): where the setting follows the size of the catches."""
    if setting != "auto" or data.arbitrary_units:
        return np.full(1, isinstance(setting, str))
    return mean(mean_catch_at_age(data)) < _LEAST_MEAN_CATCH


def small_catch(setting: float | str, original: float, data: Data) -> Array:
    """(replicate,): the setting as a number of fish."""
    if not isinstance(setting, str):
        return np.full(1, setting)
    scaled = SHARE_OF_MEAN * mean(mean_catch_at_age(data))
    return np.where(is_relative(setting, data), scaled, original)
