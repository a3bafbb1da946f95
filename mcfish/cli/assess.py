"""`mcfish assess`: fit a real stock, print a summary and write the fit as CSV files."""

import json
import math
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit
import xarray as xr

from mcfish.api.assess import fit_dataset
from mcfish.assessment.registry import parse_assessment
from mcfish.core.records import Status
from mcfish.core.settings import SettingError, describe
from mcfish.errors import InputError
from mcfish.formats import read_stock
from mcfish.formats.csv_output import write_csv

_ENDINGS = {
    Status.CONVERGED: "converged",
    Status.ITERATION_LIMIT: "NOT converged",
    Status.ON_BOUND: "ended on a bound",
}
# Variables with one of these as their only dimension share a file.
_FILE_FOR_DIMENSION = {"year": "summary", "age": "survivors"}


def assess_stock(
    stock: Path,
    method: str,
    tuning: list[Path],
    all_fleets: bool,
    settings: dict[str, Any],
    output: Path | None,
) -> None:
    """Print the fit by year, and with `output` write all of it to that folder."""
    if settings.get("method", method) != method:
        raise SettingError("method", "choose the method with --method, not --set")
    parsed = parse_assessment({**settings, "method": method})
    fit = fit_dataset(read_stock(stock, tuning, all_fleets=all_fleets), parsed)
    if output is not None:
        _write(fit, output)
    print(_heading(fit), _yearly_table(fit), sep="\n\n")


def _heading(fit: xr.Dataset) -> str:
    # A title comes from the user's file, and may hold codes that a terminal would obey.
    title = "".join(each if each.isprintable() else " " for each in fit.attrs["stock"])
    years, ages = (describe(range(int(fit[d][0]), int(fit[d][-1]) + 1)) for d in ("year", "age"))
    plus = "+" if fit.attrs["plus_group"] else ""
    return (
        f"{' '.join(title.split())}\n"
        f"{fit.attrs['method'].upper()}, years {years}, ages {ages}{plus}: "
        f"{_ENDINGS[Status(int(fit['status']))]} after {int(fit['iterations'])} iteration(s)"
    )


def _yearly_table(fit: xr.Dataset) -> str:
    first, last = fit.attrs["fbar_ages"]
    headings = {
        "recruits": f"Recruits (age {int(fit['age'][0])})",
        "biomass": "Biomass",
        "ssb": "SSB",
        "fbar": f"Mean F ({describe(range(first, last + 1))})",
    }
    columns = {heading: _figures(fit[name]) for name, heading in headings.items()}
    table = pd.DataFrame({"Year": fit["year"].values, **columns})
    widths = {name: max(len(name), *map(len, cells)) + 2 for name, cells in columns.items()}
    return str(table.to_string(index=False, col_space=widths))


def _figures(values: xr.DataArray) -> list[str]:
    """A column with the decimals that give its typical value three significant digits."""
    positive = values[values > 0]
    decimals = 2 - math.floor(math.log10(positive.median())) if positive.size else 0
    return ["-" if math.isnan(x) else f"{x:,.{max(decimals, 0)}f}" for x in values.values]


def _tables(fit: xr.Dataset) -> dict[str, pd.DataFrame]:
    """By file name. Arrays by year and age are wide, as working groups print them."""
    groups: dict[str, list[str]] = {}
    for name, values in fit.data_vars.items():
        dims = values.dims
        shared = _FILE_FOR_DIMENSION.get(str(dims[0])) if len(dims) == 1 else None
        groups.setdefault(shared or (str(name) if dims else "fit"), []).append(str(name))
    tables = {}
    for file, names in groups.items():
        first = fit[names[0]]
        if not first.dims:
            row = {name: fit[name].item() for name in names}
            tables[file] = pd.DataFrame([row | {"status": Status(row["status"]).name.lower()}])
        elif first.dims == ("year", "age"):
            tables[file] = pd.DataFrame(first.to_pandas()).reset_index()
        else:
            table = fit[names].to_dataframe(dim_order=first.dims)
            tables[file] = (table.dropna() if first.ndim > 1 else table).reset_index()
    return tables


def _write(fit: xr.Dataset, folder: Path) -> None:
    record = {
        "mcfish_version": fit.attrs["mcfish_version"],
        "stock": fit.attrs["stock"],
        "assessment": json.loads(fit.attrs["settings"]) | {"fbar_ages": fit.attrs["fbar_ages"]},
        "sha256": json.loads(fit.attrs["checksums"]),
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in _tables(fit).items():
            with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                write_csv(table, file)
        (folder / "settings.toml").write_text(tomlkit.dumps(record), "utf-8", errors="replace")
    except FileExistsError:
        raise InputError(f"{folder}: this is a file; give a folder for the results") from None
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot write ({error.strerror})") from None
