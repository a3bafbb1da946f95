"""The `conditioning` table of a study, and the settings of the fits that it asks for."""

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.registry import assessor_of
from mcfish.core.settings import SettingError, Settings, Span, parse, under_key
from mcfish.errors import suggest
from mcfish.study.document import Document, laid_over
from mcfish.study.sections import read_assessment, stock_tables


class Conditioning(Settings):
    """The `conditioning` table. Spans are by default all the years of the fit."""

    scale: float = Field(1.0, gt=0)
    """Multiplies the files' numbers, to give those of the study."""
    weight_period: Span | None = None
    selectivity_period: Span | None = None
    """Those whose variation in selectivity is carried into the future."""
    recruit_periods: list[Span] | None = None
    assessment: dict[str, Any] = Field(default_factory=dict)
    """Where the fit to the real data differs from the study's assessment."""


def conditioning_of(document: Document, name: str) -> Conditioning:
    shared = dict(document.get("conditioning", {}))
    by_stock = shared.pop("stocks", {})
    with under_key("conditioning"):
        if not isinstance(by_stock, dict):
            raise SettingError("stocks", "should hold a table for each stock")
        return parse(Conditioning, laid_over(shared, by_stock.get(name, {})))


def assessment_for(document: Document, names: Sequence[str]) -> dict[str, AssessmentSettings]:
    """How to fit each real stock: as the study assesses it, but to all its years and indices."""
    tables, settings = stock_tables(document), {}
    for name in names:
        if name not in tables:
            raise SettingError("stocks", f"there is no stock '{name}'; {suggest(name, tables)}")
        own = {
            k: v
            for k, v in tables[name].get("assessment", {}).items()
            if k not in ("years", "first_year", "last_year", "fleets")
        }
        changes = conditioning_of(document, name).assessment
        with under_key("conditioning", "assessment"):
            settings[name] = read_assessment(own | changes)
        if not assessor_of(settings[name]).fits_data:
            raise SettingError(("conditioning", "assessment", "method"), "should name a method")
    return settings
