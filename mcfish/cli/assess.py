"""`mcfish assess`: fit a real stock, print a summary, and write CSV files and a report."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit
import xarray as xr

from mcfish.cli.console import printable
from mcfish.cli.diagnose import Findings, Requests, diagnose
from mcfish.cli.fit_files import fit_files, save_results
from mcfish.cli.fit_report import assess_command, noting
from mcfish.cli.tables import aligned
from mcfish.core.records import Status
from mcfish.core.settings import SettingError, describe
from mcfish.diagnostics.cases import confidence
from mcfish.fits import Fit, settings_for
from mcfish.formats import read_stock
from mcfish.formats.contents import Row, describe_inputs, describe_spare_files
from mcfish.formats.saving import csv_files
from mcfish.plot.fits import yearly_headings
from mcfish.reporting.fit_tables import parameters
from mcfish.reporting.page import check_destination, render
from mcfish.stats.formatting import column

_ENDINGS = {
    Status.CONVERGED: "converged",
    Status.ITERATION_LIMIT: "NOT converged",
    Status.ON_BOUND: "ended on a bound",
}
_REPORT, _SETTINGS = "report.html", "settings.toml"


def assess_stock(
    stock: Path,
    method: str,
    tuning: list[Path],
    all_fleets: bool,
    settings: dict[str, Any],
    output: Path | None,
    requests: Requests,
) -> None:
    """Print the fit by year, and with `output` write all of it to that folder."""
    if settings.get("method", method) != method:
        raise SettingError("method", "choose the method with --method, not --set")
    warned: list[Warning] = []
    if output is not None:
        confidence(requests.level)
        check_destination(output / _REPORT)
    with noting(warned):
        read = read_stock(stock, tuning, all_fleets=all_fleets)
        fitted = Fit.of(read, settings_for(read, {**settings, "method": method}))
    fit = fitted.to_dataset()
    with noting(warned):
        findings = diagnose(fitted, requests)
    inputs = describe_inputs(read, [index.name for index in fitted.data.indices])
    if output is not None:
        words = assess_command(stock, fitted.settings, settings, tuning, all_fleets, requests)
        files = fit_files(fit) | csv_files(findings.tables)
        files[_SETTINGS] = _record(fit)
        files[_REPORT] = _report(fit, findings, requests.level, warned, words, inputs)
        save_results(output, files, "assess", read, json.loads(fit.attrs["settings"]))
    heading = "\n".join([_heading(fit), *_input_lines(inputs, describe_spare_files(read))])
    print(heading, _yearly_table(fit), *_parameters(fit), *findings.paragraphs, sep="\n\n")


def _scope(fit: xr.Dataset) -> str:
    spans = (
        f"{dim}s {describe(range(int(fit[dim][0]), int(fit[dim][-1]) + 1))}"
        for dim in ("year", "age")
        if dim in fit.dims
    )
    plus = "+" if fit.attrs.get("plus_group") else ""
    return f"{fit.attrs['method'].upper()}, {', '.join(spans)}{plus}"


def _heading(fit: xr.Dataset) -> str:
    title = " ".join(printable(fit.attrs["stock"]).split())
    ending = _ENDINGS[Status(int(fit["status"]))]
    return f"{title}\n{_scope(fit)}: {ending} after {int(fit['iterations'])} iteration(s)"


def _input_lines(inputs: list[Row], spare: str) -> list[str]:
    rows = ([" ".join(printable(cell).split()) for cell in row] for row in inputs)
    columns = (aligned(cells, left=True) for cells in zip(*rows, strict=True))
    lines = [f"  {'  '.join(cells).rstrip()}" for cells in zip(*columns, strict=True)]
    return [*lines, f"  Not read: {printable(spare)}"] if spare else lines


def _parameters(fit: xr.Dataset) -> list[str]:
    if not (values := {printable(label): value for label, value in parameters(fit).items()}):
        return []
    width = max(map(len, values))
    return ["\n".join(f"{label:<{width}}  {value:,.6g}" for label, value in values.items())]


def _yearly_table(fit: xr.Dataset) -> str:
    columns = {heading: column(fit[name].values) for name, heading in yearly_headings(fit).items()}
    table = pd.DataFrame({"Year": fit["year"].values, **columns})
    widths = {name: max(len(name), *map(len, cells)) + 2 for name, cells in columns.items()}
    return str(table.to_string(index=False, col_space=widths))


def _settings(fit: xr.Dataset) -> dict[str, Any]:
    resolved = {"fbar_ages": fit.attrs["fbar_ages"]} if "fbar_ages" in fit.attrs else {}
    return {"assessment": json.loads(fit.attrs["settings"]) | resolved}


def _record(fit: xr.Dataset) -> str:
    record = {
        "mcfish_version": fit.attrs["mcfish_version"],
        "stock": fit.attrs["stock"],
        **_settings(fit),
        "sha256": json.loads(fit.attrs["checksums"]),
    }
    return tomlkit.dumps(record)


def _report(
    fit: xr.Dataset,
    findings: Findings,
    level: float,
    warned: list[Warning],
    words: str,
    inputs: list[Row],
) -> str:
    # Here, so that a fit that is only printed need not wait for matplotlib.
    from mcfish.reporting.fit import Assessed, fit_page

    settings = tomlkit.dumps(_settings(fit))
    assessed = Assessed(fit, findings.results, level, warned, _scope(fit), words, settings, inputs)
    return render(fit_page(assessed))
