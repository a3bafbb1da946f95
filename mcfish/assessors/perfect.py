"""The truth itself in place of an assessment, as a control."""

from typing import Literal

from mcfish.advice.points.reference_points import ReferencePoints
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.assessor import Assessor, Evidence
from mcfish.core.records import Estimate


class PerfectKnowledge(AssessmentSettings):
    """In place of an estimator: the truth itself, as a control."""

    method: Literal["perfect"] = "perfect"


class Perfect(Assessor[PerfectKnowledge]):
    settings_model = PerfectKnowledge

    def assess(self, now: Evidence, previous: Estimate | None, diagnostics: bool) -> Estimate:
        return now.true

    def points(self, now: Evidence, reference_fit: Estimate) -> ReferencePoints:
        return now.true_points
