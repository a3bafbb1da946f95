"""The estimators by name."""

from dataclasses import dataclass

import numpy as np

from mcfish.assessment.csa import CSA
from mcfish.assessment.estimator import Estimator
from mcfish.assessment.given import GIVEN
from mcfish.assessment.ica import ICA
from mcfish.assessment.production import PRODUCTION
from mcfish.assessment.sam import SAM
from mcfish.assessment.sca import SCA
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessment.tsa import TSA
from mcfish.assessment.xsa import XSA
from mcfish.core.records import Data, Estimate
from mcfish.errors import InputError

ESTIMATORS: dict[str, Estimator] = {
    "xsa": XSA,
    "sca": SCA,
    "ica": ICA,
    "tsa": TSA,
    "sam": SAM,
    "csa": CSA,
    "production": PRODUCTION,
}


def built_in_estimators() -> dict[str, Estimator]:
    """With `given`, which fits nothing and so serves only real stocks."""
    return ESTIMATORS | {"given": GIVEN}


def estimator_of(settings: AssessmentSettings) -> Estimator:
    """The settings of a user's own method bring their estimator with them."""
    return getattr(settings, "own_estimator", None) or built_in_estimators()[settings.method]


# A fit that stops at its usual tolerance jumps with its count of iterations, by more than a
# small perturbation moves it.
_FINE_TOLERANCE = 1e-15


@dataclass(frozen=True)
class Method:
    """An estimator with its settings."""

    settings: AssessmentSettings

    @property
    def estimator(self) -> Estimator:
        return estimator_of(self.settings)

    @property
    def name(self) -> str:
        return self.settings.method

    def fit(self, data: Data, diagnostics: bool = False) -> Estimate:
        if self.estimator.iterations is not None:
            raise InputError(f"{self.name} fits nothing, so it cannot be refitted to other data")
        # A case that overflows gets a status.
        with np.errstate(all="ignore"):
            return self.estimator.fit(data, self.settings, diagnostics)

    def finely(self) -> "Method":
        """With a tolerance fine enough to take differences between fits."""
        own = vars(self.settings)
        coarse = [key for key in ("tol", "refit_tol") if own.get(key, 0) > _FINE_TOLERANCE]
        return Method(self.settings.model_copy(update=dict.fromkeys(coarse, _FINE_TOLERANCE)))
