"""Results as files for R and spreadsheets, written a block at a time."""

import importlib.util
import json
import os
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr

from mcfish.core.records import Status
from mcfish.errors import InputError, warn
from mcfish.formats.saving import drafting, is_empty, write_csv
from mcfish.formats.text import is_folder
from mcfish.stats.reading import (
    block_shape,
    by_scenario,
    check_name,
    check_results,
    factor_names,
    labels_for,
    with_dims,
)

FORMATS = ("csv", "netcdf")

_NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
_OTHER_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".xlsx",
    ".json",
    ".parquet",
    ".rds",
    ".h5",
    ".zip",
    ".zarr",
)
_REALISATION = ("scenario", "replicate")
_KEYS = (*_REALISATION, "stock")
"""The dimensions of `status`, which every file has and so none is named after."""
_STATUS_WORDS = [status.name.lower() for status in Status]


def export(ds: xr.Dataset, path: str | os.PathLike[str], format: str | None = None) -> None:
    """Write a folder of CSV files or one NetCDF file, at a path that holds nothing yet.

    Without a `format`, a name that ends in .nc gets NetCDF, and any other CSV.
    """
    path = Path(path)
    format = _format_for(path) if format is None else format
    check_name(format, FORMATS, "format")
    check_results(ds)
    if format == "netcdf" and not all(map(importlib.util.find_spec, ("h5netcdf", "h5py"))):
        raise InputError("NetCDF needs an optional extra: pip install 'mcfish[netcdf]'")
    try:
        into = format == "csv" and is_empty(path)
        if not into:
            _refuse_existing(path)
            path.parent.mkdir(parents=True, exist_ok=True)
        # Drafting on the same file system lets the result appear whole, by renaming.
        near = path if into else path.parent
        with drafting(near) as work:
            draft = work / "draft"
            (_write_tables if format == "csv" else _write_netcdf)(ds, draft)
            moves = {file: path / file.name for file in draft.iterdir()} if into else {draft: path}
            for source, target in moves.items():
                _refuse_existing(target)
                source.rename(target)
    except OSError as error:
        raise InputError(f"{path}: cannot export ({error.strerror or error})") from error


def _format_for(path: Path) -> str:
    suffix = "" if is_folder(path) else path.suffix.lower()
    if suffix in _OTHER_SUFFIXES:
        warn(f"{path}: the export is a folder of CSV files, not one {suffix} file")
    return "netcdf" if suffix in _NETCDF_SUFFIXES else "csv"


