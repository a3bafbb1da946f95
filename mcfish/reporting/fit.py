"""A fit to a real stock, as text and as a report."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit
import xarray as xr
from matplotlib.figure import Figure

from mcfish import plot
from mcfish.advice.points.settings import PointSettings
from mcfish.core.settings import describe
from mcfish.diagnostics.cases import confidence
from mcfish.diagnostics.fitted import fitted_catch, fitted_indices
from mcfish.errors import FitWarning, InputWarning
from mcfish.fits import Fit, StockLike, apart_from_points, as_stock, settings_for
from mcfish.formats.contents import Row, describe_inputs, describe_spare_files
from mcfish.formats.saving import csv_files
from mcfish.plot.fits import one_step_ahead, residual_series, yearly_headings
from mcfish.plot.fitted import FEWEST_PAIRS, catch, index_fit, pairs_of, stock_recruit
from mcfish.reporting.fit_diagnostics import Findings, Requests, assess_command, diagnose
from mcfish.reporting.fit_files import fit_files, flr_frame, save_results
from mcfish.reporting.fit_findings import (
    Ending,
    age_table,
    findings,
    forecast_table,
    judged_series,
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
from mcfish.reporting.points import Line, lines_note, lines_of
from mcfish.reporting.text import aligned
from mcfish.reporting.wording import count_of
from mcfish.shell import printable
from mcfish.stats.formatting import capitalised, column

REPORT = "report.html"
_MOST_OPEN = 4
_STARTS_WITH_WORD = r"[a-z()]+ "


@dataclass(frozen=True)
class Assessed:
    """A fit, and all that happened on the way to it."""

    fitted: Fit
    fit: xr.Dataset
    findings: Findings
    level: float
    warned: Sequence[Warning]
    command: str
    inputs: list[Row]
    points: PointSettings
    lines: list[Line]
    chosen: list[str]
    """The method's settings that the user gave."""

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
        own, points = apart_from_points(settings)
        warned: list[Warning] = []
        with noting(warned):
            stock = as_stock(given, tuning, all_fleets)
            fitted = Fit.of(stock, settings_for(stock, {**own, "method": method}))
        with noting(warned):
            found = diagnose(fitted, requests, flag)
            lines = lines_of(fitted.estimate, points) if folder is not None else []
        inputs = describe_inputs(stock, [index.name for index in fitted.data.indices])
        command = assess_command(given, fitted.settings, settings, tuning, all_fleets, requests)
        fit, level = fitted.to_dataset(), requests.level
        assessed = cls(fitted, fit, found, level, warned, command, inputs, points, lines, [*own])
        if folder is not None:
            assessed.save(folder)
        return assessed

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        fitted = self.fitted
        return {"fitted_catch": fitted_catch(fitted), "fitted_indices": fitted_indices(fitted)}

    def save(self, folder: Path) -> None:
        attrs = self.fit.attrs
        record = {key: attrs[key] for key in ("mcfish_version", "stock")}
        record |= {"chosen": self.chosen} | _settings(self)
        tables, structure = self.findings.tables | self.tables, self.fitted.estimate.structure
        if structure == "age":
            tables["flr"] = flr_frame(self.fitted)
        else:
            indices = tables["fitted_indices"].rename(columns={"age": "stage"})
            tables["fitted_indices"] = indices.drop(columns=["stage"] * (structure == "biomass"))
        files = fit_files(self.fit) | csv_files(tables)
        files["settings.toml"] = tomlkit.dumps(record | {"sha256": json.loads(attrs["checksums"])})
        files[REPORT] = render(fit_page(self))
        save_results(folder, files, "assess", self.fitted.stock, json.loads(attrs["settings"]))

    def paragraphs(self) -> Iterator[str]:
        """For the terminal."""
        fit = self.fit
        title = " ".join(printable(fit.attrs["stock"]).split())
        ending = f"{Ending.of(fit).short} after {int(fit['iterations'])} iteration(s)"
        ending = "as given" if fit.attrs["method"] == "given" else ending
        inputs = _input_lines(self.inputs, describe_spare_files(self.fitted.stock))
        yield "\n".join([title, f"{_scope(fit)}: {ending}", *inputs])
        yield _yearly_text(fit)
        if (table := parameter_table(fit)).rows and "structure" in fit.attrs:
            rows = [(printable(label), value) for label, value in table.rows]
            width = max(len(label) for label, _ in rows)
            yield "\n".join(f"{label:<{width}}  {value}" for label, value in rows)
        if "nll" in fit:
            yield f"Negative log likelihood: {fit['nll'].item():.6f}"
        if (table := forecast_table(fit)).rows:
            yield str(pd.DataFrame(table.rows, columns=[*table.headings]).to_string(index=False))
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


def _settings(assessed: Assessed) -> dict[str, Any]:
    fit, points = assessed.fit, assessed.points
    given = {key: value for key, value in points.dump().items() if key in points.model_fields_set}
    resolved = {"fbar_ages": fit.attrs["fbar_ages"]} if "fbar_ages" in fit.attrs else {}
    method = json.loads(fit.attrs["settings"]) | resolved
    return {"assessment": method} | ({"reference_points": given} if given else {})


