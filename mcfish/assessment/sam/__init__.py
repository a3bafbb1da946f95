"""The state-space assessment model of Nielsen and Berg (2014) and Berg and Nielsen (2016)."""

from mcfish.assessment.estimator import Estimator
from mcfish.assessment.sam import fit
from mcfish.assessment.sam.checks import check, review, screen
from mcfish.assessment.sam.data import pooled_indices
from mcfish.assessment.sam.settings import SamSettings
from mcfish.assessment.sam.uncertainty import QUANTITIES

SAM = Estimator(
    SamSettings,
    fit.fit,
    check,
    review,
    fit.seconds,
    log_se=QUANTITIES,
    statistics=(fit.NLL.name, fit.COLLAPSED.name),
    variables=(fit.NLL, fit.COLLAPSED),
    needs_complete_catch=False,
    screen=screen,
    refit=fit.refit,
    refit_share=0.08,
    fit_peel=fit.fit_peel,
    draw=fit.draw,
    count_parameters=fit.count_normals,
    observation_model=fit.observation_model,
    pooled_indices=pooled_indices,
    real_data_keys=("forecast",),
    memory=fit.memory,
)
