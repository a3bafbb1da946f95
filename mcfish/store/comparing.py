"""Whether recomputed realisations are those that a store holds, to the last bit."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Output, Status
from mcfish.core.variables import VARIABLES
from mcfish.store.chunks import Chunks, DamagedChunk, empty_chunks, place, read_chunk
from mcfish.store.layout import Layout
from mcfish.store.location import Location

ByStock = Mapping[str, Mapping[str, Output]]


def difference_from_stored(
    location: Location,
    layout: Layout,
    scenario: int,
    replicates: range,
    outputs: ByStock,
    leaving_out: Collection[str] = (),
) -> str | None:
    """How the outputs of some replicates of one block differ from the store's, if they do.

    Whatever is not stored, or is damaged, differs from nothing.
    """
    block, first = divmod(replicates.start, layout.block_size)
    stored: Chunks = {}
    for name in layout.variables:
        with suppress(DamagedChunk):
            chunk = read_chunk(location, layout, name, scenario, block)
            stored[name] = chunk[first : first + len(replicates)].copy()
    if "status" not in stored:
        return None
    recomputed = as_stored(layout, len(replicates), outputs)
    if recomputed is None:
        return f"scenario {scenario} has years, ages or indices that the store lacks"
    rows = np.flatnonzero((stored["status"] != Status.NOT_RUN).reshape(len(replicates), -1).all(1))
    for name in (name for name in stored if name not in leaving_out):
        if found := greatest_gap(name, stored[name][rows], recomputed[name][rows]):
            row, there, here = found
            where = f"scenario {scenario}, replicate {replicates[rows[row]]}"
            return f"{name} of {where} is {there} in the store and {here} now"
    return None


def as_stored(layout: Layout, count: int, outputs: ByStock) -> Chunks | None:
    """On the store's axes and in its precision. None if they do not fit those axes."""
    chunks = empty_chunks(layout, count)
    try:
        place(chunks, layout, slice(None), outputs)
    except (ValueError, IndexError):
        return None
    return chunks


@np.errstate(all="ignore")
def greatest_gap(name: str, one: NDArray[Any], other: NDArray[Any]) -> tuple[int, str, str] | None:
    """The row in which a variable differs most, and both values, with figures enough to show it."""
    if VARIABLES[name].is_text:  # a message may quote a path or a line number
        return None
    differs = (one != other) & ~(np.isnan(one) & np.isnan(other))
    if not differs.any():
        return None
    a, b = one[differs].astype(float), other[differs].astype(float)
    at = np.argmax(abs(a - b) / (abs(a) + abs(b)))
    figures = next((n for n in range(6, 17) if f"{a[at]:.{n}g}" != f"{b[at]:.{n}g}"), 17)
    return int(np.nonzero(differs)[0][at]), f"{a[at]:.{figures}g}", f"{b[at]:.{figures}g}"
