"""A fit as a folder of CSV files."""

from pathlib import Path

import pandas as pd
import xarray as xr

from mcfish.core.records import Status
from mcfish.formats.csv_output import save_tables

# Variables with one of these as their only dimension share a file.
_FILE_FOR_DIMENSION = {"year": "summary"}


def write_tables(fit: xr.Dataset, folder: Path) -> None:
    save_tables(_tables(fit), folder)


def _tables(fit: xr.Dataset) -> dict[str, pd.DataFrame]:
    """By file name. Arrays by year and age are wide, as working groups print them."""
    groups: dict[str, list[str]] = {}
    for name, values in fit.data_vars.items():
        if "same_as" in values.attrs:
            continue
        dims = values.dims
        shared = _FILE_FOR_DIMENSION.get(str(dims[0])) if len(dims) == 1 else None
        if dims == ("fleet",) and "structure" in fit.attrs:
            shared = "indices"
        if dims and str(name).startswith("survivors"):
            shared = "survivors"
        groups.setdefault(shared or (str(name) if dims else "fit"), []).append(str(name))
    tables = {}
    for file, names in groups.items():
        first = fit[names[0]]
        if not first.dims:
            row = {name: fit[name].item() for name in names}
            if "status" in row:
                row["status"] = Status(row["status"]).name.lower()
            tables[file] = pd.DataFrame([row])
        elif first.dims == ("year", "age"):
            tables[file] = pd.DataFrame(first.to_pandas()).reset_index()
        else:
            table = fit[names].to_dataframe(dim_order=first.dims)
            sparse = first.ndim > 1 or file == "indices"
            tables[file] = (table.dropna() if sparse else table).reset_index()
    return tables
