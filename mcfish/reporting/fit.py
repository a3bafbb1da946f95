"""The report of a fit to a real stock."""

import json
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mcfish.errors import FitWarning
from mcfish.plot.fits import (
    assessment,
    influence,
    residual_series,
    residuals,
    retrospective,
    yearly_headings,
)
from mcfish.reporting import fit_tables
from mcfish.reporting.fit_findings import findings
from mcfish.reporting.page import (
    Block,
    Details,
    Page,
    Paragraph,
    Picture,
    Preformatted,
    Section,
    Table,
)
from mcfish.reporting.wording import count_of
from mcfish.stats.formatting import capitalised

_STARTS_WITH_WORD = r"[a-z()]+ "


@dataclass(frozen=True)
class Assessed:
    """A fit, and all that happened on the way to it."""

    fit: xr.Dataset
    diagnosed: Mapping[str, xr.Dataset]
    """By the option that asked for each."""
    level: float
    warned: Sequence[Warning]
    scope: str
    """The method, years and ages."""
    command: str
    settings: str
    """As TOML."""
    inputs: Sequence[Sequence[str]] = ()
    """For each table and index that was read: which of the two it is, its name, extent and file."""


def fit_page(assessed: Assessed) -> Page:
    fit = assessed.fit
    found = findings(fit, assessed.diagnosed, assessed.level)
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
    return Page(f"Assessment of {title}", found, sections, assessed.scope, cautions)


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
    fit, level, bootstrap = assessed.fit, assessed.level, assessed.diagnosed.get("bootstrap")
    alt = f"Lines by year of {', '.join(yearly_headings(fit).values())}"
    yield _picture(assessment(fit, bootstrap, level=level), "The stock through the years.", alt)
    if fit_tables.parameters(fit):
        yield fit_tables.parameter_table(fit)
    yield fit_tables.yearly_table(fit, level, bootstrap)
    if "n" in fit:
        yield Details("Numbers on 1 January, by age", [fit_tables.age_table(fit, "n")])
        yield Details("Fishing mortality, by age", [fit_tables.age_table(fit, "f")])


def _residuals(fit: xr.Dataset) -> Iterator[Block]:
    if series := residual_series(fit):
        caption = "Runs of one sign along a year, an age or a cohort show what the model misses."
        yield _picture(residuals(fit), caption, "Residuals by year, a panel for each series")
        yield fit_tables.misfit_table(series)


def _retrospective(assessed: Assessed) -> Iterator[Block]:
    if (peels := assessed.diagnosed.get("retro")) is not None:
        caption = "Marks that keep to one side of the full fit show a retrospective pattern."
        yield _picture(retrospective(peels), caption, "Lines by year for each peel")
        yield fit_tables.rho_table(peels)


def _influence(assessed: Assessed) -> Iterator[Block]:
    result = assessed.diagnosed.get("influence")
    if result is not None and np.isfinite(result["slope"]).any():
        caption = "The largest marks are the data that most need to be right."
        yield _picture(influence(result), caption, "The slope of the output on each input cell")


def _provenance(assessed: Assessed) -> Iterator[Block]:
    attrs = assessed.fit.attrs
    yield Paragraph(f"With mcfish {attrs['mcfish_version']}, in the folder where it was run:")
    yield Preformatted(assessed.command)
    if assessed.inputs:
        headings = ("Kind", "Name", "Holds", "File")
        yield Table(headings, assessed.inputs, "What was read.", left=range(len(headings)))
    checksums = list(json.loads(attrs["checksums"]).items())
    yield Table(("File", "SHA-256"), checksums, "The files that were read.", left=(0, 1))
    yield Details("Every setting, with the defaults", [Preformatted(assessed.settings)])