def fit_page(assessed: Assessed) -> Page:
    fit = assessed.fit
    found = findings(fit, assessed.findings.results, assessed.level, assessed.lines)
    if (last := assessed.fitted.data.years[-1]) < fit["year"].values[-1]:
        found.insert(
            0,
            f"The catch ends in {last}. Later figures rest on the indices alone: F is "
            "mostly carried on from the year before, as are recruits if no index has their age.",
        )
    cautions = [_sentence(each) for each in assessed.warned if isinstance(each, FitWarning)]
    others = [(_sentence(each),) for each in assessed.warned if not isinstance(each, FitWarning)]
    if others:
        found.append(f"The input gave {count_of(len(others), 'warning')}, listed below.")
    parts: dict[str, list[Block]] = {
        "Warnings about the input": [Table(("Warning",), others, left=(0,))] if others else [],
        "The stock": list(_stock(assessed)),
        "Catch": list(_catch(assessed.tables["fitted_catch"])),
        "Stock and recruitment": list(_stock_recruit(assessed)),
        "Observed and fitted indices": list(_indices(assessed.tables["fitted_indices"])),
        "Residuals": list(_residuals(fit)),
        "Retrospective": list(_retrospective(assessed)),
        "One index left out": list(_leave_out(assessed)),
        "Forecast": [table] if (table := forecast_table(fit)).rows else [],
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
    series = dict(zip((False, True), judged_series(fit), strict=True))
    lines = {name: _named(assessed.lines, of_f) for of_f, name in series.items()}
    caption = "The stock through the years. " + lines_note(assessed.lines) * bool(assessed.lines)
    yield _picture(plot.assessment(fit, bootstrap, level=level, lines=lines), caption.strip(), alt)
    if (parameters := parameter_table(fit)).rows:
        yield parameters if "structure" in fit.attrs else Details("Parameters", [parameters])
    yield yearly_table(fit, level, bootstrap)
    if "n" in fit:
        yield Details("Numbers on 1 January, by age", [age_table(fit, "n")])
        yield Details("Fishing mortality, by age", [age_table(fit, "f")])


def _named(lines: list[Line], of_f: bool) -> dict[str, float]:
    return {line.name: line.value for line in lines if line.of_f == of_f}


def _catch(table: pd.DataFrame) -> Iterator[Block]:
    if table["recorded"].notna().any():
        caption = "The catch as recorded. A year with a gap at any age has no bar."
        if "fitted" in table:
            caption += " The line is the catch that the estimates of N and F imply."
        yield _picture(catch(table), caption, "Bars of the catch by year")
        columns = [table["year"].astype(str), *(column(table[n].to_numpy()) for n in [*table][1:])]
        rows = list(zip(*columns, strict=True))[::-1]
        yield Details("Catch by year", [Table([*map(capitalised, table)], rows)])


def _stock_recruit(assessed: Assessed) -> Iterator[Block]:
    """Without ages, it is not known which year's spawning gave the recruits."""
    fit = assessed.fitted.estimate.whole or assessed.fitted.estimate
    if fit.structure == "age" and len(pairs := pairs_of(fit)) >= FEWEST_PAIRS:
        figure = stock_recruit(pairs, fit.ages.start, _named(assessed.lines, of_f=False))
        caption = "The last year classes rest on the fewest data, and may yet be revised."
        yield _picture(figure, caption, "Recruits against the SSB that spawned them")


def _indices(table: pd.DataFrame) -> Iterator[Block]:
    for at, (name, rows) in enumerate(table.groupby("fleet", sort=False)):
        caption = f"{name}: points that keep to one side of the line are what the model misses."
        picture = _picture(
            index_fit(str(name), rows), caption, "Observed and fitted values by year"
        )
        yield picture if at < _MOST_OPEN else Details(str(name), [picture])


def _residuals(fit: xr.Dataset) -> Iterator[Block]:
    if series := residual_series(fit):
        caption = "Runs of one sign along a year, an age or a cohort show what the model misses."
        yield _picture(plot.residuals(fit), caption, "Residuals by year, a panel for each series")
        yield misfit_table(series)
    if (ahead := one_step_ahead(fit)) and (series := residual_series(ahead)):
        caption = (
            "Each observation against its prediction from all earlier ones. If the model is right "
            "these are independent and standard normal, which those above are not."
        )
        yield _picture(plot.residuals(fit, osa=True), caption, "One-step-ahead residuals by year")
        yield misfit_table(series)


def _leave_out(assessed: Assessed) -> Iterator[Block]:
    if (result := assessed.findings.results.get("leave_out")) is not None:
        caption = "A line that parts from the full fit shows an index that the others contradict."
        yield _picture(plot.leave_out(result), caption, "Lines by year without each index")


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
    attrs, settings = assessed.fit.attrs, tomlkit.dumps(_settings(assessed))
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
