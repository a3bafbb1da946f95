"""Records along their replicate axis, which has length one where all replicates share a value."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcfish.core.pooling import map_biology
from mcfish.core.records import Array, Biology, Data, Estimate, Status, Texts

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


def _pick(positions: Sequence[int], values: Any) -> Any:
    return values[..., list(positions) if values.shape[-1] > 1 else [0]].copy()


def data_of_one(data: Data, position: int) -> Data:
    return data_of_some(data, [position])


def data_of_some(data: Data, positions: Sequence[int]) -> Data:
    """A copy of these replicates'."""
    pick = functools.partial(_pick, positions)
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
    return estimate_of_some(estimate, [position])


def estimate_of_some(estimate: Estimate, positions: Sequence[int]) -> Estimate:
    """A copy of these replicates'."""
    pick = functools.partial(_pick, positions)
    return replace(
        _map_estimates(estimate, pick),
        biology=map_biology(estimate.biology, pick),
        status=pick(estimate.status),
        iterations=pick(estimate.iterations),
        messages=None if estimate.messages is None else pick(estimate.messages),
    )


def joined(fits: Sequence[Estimate]) -> Estimate:
    """The replicates of each fit in turn, with those of their results that all have alike."""

    def join(arrays: Sequence[Any]) -> Any:
        widths = (fit.status.size for fit in fits)
        whole = (
            np.broadcast_to(a, (*a.shape[:-1], w)) for a, w in zip(arrays, widths, strict=True)
        )
        return np.concatenate(list(whole), axis=-1)

    def shared(tables: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
        return {
            name: join([table[name] for table in tables])
            for name, first in tables[0].items()
            if all(name in table and table[name].shape[:-1] == first.shape[:-1] for table in tables)
        }

    first, names = fits[0], (*_ESTIMATED, "status", "iterations")
    changed: dict[str, Any] = {name: join([getattr(fit, name) for fit in fits]) for name in names}
    for kind in ("details", "statistics"):
        arrays = shared([{k: v.values for k, v in getattr(fit, kind).items()} for fit in fits])
        changed[kind] = {k: replace(getattr(first, kind)[k], values=v) for k, v in arrays.items()}
    if first.messages is not None:
        changed["messages"] = join([fit.messages for fit in fits])
    biology = Biology(**shared([vars(fit.biology) for fit in fits]))
    return replace(first, biology=biology, log_se=shared([fit.log_se for fit in fits]), **changed)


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
