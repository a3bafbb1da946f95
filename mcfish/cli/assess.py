"""`mcfish assess`: fit a real stock, print a summary and write the fit as CSV files."""

import json
import math
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit
import xarray as xr

from mcfish.api.assess import as_dataset, settings_for
from mcfish.api.diagnosed import Fitted
from mcfish.cli.console import printable
from mcfish.cli.diagnose import Requests, diagnose
from mcfish.cli.fit_files import write_tables, writing_to
from mcfish.core.records import Status
from mcfish.core.settings import SettingError, describe
from mcfish.formats import read_stock

_ENDINGS = {
    Status.CONVERGED: "converged",
    Status.ITERATION_LIMIT: "NOT converged",
    Status.ON_BOUND: "ended on a bound",
}
_PARAMETERS = {
    "msy": "MSY",
    "fmsy": "FMSY",
    "bmsy": "BMSY",
    "k": "K",
    "b1_over_k": "B1/K",
    "exponent": "Exponent",
    "objective": "Objective",
}


def assess_stock(
    stock: Path,
    method: str,
    tuning: list[Path],
    all_fleets: bool,
    settings: dict[str, Any],
    output: Path | None,
    requests: Requests | None = None,
) -> None:
    """Print the fit by year, and with `output` write all of it to that folder."""
    if settings.get("method", method) != method:
        raise SettingError("method", "choose the method with --method, not --set")
    read = read_stock(stock, tuning, all_fleets=all_fleets)
    fitted = Fitted.of(read, settings_for(read, {**settings, "method": method}))
    fit = as_dataset(read, fitted.method.settings, fitted.data, fitted.fit)
    findings = diagnose(fitted, requests or Requests())
    if output is not None:
        _write(fit, output)
        findings.write(output)
    print(_heading(fit), _yearly_table(fit), *_parameters(fit), *findings.paragraphs, sep="\n\n")


def _heading(fit: xr.Dataset) -> str:
    title = printable(fit.attrs["stock"])
    spans = (
        f"{dim}s {describe(range(int(fit[dim][0]), int(fit[dim][-1]) + 1))}"
        for dim in ("year", "age")
        if dim in fit.dims
    )
    plus = "+" if fit.attrs.get("plus_group") else ""
    return (
        f"{' '.join(title.split())}\n"
        f"{fit.attrs['method'].upper()}, {', '.join(spans)}{plus}: "
        f"{_ENDINGS[Status(int(fit['status']))]} after {int(fit['iterations'])} iteration(s)"
    )


def _parameters(fit: xr.Dataset) -> list[str]:
    """A paragraph for the methods without ages, whose few parameters are their main result."""
    if "structure" not in fit.attrs:
        return []
    values = {label: fit[name].item() for name, label in _PARAMETERS.items() if name in fit}
    for fleet, q in fit["q"].to_series().dropna().items():
        values[f"q ({printable(fleet)})"] = q
    width = max(map(len, values))
    return ["\n".join(f"{label:<{width}}  {value:,.6g}" for label, value in values.items())]


def _column_headings(fit: xr.Dataset) -> dict[str, str]:
    if fit.attrs.get("structure") == "biomass":
        return {"biomass": "Biomass", "f": "F", "b_bmsy": "B/BMSY", "f_fmsy": "F/FMSY"}
    if fit.attrs.get("structure") == "stage":
        weighed = fit["biomass"].attrs["units"] != fit["recruits"].attrs["units"]
        in_weight = {"biomass": "Biomass", "ssb": "SSB"} if weighed else {}
        return {"recruits": "Recruits", "abundance": "Abundance", **in_weight, "f": "F"}
    first, last = fit.attrs["fbar_ages"]
    return {
        "recruits": f"Recruits (age {int(fit['age'][0])})",
        "biomass": "Biomass",
        "ssb": "SSB",
        "fbar": f"Mean F ({describe(range(first, last + 1))})",
    }


def _yearly_table(fit: xr.Dataset) -> str:
    columns = {heading: _figures(fit[name]) for name, heading in _column_headings(fit).items()}
    table = pd.DataFrame({"Year": fit["year"].values, **columns})
    widths = {name: max(len(name), *map(len, cells)) + 2 for name, cells in columns.items()}
    return str(table.to_string(index=False, col_space=widths))


def _figures(values: xr.DataArray) -> list[str]:
    """A column with the decimals that give its typical value three significant digits."""
    positive = values[values > 0]
    decimals = 2 - math.floor(math.log10(positive.median())) if positive.size else 0
    return ["-" if math.isnan(x) else f"{x:,.{max(decimals, 0)}f}" for x in values.values]


def _write(fit: xr.Dataset, folder: Path) -> None:
    resolved = {"fbar_ages": fit.attrs["fbar_ages"]} if "fbar_ages" in fit.attrs else {}
    record = {
        "mcfish_version": fit.attrs["mcfish_version"],
        "stock": fit.attrs["stock"],
        "assessment": json.loads(fit.attrs["settings"]) | resolved,
        "sha256": json.loads(fit.attrs["checksums"]),
    }
    write_tables(fit, folder)
    with writing_to(folder):
        (folder / "settings.toml").write_text(tomlkit.dumps(record), "utf-8", errors="replace")
