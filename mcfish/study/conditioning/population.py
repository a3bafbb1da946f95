"""The population and the fishing of a study, which over the fitted years are those of the fit.

An estimate here has the fit as its first replicate, and any drawn histories after it.
"""

from typing import Any

import numpy as np

from mcfish.core.equations import grow_older
from mcfish.core.pooling import mean_of_positive
from mcfish.core.records import Array, Data, Estimate
from mcfish.core.settings import SettingError, positions
from mcfish.core.surplus import fitted_curve
from mcfish.numerics.arrays import exp, ratio, total
from mcfish.study.conditioning.settings import Conditioning
from mcfish.study.conditioning.tables import (
    Schedules,
    as_schedule,
    as_span,
    rounded,
    without_gaps,
)
from mcfish.study.document import Document

MODELS = {"age": "age", "stage": "replay", "biomass": "biomass"}
_BIOLOGY = {
    "m": ("m", "natural mortality"),
    "f_before_spawning": ("f_before_spawning", "F before spawning"),
    "m_before_spawning": ("m_before_spawning", "M before spawning"),
    "maturity": ("maturity", "maturity"),
    "weight": ("stock_wt", "stock weight"),
}

# Of Hintzen et al., section 2.1.
_PATTERN_YEARS, _CLIP = 3, 2


def population_and_fleet(
    fit: Estimate, data: Data, write: Schedules, choices: Conditioning
) -> tuple[Document, Document]:
    """Their keys, but for recruitment after the fitted years."""
    frame = {"model": MODELS[fit.structure], "years": as_span(write.years)}
    if fit.structure == "biomass":
        return frame | _biomass(fit, write, choices.scale), {"f": write.series("f", fit.fbar)}
    biology = {
        key: _biology(
            key, without_gaps(getattr(fit.biology, field), name, fit), fit, write, choices
        )
        for key, (field, name) in _BIOLOGY.items()
    }
    if fit.structure == "stage":
        return frame | _stages(fit, data, write, choices.scale) | biology, {"f": 1}
    weight = without_gaps(fit.biology.catch_wt, "catch weight", fit)
    fleet = _fishing(fit, write, choices)
    fleet["weight"] = _biology("weight", weight, fit, write, choices)
    return frame | _numbers(fit, write, choices) | biology, fleet


def _biomass(fit: Estimate, write: Schedules, scale: float) -> Document:
    """A production model is run again under its fitted F."""
    r, k, exponent = (np.atleast_1d(np.asarray(each, float)) for each in fitted_curve(fit))
    if np.ptp(exponent):
        raise SettingError(("conditioning", "draws"), "need a production curve of a fixed shape")
    first = fit.biomass[fit.years.index(write.years.start)]
    return {
        "r": write.single("r", r),
        "k": write.single("k", scale * k),
        "exponent": rounded(exponent[0]),
        "initial_biomass": write.single("initial_biomass", scale * first),
    }


def _stages(fit: Estimate, data: Data, write: Schedules, scale: float) -> Document:
    """Stages are replayed as estimated, since their process errors are part of the fit."""
    if write.has_future:
        raise SettingError(
            ("population", "years"), "a fit by stage is replayed, so it cannot have later years"
        )
    series = {
        "recruits": fit.n[:, 0],
        "abundance": fit.n[:, 1],
        "catch": total(data.catch_n, 1),
        "survivors": total(fit.n * exp(-fit.f - fit.biology.m), 1),
    }
    # F is the log of a ratio of these, which can be near 1.
    return {
        key: write.series(key, scale * np.nan_to_num(each), digits=15)
        for key, each in series.items()
    }