def _save_csv(table: pd.DataFrame, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(table, file)


def _refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: this exists already; remove it or give another name")


def _write_tables(ds: xr.Dataset, folder: Path) -> None:
    folder.mkdir()
    factors = factor_names(ds)
    ds = with_dims(ds, "replicate", "scenario")
    # Selecting one year or age leaves a scalar coordinate, which the rows must still show.
    selected = [str(name) for name in ds.coords if not ds[name].dims and name != "last_year"]
    labels = labels_for(dict.fromkeys([*factors, *selected]), ds.data_vars)
    described = [*labels, *(["last_year"] if "last_year" in ds.coords else [])]
    scenarios = pd.DataFrame({"scenario": ds["scenario"].values})
    for name in described:
        scenarios[labels.get(name, name)] = by_scenario(ds, name)
    _save_csv(scenarios, folder / "scenarios.csv")

    ds = ds.reset_coords(drop=True)
    files: dict[str, list[str]] = {}
    for name in map(str, ds.data_vars):
        axes = [str(dim) for dim in ds[name].dims if dim not in _KEYS]
        files.setdefault(f"by_{'_'.join(axes)}.csv" if axes else "fits.csv", []).append(name)
    levels = scenarios[list(labels.values())]
    for file, names in files.items():
        with (folder / file).open("w", encoding="utf-8", newline="") as stream:
            for at, rows in enumerate(_tidy_blocks(ds, names, levels)):
                write_csv(rows, stream, header=at == 0)

    about = [
        {"variable": name, "file": file}
        | {key: ds[name].attrs.get(key) for key in ("long_name", "units")}
        for file, names in files.items()
        for name in names
    ]
    _save_csv(pd.DataFrame(about), folder / "variables.csv")
    (folder / "attributes.json").write_text(_json(ds.attrs, indent=2) + "\n", encoding="utf-8")


def _tidy_blocks(ds: xr.Dataset, names: list[str], levels: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Rows for the named variables, in order. `levels` has a row for each scenario."""
    part = ds[list(dict.fromkeys(["status", *names]))]
    axes = [str(dim) for dim in ds[names[0]].dims if dim not in _KEYS]
    shape = block_shape(part[names[0]].broadcast_like(part["status"]))
    scenarios, replicates = (ds.sizes[dim] for dim in _REALISATION)
    step = shape["scenario"] if shape["replicate"] >= replicates else 1
    # An empty selection still has one block, to write the header from.
    for first in range(0, max(scenarios, 1), step):
        chosen = slice(first, first + step)
        for start in range(0, max(replicates, 1), shape["replicate"]):
            block = part.isel(scenario=chosen, replicate=slice(start, start + shape["replicate"]))
            yield _tidy(block.compute(), axes, levels.iloc[chosen])


def _tidy(block: xr.Dataset, axes: list[str], levels: pd.DataFrame) -> pd.DataFrame:
    values = [name for name in block.data_vars if name != "status"]
    block = block.assign(_position=("scenario", np.arange(len(levels))))
    keys = [dim for dim in _KEYS if dim in block.dims]
    others = [dim for dim in block.dims if dim not in (*keys, *axes)]
    rows = block.to_dataframe(dim_order=[*keys, *axes, *others]).reset_index()
    if "fit_status" in values:
        codes = rows["fit_status"].fillna(Status.NOT_RUN).astype(int)
        # A year with no assessment is an empty cell.
        rows["fit_status"] = pd.Categorical.from_codes(codes - 1, _STATUS_WORDS[1:])
    keep = rows["status"] > Status.NOT_RUN
    if axes:
        keep &= rows[values].notna().any(axis=1)
    rows = rows[keep]
    words = pd.Categorical.from_codes(rows["status"].astype(int), _STATUS_WORDS)
    factors = {name: each.array.take(rows["_position"].to_numpy()) for name, each in levels.items()}
    order = ["scenario", *levels, *keys[1:], "status", *axes, *others, *values]
    return rows.assign(status=words).join(pd.DataFrame(factors, index=rows.index))[order]


def _write_netcdf(ds: xr.Dataset, path: Path) -> None:
    ds = ds.drop_encoding()
    run = ds["status"].variable != int(Status.NOT_RUN)
    for name, values in ds.data_vars.items():
        if name != "status" and set(run.dims) <= set(values.dims):
            ds[name] = (
                values.variable.astype(object).where(run, "")
                if values.dtype.kind in "OT"
                else values.variable.where(run)
            )
            ds[name].attrs = values.attrs
    for name in list(ds.coords):
        if ds[name].dtype.kind in "OTU":
            # NetCDF ends a string at a NUL.
            texts = [str(value).replace("\0", "\ufffd") for value in ds[name].values.ravel()]
            ds.coords[name] = ds[name].variable.copy(data=np.reshape(texts, ds[name].shape))
    ds.attrs = _netcdf_attributes(ds.attrs)
    for variable in ds.variables.values():
        variable.attrs = _netcdf_attributes(variable.attrs)
    # HDF5 takes one writer, and blocks read faster than it writes would pile up in memory.
    with dask.config.set(scheduler="synchronous"):
        ds.to_netcdf(path, engine="h5netcdf")


def _netcdf_attributes(attributes: Mapping[Hashable, object]) -> dict[Hashable, object]:
    def fits(value: object) -> bool:
        if isinstance(value, str):
            return "\0" not in value
        items = value if isinstance(value, list | tuple | np.ndarray) else [value]
        return len(items) > 0 and all(
            np.isscalar(item) and np.asarray(item).dtype.kind in "iuf" for item in items
        )

    return {name: value if fits(value) else _json(value) for name, value in attributes.items()}


def _json(value: object, indent: int | None = None) -> str:
    def plain(other: object) -> object:
        return other.tolist() if isinstance(other, np.ndarray | np.generic) else str(other)

    return json.dumps(value, indent=indent, ensure_ascii=False, default=plain)
