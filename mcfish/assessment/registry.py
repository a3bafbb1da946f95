"""The estimators by name."""

from mcfish.assessment.csa import CSA
from mcfish.assessment.estimator import Estimator
from mcfish.assessment.ica import ICA
from mcfish.assessment.production import PRODUCTION
from mcfish.assessment.sca import SCA
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessment.tsa import TSA
from mcfish.assessment.xsa import XSA

ESTIMATORS: dict[str, Estimator] = {
    "xsa": XSA,
    "sca": SCA,
    "ica": ICA,
    "tsa": TSA,
    "csa": CSA,
    "production": PRODUCTION,
}


def estimator_of(settings: AssessmentSettings) -> Estimator:
    """The settings of a user's own method bring their estimator with them."""
    return getattr(settings, "own_estimator", None) or ESTIMATORS[settings.method]
