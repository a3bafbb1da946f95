"""The assessors by the name that `assessment.method` gives. Any other name is an estimator's."""

from typing import Any

from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.assessor import Assessor
from mcfish.assessors.fitted import Fitted
from mcfish.assessors.perfect import Perfect
from mcfish.assessors.shortcut import Shortcut
from mcfish.plugins.plugin import PluginSettings

ASSESSORS: dict[str, type[Assessor[Any]]] = {
    "perfect": Perfect,
    "shortcut": Shortcut,
}


def assessor_of(settings: AssessmentSettings) -> Assessor[Any]:
    if isinstance(settings, PluginSettings):
        return Fitted(settings)
    return ASSESSORS.get(settings.method, Fitted)(settings)
