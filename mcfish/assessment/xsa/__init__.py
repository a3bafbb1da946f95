"""Extended Survivors Analysis."""

from mcfish.assessment.estimator import Estimator
from mcfish.assessment.xsa.checks import check, review
from mcfish.assessment.xsa.fit import fit, memory, seconds
from mcfish.assessment.xsa.settings import XsaSettings

XSA = Estimator(
    XsaSettings,
    fit,
    check,
    review,
    seconds,
    log_se=("survivors",),
    log_residuals=True,
    memory=memory,
    maxit_to_converge=5000,
)
