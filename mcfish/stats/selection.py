"""Choosing scenarios by their factors, and laying the grid out with a dimension for each."""

import math
from collections.abc import Hashable
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mcfish.errors import InputError, suggest
from mcfish.stats.reading import factor_names, is_unstacked

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_ABSENT = -1
_LABELS = ("scenario", "control_scenario", "last_year")
"""Whole numbers that are not counts, so that zero would mean something."""


def select(ds: Labelled, /, **levels: object) -> Labelled:
    """Choose scenarios by the levels of their factors.

    Parameters
    ----------
    ds : xarray.Dataset or xarray.DataArray
        Results, or a statistic of them.
    **levels
        For each factor by name, a level, a list of levels, or a slice of numbers with both ends
        included, such as ``method="xsa", cv=[0.1, 0.2]``. Other dimensions, such as `year`, and
        the factors of an unstacked grid are selected as by `sel`.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The part of `ds` that has those levels. `scenario` stays a dimension, however few are
        left.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> chosen = mcfish.stats.select(ds, reporting="hidden", cv=[0.1, 0.5], year=2020)
    >>> chosen["scenario"].values.tolist()
    [3, 5]
    >>> chosen["ssb_est"].dims
    ('scenario', 'replicate')
    """
    _check_kind(ds)
    names = [str(name) for name, each in ds.coords.items() if each.ndim <= 1]
    for given, wanted in levels.items():
        # A factor that has the name of a statistic carries a prefix there.
        name = given if given in names else f"factor_{given}"
        if name not in names:
            raise InputError(f"there is no factor or dimension {given!r}; {suggest(given, names)}")
        at = _positions(given, np.atleast_1d(ds[name].values).tolist(), wanted)
        for dim in ds[name].dims:
            if not at.size:
                raise InputError(f"nothing is left with {given} = {wanted!r}")
            single = dim != "scenario" and not _is_several(wanted)
            ds = ds.isel({dim: at[0] if single else at})
    return ds


def _is_several(wanted: object) -> bool:
    return isinstance(wanted, slice | set | frozenset) or np.ndim(wanted) > 0  # type: ignore[arg-type]


def _positions(name: str, held: list[Any], wanted: Any) -> NDArray[np.intp]:
    if isinstance(wanted, slice):
        ends = wanted.start, wanted.stop
        numbers = all(isinstance(level, Real) for level in (*held, *filter(None, ends)))
        if not numbers or wanted.step is not None:
            raise InputError(f"a slice of {name} needs numbers and no step; give a list of levels")
        low, high = (
            (-np.inf if ends[0] is None else ends[0]),
            np.inf if ends[1] is None else ends[1],
        )
        return np.flatnonzero([low <= level <= high for level in held])
    chosen = np.zeros(len(held), bool)
    for asked in wanted if _is_several(wanted) else [wanted]:
        level = asked.item() if isinstance(asked, np.generic | np.ndarray | xr.DataArray) else asked
        if not any(found := [_is_level(own, level) for own in held]):
            known = list(dict.fromkeys(map(str, held)))
            hint = suggest(str(level), known) if len(known) <= 30 else f"{known[0]} to {known[-1]}"
            if isinstance(level, Real) and len(known) <= 30:
                hint = f"choose from {', '.join(known)}"
            if str(level) in known:
                hint = f"give it as {type(held[0]).__name__}"
            raise InputError(f"{name} has no level {level!r} in this selection; {hint}")
        chosen |= np.array(found)
    return np.flatnonzero(chosen)


def _is_level(own: object, level: object) -> bool:
    """0.1 + 0.2 means the level 0.3."""
    if isinstance(own, float) and isinstance(level, Real):
        return math.isclose(own, level, rel_tol=1e-12)
    return bool(own == level)


def unstack(ds: Labelled) -> Labelled:
    """Replace the dimension `scenario` by one for each factor.

    Parameters
    ----------
    ds : xarray.Dataset or xarray.DataArray
        Results, or a statistic of them.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same values, with each factor's levels in the study's order. It is lazy if `ds` is.
        A combination that the grid excludes is NaN, with a `status` and counts of 0, and -1 in
        the coordinate `scenario`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> table = mcfish.stats.unstack(mcfish.stats.bias(ds.sel(year=2020), "ssb"))["mean_bias"]
    >>> table.dims
    ('reporting', 'cv')
    >>> table.values.round(2).tolist()
    [[0.03, 0.06, 0.12], [-0.21, -0.18, -0.15]]
    """
    _check_kind(ds)
    if is_unstacked(ds):
        return ds
    if "scenario" not in ds.dims or not ds.sizes["scenario"]:
        raise InputError("there is no dimension of scenarios to unstack in this selection")
    factors = [name for name in factor_names(ds) if ds[name].dims == ("scenario",)]
    if not factors and ds.sizes["scenario"] > 1:
        raise InputError("the scenarios have no factors to unstack them by")
    coded = {name: pd.factorize(ds[name].values) for name in factors}
    at = np.full([len(levels) for _, levels in coded.values()], _ABSENT)
    at[tuple(codes for codes, _ in coded.values())] = np.arange(ds.sizes["scenario"]).squeeze()
    if np.count_nonzero(at != _ABSENT) < ds.sizes["scenario"]:
        raise InputError(f"some scenarios share all their levels of {', '.join(factors)}")
    places = xr.Variable(factors, at)
    coords: dict[Hashable, Any] = {
        name: (name, levels, ds[name].attrs) for name, (_, levels) in coded.items()
    }
    others = (name for name in ds.coords if name not in factors)
    coords |= {name: _laid_out(name, ds[name].variable, places) for name in others}
    if isinstance(ds, xr.DataArray):
        return xr.DataArray(_laid_out(ds.name, ds.variable, places), coords, name=ds.name)
    values = {name: _laid_out(name, each.variable, places) for name, each in ds.data_vars.items()}
    return xr.Dataset(values, coords, ds.attrs)


def _laid_out(name: Hashable, values: xr.Variable, places: xr.Variable) -> xr.Variable:
    """Unlike xarray's own unstacking, it keeps the types and the chunks of replicates."""
    if "scenario" not in values.dims:
        return values
    at = places.values.ravel()
    flat = values.to_base_variable().transpose("scenario", ...).isel(scenario=np.maximum(at, 0))
    if (at == _ABSENT).any():
        fills = {"f": np.nan, "b": False, "u": 0, "i": _ABSENT if name in _LABELS else 0}
        fill = np.array(fills.get(flat.dtype.kind, ""), flat.dtype)
        flat = flat.where(xr.Variable("scenario", at != _ABSENT), fill)
    data = flat.data.reshape((*places.shape, *flat.shape[1:]))
    return xr.Variable((*places.dims, *flat.dims[1:]), data, values.attrs)


def _check_kind(ds: object) -> None:
    if not isinstance(ds, xr.Dataset | xr.DataArray):
        raise InputError(f"expected a Dataset or a DataArray, not a {type(ds).__name__}")
