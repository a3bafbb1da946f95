"""What a store holds, and what of it is missing or cut short, without reading its results.

Zarr reads a missing chunk as its fill value, so a broken copy would pass for a store of NaNs and
zeros. Here a block's `status` chunk vouches for all the others, and the absence of a run for
every `status` chunk.
"""

import json
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfish.core.variables import VARIABLES
from mcfish.errors import DamagedStore
from mcfish.store.chunks import DamagedChunk, chunk_key, key_at, read_values
from mcfish.store.claim import stopped_or_running
from mcfish.store.header import Header
from mcfish.store.layout import Layout
from mcfish.store.location import Location, retried
from mcfish.store.progress import Block, marked_blocks

# Looking at this many files takes a few tenths of a second.
_MOST_FILES = 20_000
_MOST_NAMED = 5
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


@dataclass
class Contents:
    labels: dict[str, tuple[str, NDArray[Any]]] = field(default_factory=dict)
    """Each coordinate's dimension and values."""
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Of each array."""
    marked: list[Block] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)
    lost_marks: list[str] = field(default_factory=list)
    """Damage that gives no wrong number, since those blocks count as not run."""


def read_contents(location: Location, header: Header, *, every_block: bool = False) -> Contents:
    """In a large store only a spread of the blocks is looked at, unless `every_block`."""
    layout, contents = header.layout, Contents()
    # Asked before the listing, or a run that ends in between would seem to have left gaps.
    finished = not stopped_or_running(location)
    contents.marked = marked_blocks(location, layout)
    if finished and len(contents.marked) < layout.scenarios * layout.blocks:
        every = np.ndindex(layout.scenarios, layout.blocks)
        lost = sorted(set(every) - set(contents.marked))
        contents.lost_marks = [f"{chunk_key(layout, 'status', *at)} is missing" for at in lost]
    dims = {name: name for name in ("scenario", "replicate", *layout.dims)}
    dims |= dict.fromkeys(("last_year", *header.attrs["factors"]), "scenario")
    for name in (*dims, *layout.variables):
        try:
            metadata = _metadata(location, layout, name, dims.get(name))
            contents.attributes[name] = metadata["attributes"]
            if name in dims:
                contents.labels[name] = dims[name], _labels(location, layout, name, metadata)
        except DamagedChunk as damage:
            contents.damage.append(str(damage))
    step = math.ceil(len(contents.marked) * len(layout.variables) / _MOST_FILES)
    if every_block or step <= 1:
        contents.damage += _incomplete_chunks(location, layout, contents.marked)
    elif location.is_local:  # an object store can only list them all
        contents.damage += _incomplete_chunks(location, layout, contents.marked[::step])
    return contents


def _metadata(location: Location, layout: Layout, name: str, dim: str | None) -> dict[str, Any]:
    """Of a coordinate along `dim`, or without one of a variable."""
    key = f"{name}/zarr.json"
    content = location.read(key)
    if content is None:
        raise DamagedChunk(f"{key} is missing")
    lengths = {"scenario": layout.scenarios, "replicate": layout.replicates}
    if dim is None:
        shape = [*lengths.values(), *layout.cell_shape(name)]
    else:
        shape = [lengths.get(dim) or len(layout.axis(dim))]
    with suppress(ValueError, LookupError, TypeError):
        found = json.loads(content)
        chunks = found["chunk_grid"]["configuration"]["chunk_shape"]
        dtype = np.dtype("T" if found["data_type"] == "string" else found["data_type"])
        if dim is None:
            agrees = chunks == [1, layout.block_size, *shape[2:]]
            agrees = agrees and dtype == np.dtype(VARIABLES[name].dtype)
        else:
            # Copied to a disk that ignores case, the factor `M` takes the place of `m`.
            about = found["attributes"]["long_name"]
            agrees = found["dimension_names"] == [dim] and (
                name == "last_year" or about.split()[-1] == name
            )
        if agrees and found["shape"] == shape:
            return {"attributes": found["attributes"], "dtype": dtype} | {
                "length": shape[0],
                "chunk": chunks[0],
            }
        raise DamagedChunk(f"{key} is not that of this store")
    raise DamagedChunk(f"{key} is truncated or corrupt")


def _labels(
    location: Location, layout: Layout, name: str, metadata: dict[str, Any]
) -> NDArray[Any]:
    length, chunk = metadata["length"], metadata["chunk"]
    parts = [
        read_values(location, key_at(layout, name, at), (chunk,), metadata["dtype"])
        for at in range(math.ceil(length / chunk))
    ]
    return np.concatenate(parts)[:length]


def _incomplete_chunks(location: Location, layout: Layout, blocks: Sequence[Block]) -> list[str]:
    keys = [chunk_key(layout, name, *at) for name in layout.variables for at in blocks]
    if location.is_local:
        faults = [_fault_in_file(f"{location.url}/{key}") for key in keys]
    else:
        # An upload is whole or absent, so its size is enough.
        sizes = location.sizes() if keys else {}
        faults = [
            None if sizes.get(key) else "empty" if key in sizes else "missing" for key in keys
        ]
    return [f"{key} is {fault}" for key, fault in zip(keys, faults, strict=True) if fault]


@retried
def _fault_in_file(path: str) -> str | None:
    """Follow the lengths in a Zstandard frame (RFC 8878), which should end where the file does."""
    try:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123 - a Path would double the time
            start, size = file.read(5), os.fstat(file.fileno()).st_size
            if len(start) < 5 or start[:4] != _ZSTD_MAGIC:
                return "truncated or corrupt"
            flags = start[4]
            single_segment, has_checksum = flags >> 5 & 1, flags >> 2 & 1
            end = 5 + (1 - single_segment) + (single_segment, 2, 4, 8)[flags >> 6]
            last = False
            while not last and end + 3 <= size:
                file.seek(end)
                block = int.from_bytes(file.read(3), "little")
                last, repeats_one_byte = bool(block & 1), block >> 1 & 3 == 1
                end += 3 + (1 if repeats_one_byte else block >> 3)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return "missing"
    return None if last and end + 4 * has_checksum == size else "truncated or corrupt"


def describe_damage(location: Location, damage: Sequence[str]) -> str:
    more = f", and {len(damage) - _MOST_NAMED:,} more" if damage[_MOST_NAMED:] else ""
    return (
        f"{location}: is damaged: {', '.join(damage[:_MOST_NAMED])}{more}; "
        "copy it again, or run the study into it again to repair it"
    )


def damage_error(location: Location, damage: Sequence[str]) -> DamagedStore:
    return DamagedStore(describe_damage(location, damage))
