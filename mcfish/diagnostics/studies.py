"""The `[diagnostics]` table of a study, and its results over a block of replicates."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from mcfish.assessment.registry import Method
from mcfish.core.records import QUANTITIES, Array, Data, Estimate, Status
from mcfish.core.replicates import data_of_one
from mcfish.core.settings import SettingError, Settings, Span, under_key
from mcfish.core.variables import level_name
from mcfish.diagnostics.cases import require_log_residuals
from mcfish.diagnostics.intervals import (
    ERRORS,
    FEWEST_SAMPLES,
    MOST_SAMPLES,
    Bootstrap,
    Distribution,
    case_weights,
    profiles,
)
from mcfish.diagnostics.peels import (
    TRIALS,
    Correction,
    bound,
    check_peels,
    check_period,
    peels_from,
    rho_of,
)
from mcfish.diagnostics.sensitivity import check_input, slopes
from mcfish.numerics.random import Draws

BOOTSTRAP_INTERVALS = {
    f"{errors}_{way}": (errors, way == "bias_corrected")
    for errors in ERRORS
    for way in ("percentile", "bias_corrected")
}
"""By name: the kind of errors, and whether bias is corrected."""


class InfluenceSettings(Settings):
    on: Literal["catch", "m", "index", "weight"] = "catch"
    of: Literal["ssb", "fbar", "recruits", "rho_ssb", "rho_fbar", "rho_recruits"] = "ssb"

    @property
    def of_rho(self) -> bool:
        return self.of not in QUANTITIES


class BoundingSettings(Settings):
    on: Literal["catch", "m", "catchability"]
    period: Span
    of: Literal["ssb", "fbar", "recruits"] = "ssb"


class DiagnosticSettings(Settings):
    peels: int = Field(0, ge=0, le=1000)
    bootstrap: int = Field(0, ge=0, le=MOST_SAMPLES)
    """The samples of each kind of bootstrap."""
    profile: bool = False
    influence: InfluenceSettings | None = None
    bounding: BoundingSettings | None = None

    @model_validator(mode="after")
    def _enough_samples(self) -> "DiagnosticSettings":
        if 0 < self.bootstrap < FEWEST_SAMPLES:
            problem = f"should be 0 or at least {FEWEST_SAMPLES}, not {self.bootstrap}"
            raise SettingError("bootstrap", problem)
        return self

    @model_validator(mode="after")
    def _peels_for_rho(self) -> "DiagnosticSettings":
        if not self.peels and (self.bounding or (self.influence and self.influence.of_rho)):
            name = "bounding" if self.bounding else "influence"
            raise SettingError("peels", f"should be at least 1, since {name} uses rho")
        return self

    @property
    def intervals(self) -> list[str]:
        return [*(BOOTSTRAP_INTERVALS if self.bootstrap else ()), *["profile"] * self.profile]

    @property
    def outputs(self) -> list[str]:
        rhos = [f"rho_{name}" for name in QUANTITIES if self.peels]
        levels = [level_name(name, interval) for name in QUANTITIES for interval in self.intervals]
        others = {"greatest_slope": self.influence, "bounding_multiplier": self.bounding}
        return rhos + levels + [name for name, asked in others.items() if asked]

    def check(self, method: Method, data: Data) -> None:
        check_peels(method, data, self.peels)
        if self.bootstrap:
            require_log_residuals(method, "bootstrap")
        if self.profile:
            case_weights(method, data, "profile")
        if self.influence:
            with under_key("influence"):
                check_input(method, self.influence.on)
        if self.bounding:
            with under_key("bounding"):
                check_period(self.bounding.period, data)

    def refits(self, data: Data) -> int:
        """Roughly, for each replicate."""
        observations = data.catch_n.size + sum(index.values.size for index in data.indices)
        count = self.peels + len(ERRORS) * self.bootstrap + 2 * observations * self.profile
        if self.influence:
            count += 2 * observations * (1 + self.peels * self.influence.of_rho)
        return count + (TRIALS * (1 + self.peels) if self.bounding else 0)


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
        fits = peels_from(method, data, fit, settings.peels)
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
        errors: np.hstack([_in_last_year(refit) for refit in bootstrap.refits(errors, samples)])
        for errors in ERRORS
    }
    levels = {}
    for interval, (errors, corrected) in BOOTSTRAP_INTERVALS.items():
        for name, values in zip(QUANTITIES, drawn[errors], strict=True):
            spread = Distribution(getattr(fit, name)[-1, 0], values)
            levels[level_name(name, interval)] = spread.level_to_hold(truth[name], corrected)
    return levels
