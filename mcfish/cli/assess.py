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
from mcfish.cli.console import printable
from mcfish.cli.fit_files import write_tables, writing_to
from mcfish.core.records import Status
from mcfish.core.settings import SettingError, describe
from mcfish.formats import read_stock

_ENDINGS = {
    Status.CONVERGED: "converged",
    Status.ITERATION_LIMIT: "NOT converged",
    Status.ON_BOUND: "ended on a bound",
}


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
    title = printable(fit.attrs["stock"])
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


def _write(fit: xr.Dataset, folder: Path) -> None:
    record = {
        "mcfish_version": fit.attrs["mcfish_version"],
        "stock": fit.attrs["stock"],
        "assessment": json.loads(fit.attrs["settings"]) | {"fbar_ages": fit.attrs["fbar_ages"]},
        "sha256": json.loads(fit.attrs["checksums"]),
    }
    write_tables(fit, folder)
    with writing_to(folder):
        (folder / "settings.toml").write_text(tomlkit.dumps(record), "utf-8", errors="replace")
