"""The data as they stood some years ago."""

from mcfish.assessment.selection import select
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Data
from mcfish.core.settings import SettingError


def peel(data: Data, years: int) -> Data:
    """Selected data without their last years. Each index keeps its lead on the catch."""
    if years >= len(data.years):
        raise SettingError((), f"the data have only {len(data.years)} years")
    kept = data.years[: len(data.years) - years]
    return select(data, AssessmentSettings.model_construct(method="", years=kept))
