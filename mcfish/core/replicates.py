"""Records along their replicate axis, which has length one where all replicates share a value."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from mcfish.core.pooling import map_biology
from mcfish.core.records import Array, Data, Estimate, Labelled, Status, Texts
from mcfish.core.settings import positions
from mcfish.core.variables import OF_THE_STOCK


def count_replicates(data: Data) -> int:
    arrays = (data.catch_n, *vars(data.biology).values(), *(index.values for index in data.indices))
    return max(values.shape[-1] for values in arrays)


def with_rows(table: Array | None, rows: slice, values: Array, length: int) -> Array:
    """`table` with `values` put in its `rows`, in place unless they are the first that differ
    between replicates. A new table has `length` rows of NaN.
    """
    if table is None:
        table = np.full((length, *values.shape[1:]), np.nan)
    elif table.shape[-1] < values.shape[-1]:
        table = table.repeat(values.shape[-1], axis=-1)
    table[rows] = values
    return table


def _pick(chosen: Sequence[int], values: Any) -> Any:
    return values[..., list(chosen) if values.shape[-1] > 1 else [0]].copy()


def data_of_one(data: Data, position: int) -> Data:
    return data_of_some(data, [position])


def one_if_alike(data: Data) -> Data:
    """With a replicate axis of length one, if no value differs along it."""
    arrays = *(index.values for index in data.indices), data.catch_n, *vars(data.biology).values()
    if data.discards_n is not None:
        arrays += (data.discards_n,)
    for chosen in (slice(2), slice(None)):  # two replicates usually settle it
        for values in arrays:
            first, others = values[..., :1], values[..., chosen]
            if not ((others == first) | (np.isnan(others) & np.isnan(first))).all():
                return data
    return data_of_one(data, 0)


def data_of_some(data: Data, chosen: Sequence[int]) -> Data:
    """A copy of these replicates'."""
    pick = functools.partial(_pick, chosen)
    return replace(
        data,
        catch_n=pick(data.catch_n),
        discards_n=None if data.discards_n is None else pick(data.discards_n),
        biology=map_biology(data.biology, pick),
        surveyed=data.surveyed
        and replace(data.surveyed, biology=map_biology(data.surveyed.biology, pick)),
        indices=tuple(replace(index, values=pick(index.values)) for index in data.indices),
    )


def _combined(parts: Sequence[Any], combine: Callable[[Sequence[Array]], Array | None]) -> Any:
    """The first of some like records, with each array made from its fellows in all of them.

    What `combine` cannot make, or some record lacks, is left out.
    """
    first = parts[0]
    if any(part is None for part in parts):
        return None
    if isinstance(first, np.ndarray):
        return combine(parts)
    if isinstance(first, Mapping):
        made = {key: _combined([part.get(key) for part in parts], combine) for key in first}
        return {key: value for key, value in made.items() if value is not None}
    if isinstance(first, Labelled):
        values = combine([part.values for part in parts])
        return None if values is None else replace(first, values=values)
    if is_dataclass(first) and not isinstance(first, type):
        made = {key: _combined([vars(part)[key] for part in parts], combine) for key in vars(first)}
        return replace(first, **made)
    return first


def _mapped(estimate: Estimate, change: Callable[[Array], Array]) -> Estimate:
    return _combined([estimate], lambda arrays: change(arrays[0]))


def estimate_of_one(estimate: Estimate, position: int) -> Estimate:
    return estimate_of_some(estimate, [position])


def estimate_of_some(estimate: Estimate, chosen: Sequence[int]) -> Estimate:
    """A copy of these replicates'."""
    return _mapped(estimate, functools.partial(_pick, chosen))


def joined(fits: Sequence[Estimate]) -> Estimate:
    """The replicates of each fit in turn, with those of their results that all have alike."""

    def join(arrays: Sequence[Array]) -> Array | None:
        if len({values.shape[:-1] for values in arrays}) > 1:
            return None
        shapes = ((*arrays[0].shape[:-1], fit.status.size) for fit in fits)
        return np.concatenate([*map(np.broadcast_to, arrays, shapes)], axis=-1)

    return _combined(fits, join)


def _yearly(estimate: Estimate) -> dict[str, Any]:
    """Its parts whose first axis is the year."""
    statistics = {
        name: own for name, own in estimate.statistics.items() if own.dims[:1] == ("year",)
    }
    names = (variable.name for variable in OF_THE_STOCK if "year" in variable.dims)
    return {name: getattr(estimate, name) for name in (*names, "biology")} | {
        "statistics": statistics
    }


def estimate_until(estimate: Estimate, last_year: int) -> Estimate:
    """Its series up to that year. All else, such as `survivors`, stays as it is."""
    years = range(estimate.years.start, last_year + 1)
    cut = _combined([_yearly(estimate)], lambda arrays: arrays[0][: len(years)])
    cut["statistics"] = {**estimate.statistics, **cut["statistics"]}
    return replace(estimate, years=years, **cut)


def with_years(so_far: Estimate | None, latest: Estimate, years: range) -> Estimate:
    """An estimate over all `years`, whose series are filled in place from `latest`."""
    rows, parts = positions(latest.years, years), [_yearly(latest), _yearly(so_far or latest)]

    def fill(arrays: Sequence[Array]) -> Array:
        return with_rows(arrays[1] if so_far else None, rows, arrays[0], len(years))

    return replace(latest, years=years, **_combined(parts, fill))


def first_messages(*messages: Texts | None) -> Texts | None:
    """For each replicate, the first that is not empty."""
    given = [message for message in messages if message is not None]
    return functools.reduce(lambda a, b: np.where(a == "", b, a), given) if given else None


def with_failures(estimate: Estimate, messages: Texts | None) -> Estimate:
    """The estimate, with each replicate that has a message turned into a failed fit."""
    if messages is None or not (failed := messages != "").any():
        return estimate
    blanked = _mapped(
        replace(estimate, messages=None), lambda values: np.where(failed, np.nan, values)
    )
    return replace(
        blanked,
        status=np.where(failed, Status.FAILED, estimate.status).astype(np.uint8),
        messages=first_messages(estimate.messages, messages),
        biology=estimate.biology,
        iterations=estimate.iterations,
    )
