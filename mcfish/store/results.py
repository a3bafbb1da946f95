"""A store as a lazy xarray Dataset."""

import itertools
import os
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcfish.core.variables import VARIABLES
from mcfish.errors import InputError, warn
from mcfish.store.attributes import dataset_attributes
from mcfish.store.chunks import DamagedChunk, chunk_key, read_chunk
from mcfish.store.contents import damage_error, describe_damage, read_contents
from mcfish.store.header import Header, SavedByXarray, cause_of, read_header, rewritten_by_xarray
from mcfish.store.layout import Layout
from mcfish.store.location import Location

# A Dask chunk joins stored ones up to this size, or its task would cost more than its statistics.
_CHUNK_REALISATIONS = 16_000
_CHUNK_CELLS = 5_000_000
_MANY_SCENARIOS = 100


def open_results(store: str | os.PathLike[str] | Location) -> xr.Dataset:
    """Open a store, finished or not, without reading its results into memory.

    Parameters
    ----------
    store : str or path
        The folder or URL that `mcfish.run` or ``mcfish run`` wrote to.

    Returns
    -------
    xarray.Dataset
        Every variable is along `scenario` and `replicate`, and `stock` if there are several.
        Each factor of the grid is a coordinate along `scenario`. The values are read from the
        store only when they are needed.

        - `ssb_true`, `ssb_est`, and such pairs for `biomass`, `fbar` and `recruits`: the truth
          and its estimate, by `year`.
        - `n_true`, `n_est`, `f_true`, `f_est`: numbers and fishing mortality, by `year` and
          `age`.
        - `status`: 0 not run, 1 converged, 2 at the iteration limit, 3 on a bound, 4 failed.

        The method, reference points, advice, a loop and diagnostics add their own variables,
        and a study without ages has fewer. Each has a `long_name`. Estimates that have not been
        run are NaN.

    Raises
    ------
    InputError
        If a file is missing or damaged, on opening or when it comes to be read. The message
        names the file.

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> ds = mcfish.open_results("quickstart.zarr")
    >>> ds.attrs["title"]
    'Does hidden catch bias XSA?'
    >>> ds["ssb_true"].dims, ds["ssb_true"].shape
    (('scenario', 'replicate', 'year'), (6, 20, 30))
    """
    location = Location.of(store)
    try:
        header = read_header(location)
    except SavedByXarray:
        return _open_saved(location)
    results = _open_saved(location) if rewritten_by_xarray(location) else _open(location, header)
    results.encoding["source"] = location.url
    return results


def _open(location: Location, header: Header) -> xr.Dataset:
    if header.preparing:
        raise InputError(
            f"{location}: is being set up or extended; if no run is active, run the study again"
        )
    layout, contents = header.layout, read_contents(location, header)
    if contents.damage:
        if (newer := read_header(location)) != header:  # a run is changing its length
            return _open(location, newer)
        raise damage_error(location, contents.damage + contents.lost_marks)
    if contents.lost_marks:
        warn(f"{describe_damage(location, contents.lost_marks)}. Those blocks count as not run")
    marked = np.zeros((layout.scenarios, layout.blocks), bool)
    marked[tuple(np.array(contents.marked, int).reshape(-1, 2).T)] = True
    variables = {
        name: (
            ("scenario", "replicate", *layout.dims_of(name)),
            _StoredArray(location, layout, name, marked).lazy(),
            {key: each for key, each in contents.attributes[name].items() if key != "coordinates"},
        )
        for name in layout.variables
    }
    # Labels are in memory, since xarray will not group or select by lazy ones.
    coords = {
        name: (dim, labels.astype(_ordinary(labels.dtype)), contents.attributes[name])
        for name, (dim, labels) in contents.labels.items()
    }
    return xr.Dataset(variables, coords, dataset_attributes(header.attrs))


def _ordinary(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Text as objects: NumPy's own type for it cannot be masked, unstacked or put in NetCDF."""
    return np.dtype(object) if dtype.kind == "T" else dtype


@dataclass(frozen=True, eq=False)
class _StoredArray:
    """A variable for Dask to slice. Unlike zarr, it never takes a lost chunk for one not run."""

    location: Location
    layout: Layout
    name: str
    marked: NDArray[np.bool_]
    """(scenario, block): which were complete when the store was opened."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.scenarios, self.layout.replicates, *self.layout.cell_shape(self.name)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return _ordinary(np.dtype(VARIABLES[self.name].dtype))

    def lazy(self) -> da.Array:
        layout = self.layout
        cells = len(layout.years) * len(layout.ages) * len(layout.stocks or [""])
        blocks = max(1, min(_CHUNK_REALISATIONS, _CHUNK_CELLS // cells) // layout.block_size)
        scenarios = max(1, blocks // layout.blocks) if layout.scenarios > _MANY_SCENARIOS else 1
        return da.from_array(
            self,
            chunks=(scenarios, blocks * layout.block_size, *self.shape[2:]),
            name=f"read-{self.name}-{uuid.uuid4().hex}",
            fancy=False,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )

    def __getitem__(self, key: tuple[slice | int, ...]) -> NDArray[Any]:
        key = (*key, slice(None), slice(None)) if len(key) < 2 else key
        scenarios, replicates = (
            np.arange(*each.indices(length))
            if isinstance(each, slice)
            else np.array([each % length])
            for each, length in zip(key[:2], self.shape, strict=False)
        )
        cells = (slice(None), *key[2:])
        shape = np.broadcast_to(0, (1, *self.shape[2:]))[cells].shape[1:]
        values = np.empty((len(scenarios), len(replicates), *shape), self.dtype)
        blocks, rows = np.divmod(replicates, self.layout.block_size)
        edges = [*np.flatnonzero(np.diff(blocks, prepend=-1)), len(blocks)]
        for at, scenario in enumerate(scenarios):
            for start, stop in itertools.pairwise(edges):
                chunk = self._chunk(int(scenario), int(blocks[start]))
                values[at, start:stop] = (
                    VARIABLES[self.name].fill if chunk is None else chunk[cells][rows[start:stop]]
                )
        return values[tuple(slice(None) if isinstance(each, slice) else 0 for each in key[:2])]

    def _chunk(self, scenario: int, block: int) -> NDArray[Any] | None:
        """None if the block has not been run."""
        mark = chunk_key(self.layout, "status", scenario, block)
        if not self.marked[scenario, block] and self.location.read(mark) is None:
            return None
        try:
            return read_chunk(self.location, self.layout, self.name, scenario, block)
        except DamagedChunk as damage:
            raise damage_error(self.location, [str(damage)]) from None


def _open_saved(location: Location) -> xr.Dataset:
    """Results that a user saved with `to_zarr`, in whatever selection and chunks."""
    try:
        saved = xr.open_zarr(
            Path(location.url) if location.is_local else location.url, consolidated=False
        ).drop_encoding()
        for name, each in list(saved.variables.items()):
            ordinary = each.astype(_ordinary(each.dtype))
            saved[name] = ordinary.compute() if name in saved.coords else ordinary
    except (KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{location}: cannot be read ({cause_of(error)})") from None
    saved.attrs = dataset_attributes(saved.attrs)
    return saved.set_coords([*saved.coords])
