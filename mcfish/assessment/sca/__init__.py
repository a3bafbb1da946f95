"""A separable statistical catch-at-age model."""

from mcfish.assessment.estimator import Estimator
from mcfish.assessment.sca.checks import check, review
from mcfish.assessment.sca.data import case_weights
from mcfish.assessment.sca.fit import fit, memory, seconds
from mcfish.assessment.sca.settings import ScaSettings

SCA = Estimator(
    ScaSettings,
    fit,
    check,
    review,
    seconds,
    log_se=("ssb", "fbar", "recruits", "survivors"),
    statistics=("catch_ssq", "index_ssq"),
    needs_complete_catch=False,
    log_residuals=True,
    weights=case_weights,
    memory=memory,
)
