"""Writing and checking the chunks of one scenario and block.

A worker always writes whole chunks, so it encodes them itself as the arrays' metadata declare:
little-endian bytes or UTF-8 text, then Zstandard with a checksum. zarr's general path costs
milliseconds a chunk, as much as fitting a small block, and cannot tell a missing chunk from an
unwritten one.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from mcfish.core.records import Output
from mcfish.core.settings import positions
from mcfish.core.variables import VARIABLES
from mcfish.store.layout import Layout
from mcfish.store.location import Location

# Noisy floats barely compress: level 1 saves a further tenth, in over twice the time.
_CODEC = Zstd(level=-5, checksum=True)
DECLARED_LEVEL = 1
"""GDAL refuses an array that declares a negative level, though no reader needs to know it."""
# A disk serves several flushes in the time of one.
_FLUSHERS = 4

Chunks = dict[str, NDArray[Any]]
"""Each variable as (replicate, ...), over a whole block."""


class DamagedChunk(Exception):
    """The message is the chunk's key and what is wrong with it."""


def chunk_key(layout: Layout, name: str, scenario: int, block: int) -> str:
    return key_at(layout, name, scenario, block, *[0] * len(layout.dims_of(name)))


def key_at(layout: Layout, name: str, *position: int) -> str:
    return layout.separator.join([f"{name}/c", *map(str, position)])


def empty_chunks(layout: Layout, replicates: int | None = None) -> Chunks:
    return {
        name: np.full(
            (replicates or layout.block_size, *layout.cell_shape(name)),
            VARIABLES[name].fill,
            VARIABLES[name].dtype,
        )
        for name in layout.variables
    }


def fill_in(
    chunks: Chunks, layout: Layout, replicates: range, by_stock: Mapping[str, Mapping[str, Output]]
) -> None:
    """Put the outputs of a batch of replicates in their place in a block."""
    rows = positions(replicates, layout.replicates_of(replicates.start // layout.block_size))
    place(chunks, layout, rows, by_stock)


@np.errstate(over="ignore")
def place(
    chunks: Chunks, layout: Layout, rows: slice, by_stock: Mapping[str, Mapping[str, Output]]
) -> None:
    """Put outputs on the store's axes. Those for which the store has no variable are dropped."""
    for stock, outputs in by_stock.items():
        for name in chunks.keys() & outputs.keys():
            values = chunks[name][:, layout.stocks.index(stock)] if stock else chunks[name]
            cells = (_cells(outputs[name], layout, dim) for dim in VARIABLES[name].dims)
            given = outputs[name].values
            values[(rows, *cells)] = given.transpose(-1, *range(given.ndim - 1))


def _cells(output: Output, layout: Layout, dim: str) -> slice | list[int]:
    if dim == "fleet":
        return [layout.fleets.index(name) for name in output.fleets]
    return positions(
        *{"year": (output.years, layout.years), "age": (output.ages, layout.ages)}[dim]
    )


def write_block(
    location: Location, layout: Layout, scenario: int, block: int, chunks: Chunks
) -> None:
    """All but `status`, which is left to `marking`."""
    for name in (name for name in chunks if name != "status"):
        location.write(chunk_key(layout, name, scenario, block), _encoded(name, chunks[name]))


@contextmanager
def marking(location: Location, layout: Layout) -> Iterator[Callable[[int, int, Chunks], None]]:
    """A function that marks a written block as complete, by the time that this context ends.

    A block is flushed first, or a power cut could keep the mark and lose the results. The wait for
    the disk is spent in other threads, while this one computes the next block.
    """
    marks: deque[Future[None]] = deque()

    def flush_and_mark(scenario: int, block: int, status: bytes) -> None:
        keys = {name: chunk_key(layout, name, scenario, block) for name in layout.variables}
        mark = keys.pop("status")
        list(flushers.map(location.flush, keys.values()))
        location.write(mark, status)

    def mark_later(scenario: int, block: int, chunks: Chunks) -> None:
        while marks and marks[0].done():
            marks.popleft().result()
        status = _encoded("status", chunks["status"])
        marks.append(marker.submit(flush_and_mark, scenario, block, status))

    with ThreadPoolExecutor(_FLUSHERS) as flushers, ThreadPoolExecutor(1) as marker:
        yield mark_later
    for each in marks:
        each.result()


def _encoded(name: str, values: NDArray[Any]) -> bytes:
    if values.dtype.kind == "f" and np.isnan(values.min()):
        # Which of the many NaNs an operation gives depends on the order of its operands.
        np.copyto(values, np.nan, where=np.isnan(values))
    content = VLenUTF8().encode(values.astype(object)) if VARIABLES[name].is_text else values
    return bytes(_CODEC.encode(content))


def read_chunk(
    location: Location, layout: Layout, name: str, scenario: int, block: int
) -> NDArray[Any]:
    key, dtype = chunk_key(layout, name, scenario, block), np.dtype(VARIABLES[name].dtype)
    return read_values(location, key, (layout.block_size, *layout.cell_shape(name)), dtype)


def read_values(
    location: Location, key: str, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> NDArray[Any]:
    content = _decoded(location, key)
    with suppress(ValueError):
        if dtype.kind == "T":
            return np.array(VLenUTF8().decode(content), dtype).reshape(shape)
        return np.frombuffer(content, dtype).reshape(shape)
    raise DamagedChunk(f"{key} has the wrong length")


def _decoded(location: Location, key: str) -> bytes:
    content = location.read(key)
    if content is None:
        raise DamagedChunk(f"{key} is missing")
    with suppress(RuntimeError, ValueError, MemoryError):
        if content and (decoded := _CODEC.decode(content)):
            return bytes(decoded)
    raise DamagedChunk(f"{key} is truncated or corrupt")


def is_complete(location: Location, layout: Layout, scenario: int, block: int) -> bool:
    try:
        status = read_chunk(location, layout, "status", scenario, block)
    except DamagedChunk:
        return False
    return bool(status[: len(layout.replicates_of(block))].all())


def damage_in(location: Location, layout: Layout, scenario: int, block: int) -> list[str]:
    """What is wrong with the chunks of a block that should be complete."""
    found = []
    for name in layout.variables:
        try:
            read_chunk(location, layout, name, scenario, block)
        except DamagedChunk as damage:
            found.append(str(damage))
    return found
