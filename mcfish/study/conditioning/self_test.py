"""A self-test study: the fit to a real stock as the truth, with the noise that it finds."""

import numpy as np

from mcfish.assessment.observation_model import ObservationModel
from mcfish.assessment.registry import estimator_of
from mcfish.core.records import Array, Data, Estimate
from mcfish.core.surplus import fitted_curve
from mcfish.fits import Fit
from mcfish.numerics.arrays import ratio, total
from mcfish.study.conditioning.tables import (
    as_schedule,
    as_span,
    by_age,
    index_errors,
    rounded,
    without_gaps,
)
from mcfish.study.document import Document
from mcfish.study.sections import DATA_KEYS


def _without_ages(data: Data, fit: Estimate, observations: ObservationModel) -> Document:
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
    surveys = _surveys(data, observations, by_age=False)
    return {"population": population, "fleets": {"catch": {"f": f}}, "surveys": surveys}


COMMENT = """\
A self-test. The truth is a fit to a real stock: its first year's numbers, its recruits and its F.
Each replicate draws new indices, with the catchabilities and errors that the fit found,
and is assessed with the same settings. Tables have a row for each year and a column for each age.
Add a [grid] to ask what a fault in the data would do."""


def self_test(fitted: Fit) -> Document:
    stock, settings, data, fit = fitted.stock, fitted.settings, fitted.data, fitted.estimate
    observations = estimator_of(settings).observations_of(data, settings, fit)
    assessment = {key: value for key, value in settings.dump().items() if key not in DATA_KEYS}
    if fit.structure == "age":
        sections = {
            "assessment": assessment | {"fbar_ages": as_span(fit.fbar_ages)},
            "population": _population(data, fit),
            "fleets": {"catch": _fleet(data, fit, observations.catch_sigma)},
            "surveys": _surveys(data, observations, by_age=True),
        }
    else:
        real = ("fbar_ages", *fitted.method.estimator.real_data_keys)
        own = {key: value for key, value in assessment.items() if key not in real}
        sections = {"assessment": own, **_without_ages(data, fit, observations)}
    return {
        "title": f"Self-test of {settings.method.upper()} on {' '.join(stock.name.split())}",
        "seed": 1,
        "replicates": 1000,
        **sections,
        "source": {"stock": stock.name, "checksums": stock.checksums},
    }


def _population(data: Data, fit: Estimate) -> Document:
    biology = fit.biology
    return {
        "model": "age",
        "years": as_span(fit.years),
        "ages": as_span(fit.ages),
        "plus_group": fit.plus_group,
        "initial_n": rounded(fit.n[0, :, 0]),
        # These recruits do not depend on the stock, so any lag will do that lets age 0 spawn.
        "recruitment": {"recruits": rounded(fit.recruits[:, 0]), "lag": max(fit.ages[0], 1)},
        "m": as_schedule(biology.m[..., 0]),
        "f_before_spawning": without_gaps(biology.f_before_spawning, "F before spawning", data),
        "m_before_spawning": without_gaps(biology.m_before_spawning, "M before spawning", data),
        "maturity": without_gaps(biology.maturity, "maturity", data),
        "weight": without_gaps(biology.stock_wt, "stock weight", data),
    }


def _fleet(data: Data, fit: Estimate, sigma: Array | None) -> Document:
    f, fbar = np.maximum(fit.f[..., 0], 0), fit.fbar[:, 0]
    level = np.where(fbar > 0, fbar, f.max(axis=1))
    fleet = {
        "f": rounded(level),
        "selectivity": as_schedule(ratio(f, level[:, None], otherwise=0.0)),
        "weight": without_gaps(fit.biology.catch_wt, "catch weight", data),
    }
    return fleet | ({} if sigma is None else {"sigma": by_age(sigma)})


def _surveys(data: Data, observations: ObservationModel, by_age: bool) -> Document:
    """The cells of each index that the fit used. A gap has a catchability of zero."""
    surveys = {}
    for position, model in observations.indices.items():
        index = data.indices[position]
        name = index.name if index.name.strip(" *") else f"index {position + 1}"
        extent = {"years": as_span(model.years), "ages": as_span(model.ages)}
        season = {"timing": list(model.timing or index.timing)}
        surveys[name] = (extent if by_age else {}) | season | index_errors(model)
    return surveys
