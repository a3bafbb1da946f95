"""A surplus production model in continuous time, conditioned on yield."""

from mcfish.assessment.estimator import Estimator
from mcfish.assessment.production.checks import check, review, screen
from mcfish.assessment.production.data import case_weights, pooled_indices
from mcfish.assessment.production.fit import fit, memory, observation_model, seconds
from mcfish.assessment.production.settings import ProductionSettings

PRODUCTION = Estimator(
    ProductionSettings,
    fit,
    check,
    review,
    seconds,
    log_se=("ssb", "fbar", "survivors"),
    statistics=("msy", "fmsy", "bmsy", "k", "exponent", "b_bmsy", "f_fmsy", "q", "index_ssq"),
    structure="biomass",
    screen=screen,
    log_residuals=True,
    observation_model=observation_model,
    real_data_keys=("index_timing",),
    pooled_indices=pooled_indices,
    weights=case_weights,
    memory=memory,
    in_lanes=False,
)

__all__ = ["PRODUCTION", "ProductionSettings"]