def _numbers(fit: Estimate, write: Schedules, choices: Conditioning) -> Document:
    """Survival is held to the fit's by factors, so that a fault in M or F still acts."""
    n, f = choices.scale * np.maximum(fit.n, 0), np.maximum(fit.f, 0)
    expected = n.copy()
    expected[1:] = grow_older(n[:-1] * exp(-f - fit.biology.m)[:-1], n[1:, :1], fit.plus_group)
    deviations, immigrants = ratio(n, expected, otherwise=1.0), np.where(expected > 0, 0.0, n)
    recruits = write.series("recruits", n[:, 0])
    keys: Document = {
        "ages": as_span(fit.ages),
        "plus_group": fit.plus_group,
        "initial_n": write.single("initial_n", n[fit.years.index(write.years.start)]),
        # These recruits do not depend on the stock, so any lag will do that lets age 0 spawn.
        "recruitment": {"recruits": recruits, "lag": max(fit.ages[0], 1)},
    }
    later: Any = 1
    if fit.process_sigma is not None and choices.process_error and write.has_future:
        # That of the first age is recruitment's, which has its own.
        sigma = np.nan_to_num(fit.process_sigma) * (np.arange(len(fit.ages)) > 0)[:, None]
        later = {
            "shape": "constant",
            "value": 1,
            "noise": {"sigma": write.single("process", sigma)},
        }
    if later != 1 or not np.allclose(deviations, 1, rtol=0, atol=1e-9):
        keys["deviations"] = write.table("deviations", deviations, then=later)
    if immigrants.any():
        keys["immigrants"] = write.table("immigrants", immigrants, then=0)
    return keys


def _fishing(fit: Estimate, write: Schedules, choices: Conditioning) -> Document:
    f = np.maximum(fit.f, 0)
    level = np.where(fit.fbar > 0, fit.fbar, f.max(axis=1))
    pattern = ratio(f, level[:, None], otherwise=0.0)
    for y in range(1, len(pattern)):  # a fishery that opens again does so as it closed
        pattern[y] = np.where(level[y] > 0, pattern[y], pattern[y - 1])
    period = choices.period("selectivity_period", fit.years)
    later: Document = {"resample": as_span(period), "source": write.source("selectivity")}
    if choices.variation == "noise":
        logs = np.ma.log(pattern[positions(period, fit.years), :, 0])
        noise = {"sigma": rounded(logs.std(axis=0).filled(0)), "clip": _CLIP}
        recent = rounded(pattern[-_PATTERN_YEARS:, :, 0].mean(axis=0))
        later = {"then": {"by_age": recent, "noise": noise}}
    return {
        "f": write.series("f", level),
        "selectivity": write.table("selectivity", pattern, **later),
    }


def _biology(key: str, table: Array, fit: Estimate, write: Schedules, choices: Conditioning) -> Any:
    """As observed. All tables of one later year are drawn from the same earlier one."""
    past = as_schedule(table)
    period = choices.period("weight_period" if key == "weight" else "biology_period", fit.years)
    if choices.variation == "resample" or not write.has_future:
        later = {"resample": as_span(period), "source": write.source("biology")}
        return write.history(past, **later) if np.ndim(past) == 2 else past
    if key == "weight":
        return write.history(
            past, then=_growth_curve(table[positions(period, fit.years)], fit.ages)
        )
    if np.ndim(past) < 2:
        return past
    if key == "maturity":
        return write.history(past, resample=[write.years.start, write.until])
    recent = table[: fit.years.index(write.until) + 1][-_PATTERN_YEARS:]
    return write.history(past, then=rounded(recent.mean(axis=0)))


def _growth_curve(weights: Array, ages: range) -> Document:
    """Von Bertalanffy's curve by least squares on logs, with each age's residuals as its noise."""
    # Slow to import, and no self-test needs it.
    from scipy.optimize import least_squares

    sampled, age = weights > 0, np.broadcast_to(np.array(ages, float), weights.shape)
    if sampled.any(axis=0).sum() < 3:
        raise SettingError(
            ("conditioning", "weight_period"), "a growth curve needs weights at 3 ages"
        )

    def residuals(p: Array) -> Array:
        w_inf, k, head_start = np.exp(p)
        curve = w_inf * (-np.expm1(-k * (age - ages.start + head_start))) ** 3
        return np.log(np.where(sampled, weights, curve) / curve)

    start = np.log([mean_of_positive(weights).max(), 0.4, 2.0])
    best = least_squares(lambda p: residuals(p).ravel(), start, bounds=(start - 6, start + 6)).x
    sigma = np.sqrt(np.square(residuals(best)).sum(axis=0) / np.maximum(sampled.sum(axis=0), 1))
    w_inf, k, head_start = np.exp(best)
    curve = {"w_inf": rounded(w_inf), "k": rounded(k), "t0": rounded(ages.start - head_start)}
    return {"shape": "von_bertalanffy", **curve, "noise": {"sigma": rounded(sigma), "clip": _CLIP}}
