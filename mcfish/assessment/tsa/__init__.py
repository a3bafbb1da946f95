"""Time series analysis: Fryer's state-space model (ICES WGMG 2001, Appendix D)."""

from mcfish.assessment.estimator import Estimator
from mcfish.assessment.tsa.checks import check, review
from mcfish.assessment.tsa.fit import fit, memory, observation_model, refit, seconds
from mcfish.assessment.tsa.settings import TsaSettings

TSA = Estimator(
    TsaSettings,
    fit,
    check,
    review,
    seconds,
    log_se=("n", "f", "ssb", "fbar", "recruits", "survivors"),
    needs_complete_catch=False,
    refit=refit,
    memory=memory,
    in_lanes=False,
    observation_model=observation_model,
)
