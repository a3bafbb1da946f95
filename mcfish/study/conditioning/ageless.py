"""The truth and the indices of a self-test, from a fit without ages."""

from typing import Any

import numpy as np

from mcfish.assessment.observation_model import ObservationModel
from mcfish.assessment.production.settings import TIMINGS
from mcfish.assessment.series import for_each_index
from mcfish.core.records import Data, Estimate
from mcfish.core.surplus import fitted_curve
from mcfish.numerics.arrays import total
from mcfish.study.conditioning.tables import as_schedule, as_span, index_errors, rounded
from mcfish.study.document import Document


def ageless_sections(
    settings: Any, data: Data, fit: Estimate, observations: ObservationModel
) -> Document:
    """A production model is run again under its fitted F. Stages are replayed as estimated,
    since their process errors are part of the fit."""
    population: Document = {"years": as_span(fit.years)}
    if fit.structure == "biomass":
        r, k, exponent = (rounded(np.ravel(each)[0]) for each in fitted_curve(fit))
        population |= {"model": "biomass", "r": r, "k": k, "exponent": exponent}
        population["initial_biomass"], f = rounded(fit.biomass[0, 0]), rounded(fit.fbar[:, 0])
    else:
        history = {
            "recruits": fit.n[:, 0],
            "abundance": fit.n[:, 1],
            "catch": total(data.catch_n, 1),
        }
        biology = {
            "m": fit.biology.m,
            "weight": fit.biology.stock_wt,
            "maturity": fit.biology.maturity,
        }
        population |= {"model": "replay"}
        population |= {key: rounded(np.nan_to_num(each[:, 0])) for key, each in history.items()}
        population |= {
            key: as_schedule(np.nan_to_num(each[..., 0])) for key, each in biology.items()
        }
        f = 1
    timings = for_each_index(getattr(settings, "index_timing", None), "index_timing", data)
    surveys = {}
    for position, model in observations.indices.items():
        index, timing = data.indices[position], timings[position]
        season = index.timing if timing is None else TIMINGS.get(timing, (timing, timing))
        surveys[index.name] = {"timing": list(season), **index_errors(model)}
        if fit.structure == "stage":
            surveys[index.name]["recruit_q"] = settings.s_r
    return {"population": population, "fleets": {"catch": {"f": f}}, "surveys": surveys}
