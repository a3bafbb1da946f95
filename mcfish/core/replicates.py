"""Records along their replicate axis, which has length one where all replicates share a value."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mcfish.core.pooling import map_biology
from mcfish.core.records import Array, Data, Estimate, Status, Texts

_ESTIMATED = ("n", "f", "survivors", "ssb", "biomass", "fbar", "recruits")


def count_replicates(data: Data) -> int:
    arrays = (data.catch_n, *vars(data.biology).values(), *(each.values for each in data.indices))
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


def _pick(position: int, values: Any) -> Any:
    return values[..., [position if values.shape[-1] > 1 else 0]].copy()


def data_of_one(data: Data, position: int) -> Data:
    """A copy of one replicate's."""
    pick = functools.partial(_pick, position)
    return replace(
        data,
        catch_n=pick(data.catch_n),
        discards_n=None if data.discards_n is None else pick(data.discards_n),
        biology=map_biology(data.biology, pick),
        indices=tuple(replace(index, values=pick(index.values)) for index in data.indices),
    )


def _map_estimates(estimate: Estimate, change: Callable[[Array], Array]) -> Estimate:
    changed: dict[str, Any] = {name: change(getattr(estimate, name)) for name in _ESTIMATED}
    for name in ("details", "statistics"):
        own = getattr(estimate, name).items()
        changed[name] = {key: replace(each, values=change(each.values)) for key, each in own}
    log_se = {name: change(values) for name, values in estimate.log_se.items()}
    return replace(estimate, log_se=log_se, **changed)


def estimate_of_one(estimate: Estimate, position: int) -> Estimate:
    """A copy of one replicate's."""
    pick = functools.partial(_pick, position)
    return replace(
        _map_estimates(estimate, pick),
        biology=map_biology(estimate.biology, pick),
        status=pick(estimate.status),
        iterations=pick(estimate.iterations),
        messages=None if estimate.messages is None else pick(estimate.messages),
    )


def first_messages(*messages: Texts | None) -> Texts | None:
    """For each replicate, the first that is not empty."""
    given = [each for each in messages if each is not None]
    return functools.reduce(lambda a, b: np.where(a == "", b, a), given) if given else None


def with_failures(estimate: Estimate, messages: Texts | None) -> Estimate:
    """The estimate, with each replicate that has a message turned into a failed fit."""
    if messages is None or not (failed := messages != "").any():
        return estimate
    return replace(
        _map_estimates(estimate, lambda values: np.where(failed, np.nan, values)),
        status=np.where(failed, Status.FAILED, estimate.status).astype(np.uint8),
        messages=first_messages(estimate.messages, messages),
    )
