"""A self-test study: the fit to a real stock as the truth, with the noise that it finds."""

import numpy as np

from mcfish.assessment.observation_model import ObservationModel
from mcfish.assessment.registry import estimator_of
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Array, Data, Estimate
from mcfish.formats import Stock
from mcfish.numerics.arrays import ratio
from mcfish.study.conditioning.ageless import ageless_sections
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

COMMENT = """\
A self-test. The truth is a fit to a real stock: its first year's numbers, its recruits and its F.
Each replicate draws new indices, with the catchabilities and errors that the fit found,
and is assessed with the same settings. Tables have a row for each year and a column for each age.
Add a [grid] to ask what a fault in the data would do."""

_OF_THE_REAL_DATA = ("fbar_ages", "recruit_age", "index_timing")


def self_test(stock: Stock, settings: AssessmentSettings, data: Data, fit: Estimate) -> Document:
    """`data` are those that `fit` was given, and `fit` has its diagnostics."""
    observations = estimator_of(settings).observations_of(data, settings, fit)
    assessment = {key: value for key, value in settings.dump().items() if key not in DATA_KEYS}
    if fit.structure == "age":
        sections = {
            "assessment": assessment | {"fbar_ages": as_span(fit.fbar_ages)},
            "population": _population(data, fit),
            "fleets": {"catch": _fleet(data, fit, observations.catch_sigma)},
            "surveys": _surveys(data, observations),
        }
    else:
        own = {key: value for key, value in assessment.items() if key not in _OF_THE_REAL_DATA}
        sections = {"assessment": own, **ageless_sections(settings, data, fit, observations)}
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


def _surveys(data: Data, observations: ObservationModel) -> Document:
    """The cells of each index that the fit used. A gap has a catchability of zero."""
    surveys = {}
    for position, model in observations.indices.items():
        index = data.indices[position]
        name = index.name if index.name.strip(" *") else f"index {position + 1}"
        extent = {"years": as_span(model.years), "ages": as_span(model.ages)}
        surveys[name] = extent | {"timing": list(index.timing)} | index_errors(model)
    return surveys
