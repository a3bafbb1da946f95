"""Integrated catch-at-age analysis: a separable model of recent years, and a VPA before them."""

from mcfish.assessment.estimator import Estimator
from mcfish.assessment.ica.checks import check, review
from mcfish.assessment.ica.data import case_weights
from mcfish.assessment.ica.fit import count_parameters, draw, fit, memory, refit, seconds
from mcfish.assessment.ica.observations import observation_model
from mcfish.assessment.ica.settings import IcaSettings

__all__ = ["ICA", "IcaSettings", "count_parameters", "draw"]

ICA = Estimator(
    IcaSettings,
    fit,
    check,
    review,
    seconds,
    log_se=("ssb", "fbar", "recruits", "survivors"),
    statistics=("catch_ssq", "index_ssq"),
    needs_complete_catch=False,
    log_residuals=True,
    observation_model=observation_model,
    weights=case_weights,
    refit=refit,
    draw=draw,
    count_parameters=count_parameters,
    memory=memory,
)
