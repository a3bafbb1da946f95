"""A fit as a folder of CSV files."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mcfish.core.records import Status
from mcfish.errors import InputError
from mcfish.formats import Stock
from mcfish.formats.csv_output import csv_files
from mcfish.formats.saving import save_folder
from mcfish.formats.text import read_text

# Variables with one of these as their only dimension share a file.
_FILE_FOR_DIMENSION = {"year": "summary"}

_PREDICTED = ("n", "f", "ssb", "fbar", "recruits")
FIT_TABLES = (
    *("summary", "n", "f", "survivors", "fit", "indices", "n_log_se", "f_log_se", "index_ssq"),
    *("index_weights", "log_q", "log_q_change", "q_power", "ssb_log_q", "ssb_q_power"),
    *("selectivity", "discarded", "covariance"),
    *(f"{name}{se}" for name in ("parameters", "sigma", "omega", "beta") for se in ("", "_se")),
    *("trend_catchability", "trend_catchability_se", "residuals", "predicted_year"),
    *(f"{name}_residuals" for name in ("catch", "landings", "discards", "ssb", "next_year")),
    *(f"predicted_{name}{se}" for name in _PREDICTED for se in ("", "_log_se")),
)
"""Those that can lie in a folder from the first release, which kept no record of its files."""


def fit_files(fit: xr.Dataset) -> dict[str, str]:
    return csv_files(_tables(fit))


def save_results(
    folder: Path,
    files: Mapping[str, str],
    kind: str,
    stock: Stock,
    settings: Mapping[str, Any],
    *,
    settings_file: str,
    tables: Iterable[str],
) -> None:
    """Write what a command made of a fit, so that the folder holds no other fit's results.

    `settings_file` shows that a folder without a record holds this command's `tables`.
    """
    inputs = sorted(stock.checksums.values())
    fit = hashlib.sha256(json.dumps([inputs, settings], sort_keys=True).encode()).hexdigest()
    earlier = [f"{name}.csv" for name in tables] if _names_mcfish(folder / settings_file) else []
    save_folder(folder, files, kind, fit=fit, inputs=inputs, unrecorded=earlier)


def _names_mcfish(path: Path) -> bool:
    try:
        return "mcfish_version" in read_text(path)
    except InputError:
        return False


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
