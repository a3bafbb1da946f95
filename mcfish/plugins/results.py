"""Reading what a user's function returns. A mistake there is that realisation's failure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcfish.core.records import Array
from mcfish.core.settings import describe


class WrongResult(Exception):
    """The message says what was returned, and what should have been."""


def as_mapping(result: object, *wanted: str) -> Mapping[str, Any]:
    if not isinstance(result, Mapping):
        keys = " and ".join(wanted)
        raise WrongResult(f"returned {type(result).__name__}, not a dict or Dataset with {keys}")
    return result


def on_axes(result: Mapping[str, Any], name: str, **axes: range) -> Array:
    """Labelled values are aligned by their labels, and plain ones must have the right shape."""
    if name not in result:
        raise WrongResult(f"returned no '{name}'")
    values, shape = result[name], tuple(map(len, axes.values()))
    wanted = " by ".join(f"{dim}s {describe(span)}" for dim, span in axes.items()) or "one number"
    try:
        if isinstance(values, pd.DataFrame | pd.Series) and _has_labels(values):
            values = xr.DataArray(values.to_numpy(), values.axes, list(axes))
        if isinstance(values, xr.DataArray) and axes:
            labelled = {dim: list(span) for dim, span in axes.items() if dim in values.indexes}
            values = values.sel(labelled).transpose(*axes)
        values = np.array(values, float)
    except (KeyError, TypeError, ValueError):
        raise WrongResult(f"returned '{name}' that is not {wanted}") from None
    if values.shape != shape:
        raise WrongResult(f"returned '{name}' with the shape {values.shape}, not {wanted}")
    if not np.isfinite(values).all() or (values < 0).any():
        raise WrongResult(f"returned '{name}' with a negative, infinite or missing value")
    return values


def _has_labels(table: pd.DataFrame | pd.Series) -> bool:
    return not table.index.equals(pd.RangeIndex(len(table)))
