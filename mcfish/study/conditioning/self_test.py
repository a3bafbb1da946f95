"""A self-test study: the fit to a real stock as the truth, and its residuals as the noise."""

from dataclasses import replace

import numpy as np

from mcfish.assessment.cells import list_cells
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.equations import mean_survival
from mcfish.core.records import Data, Estimate, Index
from mcfish.core.settings import overlap, positions
from mcfish.errors import InputError, warn
from mcfish.formats import Stock
from mcfish.numerics.arrays import ratio
from mcfish.study.conditioning.ageless import ageless_sections
from mcfish.study.conditioning.tables import (
    as_schedule,
    as_span,
    mean_at_age,
    root_mean_square,
    rounded,
    without_gaps,
)
from mcfish.study.document import Document
from mcfish.study.sections import DATA_KEYS

COMMENT = """\
A self-test. The truth is a fit to a real stock: its first year's numbers, its recruits and its F.
Each replicate draws new indices, with the fit's catchabilities and the spread of its residuals,
and is assessed with the same settings. Tables have a row for each year and a column for each age.
Add a [grid] to ask what a fault in the data would do."""

_OF_THE_REAL_DATA = ("fbar_ages", "recruit_age", "index_timing")


def self_test(stock: Stock, settings: AssessmentSettings, data: Data, fit: Estimate) -> Document:
    """`data` are those that `fit` was given, and `fit` has its diagnostics."""
    if "residuals" not in fit.details:
        raise InputError(f"{settings.method} gives no residuals, from which to simulate indices")
    n, f = fit.n[..., 0], fit.f[..., 0]
    if fit.structure == "age" and fit.plus_group and np.isnan(n[0, -1]):
        warn(
            f"the fit has no plus group in {fit.years[0]}, so the simulated stock starts with none"
        )
        n = n.copy()
        n[0, -1] = 0
        fit = replace(fit, n=n[..., None])
    needed = np.zeros(n.shape, bool)
    needed[0] = needed[:, 0] = True
    if (unknown := ~np.isfinite(f) | (needed & ~np.isfinite(n))).any():
        raise InputError(
            f"{stock.name}: the fit has no estimate in {list_cells(unknown, fit.years, fit.ages)}; "
            "set assessment.plus_group or assessment.years to leave those cells out"
        )
    assessment = {key: value for key, value in settings.dump().items() if key not in DATA_KEYS}
    if fit.structure == "age":
        sections = {
            "assessment": assessment | {"fbar_ages": as_span(fit.fbar_ages)},
            "population": _population(data, fit),
            "fleets": {"catch": _fleet(data, fit)},
            "surveys": _surveys(data, fit),
        }
    else:
        own = {key: value for key, value in assessment.items() if key not in _OF_THE_REAL_DATA}
        sections = {"assessment": own, **ageless_sections(settings, data, fit)}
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


def _fleet(data: Data, fit: Estimate) -> Document:
    f, fbar = np.maximum(fit.f[..., 0], 0), fit.fbar[:, 0]
    level = np.where(fbar > 0, fbar, f.max(axis=1))
    fleet = {
        "f": rounded(level),
        "selectivity": as_schedule(ratio(f, level[:, None], otherwise=0.0)),
        "weight": without_gaps(fit.biology.catch_wt, "catch weight", data),
    }
    if "catch_residuals" in fit.details:
        fleet["sigma"] = rounded(root_mean_square(fit.details["catch_residuals"].values[..., 0]))
    return fleet


def _surveys(data: Data, fit: Estimate) -> Document:
    surveys = {}
    for position, index in enumerate(data.indices):
        if np.isfinite(fit.details["residuals"].values[position]).any():
            name = index.name if index.name.strip(" *") else f"index {position + 1}"
            surveys[name] = _survey(index, position, fit)
    return surveys


def _survey(index: Index, position: int, fit: Estimate) -> Document:
    """The cells of an index that the fit used. A gap has a catchability of zero."""
    assert index.ages is not None
    all_residuals = fit.details["residuals"].values[position, ..., 0]
    rows, columns = np.nonzero(np.isfinite(all_residuals))
    years = overlap(fit.years[rows.min() : rows.max() + 1], index.years)
    ages = overlap(fit.ages[columns.min() : columns.max() + 1], index.ages)
    cells = positions(years, fit.years), positions(ages, fit.ages)
    residuals, n, z = all_residuals[cells], fit.n[cells][..., 0], (fit.f + fit.biology.m)[cells]
    power = np.ones(len(ages))
    if "q_power" in fit.details:
        power = fit.details["q_power"].values[position, cells[1], 0]
    observed = index.values[positions(years, index.years), positions(ages, index.ages), 0]
    used = np.isfinite(residuals) & (power > 0)
    power = np.where(used.any(axis=0), power, 1.0)
    with np.errstate(all="ignore"):
        # A residual is on the scale of log N, and the index goes as N to the power.
        errors = np.where(used, power * residuals, np.nan)
        log_q = np.log(observed / (n**power * mean_survival(z, index.timing)[..., 0])) - errors
    survey = {
        "years": as_span(years),
        "ages": as_span(ages),
        "timing": list(index.timing),
        "sigma": rounded(root_mean_square(errors)),
        "q": as_schedule(np.where(used, np.exp(mean_at_age(log_q)), 0.0)),
    }
    return survey | ({"power": rounded(power)} if (power != 1).any() else {})
