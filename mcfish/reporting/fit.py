"""A fit to a real stock, as text and as a report."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit
import xarray as xr
from matplotlib.figure import Figure

from mcfish import plot
from mcfish.core.settings import describe
from mcfish.diagnostics.cases import confidence
from mcfish.errors import FitWarning, InputWarning
from mcfish.fits import Fit, StockLike, as_stock, settings_for
from mcfish.formats import Stock
from mcfish.formats.contents import Row, describe_inputs, describe_spare_files
from mcfish.formats.saving import csv_files
from mcfish.plot.fits import residual_series, yearly_headings
from mcfish.reporting.fit_diagnostics import Findings, Requests, assess_command, diagnose
from mcfish.reporting.fit_files import fit_files, save_results
from mcfish.reporting.fit_findings import (
    Ending,
    age_table,
    findings,
    misfit_table,
    parameter_table,
    rho_table,
    yearly_table,
)
from mcfish.reporting.page import (
    Block,
    Details,
    Page,
    Paragraph,
    Picture,
    Preformatted,
    Section,
    Table,
    check_destination,
    render,
)
from mcfish.reporting.text import aligned
from mcfish.reporting.wording import count_of
from mcfish.shell import printable
from mcfish.stats.formatting import capitalised, column

REPORT = "report.html"
_STARTS_WITH_WORD = r"[a-z()]+ "


@dataclass(frozen=True)
class Assessed:
    """A fit, and all that happened on the way to it."""

    stock: Stock
    fit: xr.Dataset
    findings: Findings
    level: float
    warned: Sequence[Warning]
    command: str
    inputs: list[Row]

    @classmethod
    def of(
        cls,
        given: StockLike,
        method: str,
        settings: dict[str, Any],
        requests: Requests,
        folder: Path | None,
        tuning: Sequence[Path] = (),
        all_fleets: bool = False,
        flag: str = "",
    ) -> "Assessed":
        """With a `folder`, it is written there. `flag` goes before an option in errors."""
        if folder is not None:
            confidence(requests.level)
            check_destination(folder / REPORT)
        warned: list[Warning] = []
        with noting(warned):
            stock = as_stock(given, tuning, all_fleets)
            fitted = Fit.of(stock, settings_for(stock, {**settings, "method": method}))
        with noting(warned):
            found = diagnose(fitted, requests, flag)
        inputs = describe_inputs(stock, [index.name for index in fitted.data.indices])
        command = assess_command(given, fitted.settings, settings, tuning, all_fleets, requests)
        assessed = cls(stock, fitted.to_dataset(), found, requests.level, warned, command, inputs)
        if folder is not None:
            assessed.save(folder)
        return assessed

    def save(self, folder: Path) -> None:
        attrs = self.fit.attrs
        record = {key: attrs[key] for key in ("mcfish_version", "stock")} | _settings(self.fit)
        files = fit_files(self.fit) | csv_files(self.findings.tables)
        files["settings.toml"] = tomlkit.dumps(record | {"sha256": json.loads(attrs["checksums"])})
        files[REPORT] = render(fit_page(self))
        save_results(folder, files, "assess", self.stock, json.loads(attrs["settings"]))

    def paragraphs(self) -> Iterator[str]:
        """For the terminal."""
        fit = self.fit
        title = " ".join(printable(fit.attrs["stock"]).split())
        ending = f"{Ending.of(fit).short} after {int(fit['iterations'])} iteration(s)"
        inputs = _input_lines(self.inputs, describe_spare_files(self.stock))
        yield "\n".join([title, f"{_scope(fit)}: {ending}", *inputs])
        yield _yearly_text(fit)
        if rows := [(printable(label), value) for label, value in parameter_table(fit).rows]:
            width = max(len(label) for label, _ in rows)
            yield "\n".join(f"{label:<{width}}  {value}" for label, value in rows)
        yield from self.findings.paragraphs


def _scope(fit: xr.Dataset) -> str:
    spans = (
        f"{dim}s {describe(range(int(fit[dim][0]), int(fit[dim][-1]) + 1))}"
        for dim in ("year", "age")
        if dim in fit.dims
    )
    plus = "+" if fit.attrs.get("plus_group") else ""
    return f"{fit.attrs['method'].upper()}, {', '.join(spans)}{plus}"


def _input_lines(inputs: list[Row], spare: str) -> list[str]:
    rows = ([" ".join(printable(cell).split()) for cell in row] for row in inputs)
    columns = (aligned(cells, left=True) for cells in zip(*rows, strict=True))
    lines = [f"  {'  '.join(cells).rstrip()}" for cells in zip(*columns, strict=True)]
    return [*lines, f"  Not read: {printable(spare)}"] if spare else lines


def _yearly_text(fit: xr.Dataset) -> str:
    columns = {heading: column(fit[name].values) for name, heading in yearly_headings(fit).items()}
    table = pd.DataFrame({"Year": fit["year"].values, **columns})
    widths = {name: max(len(name), *map(len, cells)) + 2 for name, cells in columns.items()}
    return str(table.to_string(index=False, col_space=widths))


def _settings(fit: xr.Dataset) -> dict[str, Any]:
    resolved = {"fbar_ages": fit.attrs["fbar_ages"]} if "fbar_ages" in fit.attrs else {}
    return {"assessment": json.loads(fit.attrs["settings"]) | resolved}


def fit_page(assessed: Assessed) -> Page:
    fit = assessed.fit
    found = findings(fit, assessed.findings.results, assessed.level)
    cautions = [_sentence(each) for each in assessed.warned if isinstance(each, FitWarning)]
    others = [(_sentence(each),) for each in assessed.warned if not isinstance(each, FitWarning)]
    if others:
        found.append(f"The input gave {count_of(len(others), 'warning')}, listed below.")
    parts: dict[str, list[Block]] = {
        "Warnings about the input": [Table(("Warning",), others, left=(0,))] if others else [],
        "The stock": list(_stock(assessed)),
        "Residuals": list(_residuals(fit)),
        "Retrospective": list(_retrospective(assessed)),
        "Influence": list(_influence(assessed)),
        "To repeat this fit": list(_provenance(assessed)),
    }
    sections = [Section(heading, blocks) for heading, blocks in parts.items() if blocks]
    title = " ".join(str(fit.attrs["stock"]).split())
    return Page(f"Assessment of {title}", found, sections, _scope(fit), cautions)


def _sentence(warning: Warning) -> str:
    """A warning that starts with the name of a file keeps its letter case."""
    text = str(warning)
    return f"{capitalised(text) if re.match(_STARTS_WITH_WORD, text) else text}."


def _picture(figure: Figure, caption: str, alt: str) -> Picture:
    with warnings.catch_warnings():
        # The page's own text has every name, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        return Picture.of(figure, caption, alt)


def _stock(assessed: Assessed) -> Iterator[Block]:
    fit, level, bootstrap = assessed.fit, assessed.level, assessed.findings.results.get("bootstrap")
    alt = f"Lines by year of {', '.join(yearly_headings(fit).values())}"
    yield _picture(
        plot.assessment(fit, bootstrap, level=level), "The stock through the years.", alt
    )
    if (parameters := parameter_table(fit)).rows:
        yield parameters
    yield yearly_table(fit, level, bootstrap)
    if "n" in fit:
        yield Details("Numbers on 1 January, by age", [age_table(fit, "n")])
        yield Details("Fishing mortality, by age", [age_table(fit, "f")])


def _residuals(fit: xr.Dataset) -> Iterator[Block]:
    if series := residual_series(fit):
        caption = "Runs of one sign along a year, an age or a cohort show what the model misses."
        yield _picture(plot.residuals(fit), caption, "Residuals by year, a panel for each series")
        yield misfit_table(series)


def _retrospective(assessed: Assessed) -> Iterator[Block]:
    if (peels := assessed.findings.results.get("retro")) is not None:
        caption = "Marks that keep to one side of the full fit show a retrospective pattern."
        yield _picture(plot.retrospective(peels), caption, "Lines by year for each peel")
        yield rho_table(peels)


def _influence(assessed: Assessed) -> Iterator[Block]:
    result = assessed.findings.results.get("influence")
    if result is not None and np.isfinite(result["slope"]).any():
        caption = "The largest marks are the data that most need to be right."
        yield _picture(
            plot.influence(result), caption, "The slope of the output on each input cell"
        )


def _provenance(assessed: Assessed) -> Iterator[Block]:
    attrs, settings = assessed.fit.attrs, tomlkit.dumps(_settings(assessed.fit))
    yield Paragraph(f"With mcfish {attrs['mcfish_version']}, in the folder where it was run:")
    yield Preformatted(assessed.command)
    yield Table(("Kind", "Name", "Holds", "File"), assessed.inputs, "What was read.", left=range(4))
    checksums = list(json.loads(attrs["checksums"]).items())
    yield Table(("File", "SHA-256"), checksums, "The files that were read.", left=(0, 1))
    yield Details("Every setting, with the defaults", [Preformatted(settings)])


@contextmanager
def noting(warned: list[Warning]) -> Iterator[None]:
    """Add mcfish's warnings to `warned`, even if filters hide them, and then issue them all."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            for category in (FitWarning, InputWarning):
                warnings.simplefilter("always", category)
            yield
    finally:
        for each in {str(each.message): each for each in caught}.values():
            if isinstance(each.message, FitWarning | InputWarning):
                warned.append(each.message)
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
