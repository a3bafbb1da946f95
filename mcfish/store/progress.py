"""How much of a store is done, read from its completion marks."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Status
from mcfish.store.chunks import DamagedChunk, damage_in, read_chunk
from mcfish.store.layout import Layout
from mcfish.store.location import Location

Block = tuple[int, int]
"""A scenario, and the position of a block of its replicates."""

_READERS = 16
_BLOCKS_AT_ONCE = 1024


@dataclass
class Progress:
    counts: NDArray[np.int64]
    """(scenario, status)"""
    complete: set[Block] = field(default_factory=set)
    damage: list[str] = field(default_factory=list)
    reach: int = 0
    """The replicates up to the last that any scenario has finished, damaged or not."""

    @property
    def done(self) -> int:
        return int(self.counts[:, Status.NOT_RUN + 1 :].sum())


def marked_blocks(location: Location, layout: Layout) -> list[Block]:
    """Those that have a `status` chunk, in order."""
    if layout.separator == "/":
        names = [key.removeprefix("status/") for key in location.files("status/c")]
    else:
        names = location.entries("status")
    blocks = set()
    for name in names:
        parts = name.split(layout.separator)[1:]
        if len(parts) >= 2 and all(part.isdecimal() for part in parts):
            blocks.add((int(parts[0]), int(parts[1])))
    return sorted(at for at in blocks if at[0] < layout.scenarios and at[1] < layout.blocks)


def read_progress(location: Location, layout: Layout, *, verify: bool = False) -> Progress:
    """With `verify`, read every chunk too. A damaged block counts as not run."""

    def inspect(where: Block) -> tuple[NDArray[np.uint8], list[str]]:
        if verify and (damage := damage_in(location, layout, *where)):
            return np.zeros(0, np.uint8), damage
        try:
            status = read_chunk(location, layout, "status", *where)
        except DamagedChunk as error:
            return np.zeros(0, np.uint8), [str(error)]
        status = status.reshape(len(status), -1).max(axis=1)  # the worst of the stocks
        status = status[: len(layout.replicates_of(where[1]))]
        return status[status != Status.NOT_RUN], []

    progress = Progress(np.zeros((layout.scenarios, len(Status)), np.int64))
    blocks = marked_blocks(location, layout)
    # A remote store answers slowly but can be asked many things at once.
    with ThreadPoolExecutor(_READERS) as pool:
        apply = map if location.is_local else pool.map
        for start in range(0, len(blocks), _BLOCKS_AT_ONCE):
            some = blocks[start : start + _BLOCKS_AT_ONCE]
            for where, (status, damage) in zip(some, apply(inspect, some), strict=True):
                progress.counts[where[0]] += np.bincount(status, minlength=len(Status))
                progress.damage += damage
                replicates = layout.replicates_of(where[1])
                reach = replicates.stop if damage else replicates.start + status.size
                progress.reach = max(progress.reach, reach)
                if status.size >= len(replicates):
                    progress.complete.add(where)
    progress.counts[:, Status.NOT_RUN] = layout.replicates - progress.counts.sum(axis=1)
    return progress
