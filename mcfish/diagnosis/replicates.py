"""A study's diagnostics, over a block of replicates."""

from collections.abc import Mapping, Sequence

import numpy as np

from mcfish.assessment.peel import peel
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.replicates import data_of_one
from mcfish.core.settings import SettingError
from mcfish.diagnosis.bootstrap import ERRORS, Bootstrap, Distribution
from mcfish.diagnosis.bounding import Correction, bound
from mcfish.diagnosis.cases import QUANTITIES, Method
from mcfish.diagnosis.influence import slopes
from mcfish.diagnosis.profile import profiles
from mcfish.diagnosis.retrospective import rho_of
from mcfish.diagnosis.settings import (
    BOOTSTRAP_INTERVALS,
    BoundingSettings,
    DiagnosticSettings,
    InfluenceSettings,
    level_name,
)
from mcfish.numerics.random import Draws


def diagnose(
    settings: DiagnosticSettings,
    method: Method,
    data: Data,
    fit: Estimate,
    true: Estimate,
    draws: Draws,
    source: str,
) -> dict[str, Array]:
    """By name in the store, each as (replicate,). The truth serves only to score intervals."""
    count = len(draws.replicates)
    found = {name: np.full(count, np.nan) for name in settings.outputs}
    if settings.peels:
        fits = [fit, *(method.fit(peel(data, years + 1)) for years in range(settings.peels))]
        for name in QUANTITIES:
            found[f"rho_{name}"][:] = rho_of(fits, name)
    if not (settings.intervals or settings.influence or settings.bounding):
        return found
    last = true.years.index(data.years[-1])
    truths = {name: np.broadcast_to(getattr(true, name)[last], count) for name in QUANTITIES}
    for at in np.flatnonzero(np.broadcast_to(fit.status, count) != Status.FAILED):
        own, truth = data_of_one(data, int(at)), {name: truths[name][at] for name in truths}
        levels = _by_profile(method, own, truth) if settings.profile else {}
        if settings.bootstrap:
            name = f"{source}.{draws.replicates[at]}"
            levels |= _by_bootstrap(method, own, truth, settings.bootstrap, draws.seed, name)
        for name, level in levels.items():
            found[name][at] = level
        if settings.influence:
            slope = _greatest_slope(method, own, settings.influence, settings.peels)
            found["greatest_slope"][at] = slope
        if settings.bounding:
            multiplier = _multiplier(method, own, settings.bounding, settings.peels)
            found["bounding_multiplier"][at] = multiplier
    return found


def _greatest_slope(method: Method, data: Data, asked: InfluenceSettings, peels: int) -> float:
    """NaN if any refit fails, since a sum over fewer cells would pass for less influence."""

    def measure(fits: Sequence[Estimate]) -> Array:
        name = asked.of.removeprefix("rho_")
        return rho_of(fits, name) if asked.of_rho else getattr(fits[0], name)[-1]

    try:
        found, cells = slopes(method, data, asked.on, measure, peels * asked.of_rho)
    except SettingError:
        # This replicate has no values to perturb, which must not stop the others.
        return np.nan
    return float(np.sqrt(np.sum(found[cells] ** 2)))


def _multiplier(method: Method, data: Data, asked: BoundingSettings, peels: int) -> float:
    correction = Correction(asked.on, asked.period, [index.name for index in data.indices])
    return bound(method, data, correction, asked.of, peels).multiplier


def _in_last_year(fit: Estimate) -> Array:
    return np.stack([getattr(fit, name)[-1] for name in QUANTITIES])


def _by_profile(method: Method, data: Data, truth: Mapping[str, float]) -> dict[str, float]:
    return {
        level_name(name, "profile"): each.level_to_hold(truth[name])
        for name, each in zip(QUANTITIES, profiles(method, data, _in_last_year), strict=True)
    }


def _by_bootstrap(
    method: Method, data: Data, truth: Mapping[str, float], samples: int, seed: int, source: str
) -> dict[str, float]:
    fit = method.fit(data, True)
    bootstrap = Bootstrap(method, data, fit, seed, source)
    drawn = {
        errors: np.hstack([_in_last_year(each) for each in bootstrap.refits(errors, samples)])
        for errors in ERRORS
    }
    levels = {}
    for interval, (errors, corrected) in BOOTSTRAP_INTERVALS.items():
        for name, values in zip(QUANTITIES, drawn[errors], strict=True):
            spread = Distribution(getattr(fit, name)[-1, 0], values)
            levels[level_name(name, interval)] = spread.level_to_hold(truth[name], corrected)
    return levels
