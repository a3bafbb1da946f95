"""The estimators by name."""

from mcfish.assessment.csa import CSA
from mcfish.assessment.estimator import AssessmentSettings, Estimator
from mcfish.assessment.ica import ICA
from mcfish.assessment.production import PRODUCTION
from mcfish.assessment.sca import SCA
from mcfish.assessment.tsa import TSA
from mcfish.assessment.xsa import XSA
from mcfish.core.settings import parse_choice

ESTIMATORS: dict[str, Estimator] = {
    "xsa": XSA,
    "sca": SCA,
    "ica": ICA,
    "tsa": TSA,
    "csa": CSA,
    "production": PRODUCTION,
}


def parse_assessment(table: object) -> AssessmentSettings:
    models = {name: estimator.settings for name, estimator in ESTIMATORS.items()}
    return parse_choice(models, "method", table, default="xsa")
