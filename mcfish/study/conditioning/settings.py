"""The `conditioning` table of a study, and the settings of the fits that it asks for."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.registry import ASSESSORS
from mcfish.core.settings import (
    SettingError,
    Settings,
    Span,
    parse,
    parsed_by,
    refuse_unknown,
    shown,
    under_key,
    within,
)
from mcfish.errors import suggest
from mcfish.plugins.registry import find
from mcfish.study.document import Document, laid_over
from mcfish.study.sections import YEAR_KEYS, own_assessment, stock_tables

USUAL_DRAWS, MOST_DRAWS = 1000, 20_000
PERIODS = ("biology_period", "weight_period", "selectivity_period")
_RECENT_YEARS = 5


def _draws(value: object) -> bool | int:
    if not (isinstance(value, int) and 0 <= value <= MOST_DRAWS):
        problem = f"should be true, false or a number up to {MOST_DRAWS:,}"
        raise SettingError((), f"{problem}, not {shown(value)}")
    return value


class Conditioning(Settings):
    """The `conditioning` table."""

    assessment: dict[str, Any] = Field(default_factory=dict)
    """Where the fit to the real data differs from the study's assessment."""
    scale: float = Field(1.0, gt=0)
    """Multiplies the files' numbers, to give those of the study."""
    draws: Annotated[bool | int, parsed_by(_draws)] | None = None
    """How many histories to draw from the fit's uncertainty. True is the usual number."""
    past_data: Literal["simulated", "real"] = "simulated"
    """Whether the catch and indices of the fitted years are simulated, or are the real ones."""
    future_years: int = Field(0, ge=0, le=500)
    """Years to add to those of the fit, where the study does not give its years."""
    biology_period: Span | None = None
    """The years from which later weights, maturity and M are drawn."""
    weight_period: Span | None = None
    """Those for weights, if they are others."""
    selectivity_period: Span | None = None
    variation: Literal["resample", "noise"] = "resample"
    """Whether later years are drawn from those periods, or are curves and means with noise."""
    recruitment: Literal["segmented", "ricker", "beverton_holt", "constant"] = "segmented"
    """The curve to fit, where the study names none."""
    recruit_periods: list[Span] | None = None
    """The years whose recruits the curve is fitted to."""
    residuals: Literal["lognormal", "resampled"] = "lognormal"
    """Whether later recruits have a lognormal error, or the curve's own residuals, smoothed."""
    autocorrelation: bool = True
    """Whether later recruitment has the autocorrelation of the curve's residuals."""
    process_error: bool = True
    """Whether later survival has the process error that the fit estimates."""
    told_biology: Literal["true", "mean"] = "true"
    """Whether the assessment is told later biology, or only the means of `biology_period`."""
    peels: int | None = Field(None, ge=3, le=100)
    """How many give the shortcut its error. By default 10, if that is the study's method."""

    def period(self, key: str, years: range) -> range:
        """One of its periods, in a fit of those years."""
        if key == "weight_period" and self.weight_period is None:
            key = "biology_period"
        usual = years[-_RECENT_YEARS:] if self.variation == "resample" else years
        return within(getattr(self, key) or usual, years, ("conditioning", key), "the fit's years")


def conditioning_of(document: Document, name: str) -> Conditioning:
    shared = dict(document.get("conditioning", {}))
    by_stock = shared.pop("stocks", {})
    with under_key("conditioning"):
        if not isinstance(by_stock, dict):
            raise SettingError("stocks", "should hold a table for each stock")
        with under_key("stocks"):
            refuse_unknown(by_stock, list(document.get("stocks", {})))
        return parse(Conditioning, laid_over(shared, by_stock.get(name, {})))


def truth_table(assessment: Document, own: Document) -> Document:
    """The settings of the fit that is the truth: the study's, with `conditioning.assessment`.

    Another method takes over only the keys that all methods share, and a table of its own name.
    """
    method = assessment.get("method", "xsa")
    if own.get("method", method) != method:
        kept = (*AssessmentSettings.model_fields, own["method"])
        assessment = {key: value for key, value in assessment.items() if key in kept}
    with under_key(*["conditioning"][: "method" in own], "assessment"):
        if not fits_data(assessment | own):
            raise SettingError("method", "fits nothing, so name the truth's method with --truth")
    return own_assessment(assessment | own)


def fits_data(assessment: Document) -> bool:
    method = assessment.get("method")
    return not (isinstance(method, str) and method in ASSESSORS and not find("estimator", method))


def assessment_for(document: Document, names: Sequence[str]) -> dict[str, Document]:
    """How to fit each real stock: as the study assesses it, but to all its years and indices."""
    tables, settings = stock_tables(document), {}
    for name in names:
        if name not in tables:
            raise SettingError("stocks", f"there is no stock '{name}'; {suggest(name, tables)}")
        own = {
            key: value
            for key, value in table_at(tables[name], "assessment").items()
            if key not in (*YEAR_KEYS, "fleets")
        }
        settings[name] = truth_table(own, conditioning_of(document, name).assessment)
    return settings


def table_at(sections: Document, *key: str) -> Document:
    """A table of a study that is not yet checked. One that is absent is empty."""
    for depth, name in enumerate(key, start=1):
        sections = sections.get(name, {})
        if not isinstance(sections, dict):
            raise SettingError(key[:depth], f"should be a table, not {shown(sections)}")
    return sections
