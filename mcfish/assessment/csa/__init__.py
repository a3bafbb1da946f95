"""Collie-Sissenwine catch-survey analysis."""

from mcfish.assessment.csa.checks import check, review, screen
from mcfish.assessment.csa.data import case_weights, pooled_indices, recruit_age
from mcfish.assessment.csa.fit import fit, memory, observation_model, seconds
from mcfish.assessment.csa.settings import CsaSettings
from mcfish.assessment.estimator import Estimator

CSA = Estimator(
    CsaSettings,
    fit,
    check,
    review,
    seconds,
    log_se=("ssb", "fbar", "recruits", "survivors"),
    statistics=("abundance", "q", "index_ssq"),
    structure="stage",
    screen=screen,
    log_residuals=True,
    observation_model=observation_model,
    real_data_keys=("recruit_age",),
    pooled_indices=pooled_indices,
    weights=case_weights,
    first_age=recruit_age,
    memory=memory,
)
