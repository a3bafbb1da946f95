"""A fit as a folder of CSV files."""

import hashlib
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcfish.core.records import Array, Status
from mcfish.errors import InputError
from mcfish.fits import Fit
from mcfish.formats import Stock
from mcfish.formats.saving import csv_files, save_folder
from mcfish.formats.text import read_text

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
_DIAGNOSTIC_TABLES = (
    *("retro", "retro_residuals", "retro_ssb_residuals", "rho"),
    *("bootstrap", "correlation", "profile", "influence", "bounding"),
)
_FORECAST_TABLES = ("options", "intermediate", "projections", "risk", "curves", "weights")
_UNRECORDED = {
    "assess": (
        "settings.toml",
        "report.html",
        *(f"{x}.csv" for x in FIT_TABLES + _DIAGNOSTIC_TABLES),
    ),
    "forecast": ("forecast.toml", *(f"{name}.csv" for name in _FORECAST_TABLES)),
}
"""Each command's files. The first has the settings, and shows that the others are its output."""


def fit_files(fit: xr.Dataset) -> dict[str, str]:
    return csv_files(_tables(fit))


def flr_frame(fit: Fit) -> pd.DataFrame:
    """The stock with its estimates, as FLCore's `as.FLStock` takes it. Only F has known units."""
    estimate, biology = fit.estimate, fit.estimate.biology
    years, ages = np.array(estimate.years), np.array(estimate.ages)

    def table(values: Array) -> Array:
        return np.broadcast_to(values[..., 0], (years.size, ages.size))

    slots = fit.catch_tables() | {
        "stock.n": table(estimate.n),
        "stock.wt": table(biology.stock_wt),
        "m": table(biology.m),
        "mat": table(biology.maturity),
        "harvest": table(estimate.f),
        "harvest.spwn": table(biology.f_before_spawning),
        "m.spwn": table(biology.m_before_spawning),
    }
    for total in ("catch", "landings", "discards", "stock"):
        numbers = slots[f"{total}.n"]
        slots[total] = np.where(numbers == 0, 0, numbers * slots[f"{total}.wt"]).sum(axis=1)
    frames = (
        {
            "slot": slot,
            "age": np.tile(ages, years.size) if values.ndim > 1 else "all",
            "year": np.repeat(years, values.size // years.size),
            "data": values.ravel(),
            # R reads a bare NA as missing, where FLR wants the word.
            "units": "f" if slot == "harvest" else "",
        }
        for slot, values in slots.items()
    )
    return pd.concat(map(pd.DataFrame, frames), ignore_index=True)


def tables_by_dims(result: xr.Dataset, files: Mapping[Any, str]) -> dict[str, pd.DataFrame]:
    """By file name, a long table of the variables that have each tuple of dimensions."""
    tables = {}
    for dims, name in files.items():
        if names := [key for key, values in result.data_vars.items() if values.dims == dims]:
            part = result[names] if dims else result[names].expand_dims("row")
            tables[name] = part.to_dataframe(dims or None).reset_index(drop=not dims)
    return tables


def settings_record(result: xr.Dataset) -> dict[str, Any]:
    """Its attributes, with its settings as tables."""
    record = {**result.attrs, **json.loads(result.attrs["settings"])}
    del record["settings"]
    return record


def save_results(
    folder: Path, files: Mapping[str, str], command: str, stock: Stock, settings: Mapping[str, Any]
) -> None:
    """Write what a command made of a fit, so that the folder holds no other fit's results."""
    inputs = sorted(stock.checksums.values())
    fit = hashlib.sha256(json.dumps([inputs, settings], sort_keys=True).encode()).hexdigest()
    unrecorded = {
        kind: names
        for kind, names in _UNRECORDED.items()
        if (there := _saved_settings(folder / names[0])) is not None
        and (kind == command or any(there.get(key) != value for key, value in settings.items()))
    }
    save_folder(folder, files, command, fit=fit, inputs=inputs, unrecorded=unrecorded)


def _saved_settings(path: Path) -> dict[str, Any] | None:
    """Those of the fit, if mcfish wrote the file."""
    try:
        record = tomllib.loads(read_text(path))
    except (InputError, tomllib.TOMLDecodeError, RecursionError):
        return None
    settings = record.get("assessment")
    return settings if "mcfish_version" in record and isinstance(settings, dict) else None


def _tables(fit: xr.Dataset) -> dict[str, pd.DataFrame]:
    """By file name. Arrays by year and age are wide, as working groups print them."""
    groups: dict[str, list[str]] = {}
    for name, values in fit.data_vars.items():
        if "same_as" in values.attrs:
            continue
        dims = values.dims
        shared = "summary" if dims == ("year",) else None
        if dims == ("fleet",) and "structure" in fit.attrs:
            shared = "indices"
        if dims and str(name).startswith("survivors"):
            shared = "survivors"
        shared = "sam_forecast" if dims == ("forecast_year",) else shared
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
