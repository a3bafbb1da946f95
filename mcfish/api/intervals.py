"""`bootstrap` and `profile`: confidence intervals for a fit to a real stock."""

from typing import Any

import numpy as np
import xarray as xr

from mcfish.api.arguments import confidence, one_of, whole
from mcfish.api.diagnosed import Fitted, described
from mcfish.api.fitting import StockLike
from mcfish.core.records import Array, Status
from mcfish.diagnosis.bootstrap import ERRORS, FEWEST_SAMPLES, Bootstrap, Distribution
from mcfish.diagnosis.confounding import confounded, correlations, log_parameters
from mcfish.diagnosis.observations import require_log_residuals
from mcfish.diagnosis.profile import case_weights, profiles
from mcfish.diagnosis.settings import MOST_SAMPLES
from mcfish.errors import FitWarning, InputError, warn

_LIMITS = ["lower", "upper"]
_INTERVALS = {"percentile": False, "bias_corrected": True}


def bootstrap(
    stock: StockLike,
    method: str = "xsa",
    *,
    samples: int = 1000,
    errors: str = "residual",
    level: float = 0.9,
    seed: int = 1,
    **settings: Any,
) -> xr.Dataset:
    """Refit to fitted values with new errors: "residual" resamples, "parametric" draws lognormals.

    Gives `ssb`, `fbar` and `recruits` by year, and of each its `_samples` and its `_limits` by
    `interval`, "percentile" or "bias_corrected"; the `status` of each sample; and the `correlation`
    and `log_sd` of the main parameters, with a `FitWarning` if they show over-parameterisation.
    """
    return bootstrap_of(Fitted.read(stock, method, settings), samples, errors, level, seed)


def bootstrap_of(fitted: Fitted, samples: int, errors: Any, level: float, seed: int) -> xr.Dataset:
    samples, level = whole("samples", samples, FEWEST_SAMPLES, MOST_SAMPLES), confidence(level)
    seed, errors = whole("seed", seed, 0, 2**63 - 1), one_of("errors", errors, ERRORS)
    require_log_residuals(fitted.method, "method")
    source = Bootstrap(fitted.method, fitted.data, fitted.fit, seed, "bootstrap")
    batches: list[dict[str, Any]] = [
        {name: getattr(fit, name) for name in (*fitted.quantities, "status")}
        | log_parameters(fitted.data, fit)
        for fit in source.refits(errors, samples, True)
    ]
    drawn = {name: np.concatenate([each[name] for each in batches], -1) for name in batches[0]}
    status = drawn.pop("status")
    found: dict[str, xr.Variable] = {}
    for name in fitted.quantities:
        found |= _intervals(name, getattr(fitted.fit, name)[:, 0], drawn.pop(name), level)
    for code in (Status.ITERATION_LIMIT, Status.ON_BOUND, Status.FAILED):
        if count := np.sum(status == code):
            fate = "left out" if code == Status.FAILED else "kept"
            ending = code.name.lower()
            warn(
                f"{count} of {samples} refits have the status {ending}; they are {fate}", FitWarning
            )
    names, correlation, log_sd = correlations(drawn)
    if pairs := confounded(names, correlation, log_sd):
        warn(
            "the model looks over-parameterised, so no interval is reliable; "
            f"these are poorly determined and closely correlated: {pairs}",
            FitWarning,
        )
    pair = "parameter", "other_parameter"
    found["status"] = described(("sample",), status, "how the refit ended")
    found["correlation"] = described(pair, correlation, "correlation of the logarithms")
    found["log_sd"] = described(pair[:1], log_sd, "half the middle 68% of the logarithm")
    return fitted.dataset(found, errors=errors, level=level, seed=seed).assign_coords(
        {"interval": [*_INTERVALS], "limit": _LIMITS, "sample": np.arange(samples)}
        | dict.fromkeys(pair, np.array(names, dtype=object))
    )


def _intervals(name: str, estimates: Array, samples: Array, level: float) -> dict[str, xr.Variable]:
    by_year = [Distribution(*each) for each in zip(estimates, samples, strict=True)]
    limits = [[each.limits(level, way) for each in by_year] for way in _INTERVALS.values()]
    return {
        name: described(("year",), estimates, f"estimated {name}"),
        f"{name}_samples": described(("sample", "year"), samples.T, f"{name} of each refit"),
        f"{name}_limits": described(
            ("interval", "year", "limit"), np.array(limits), f"{100 * level:g}% limits of {name}"
        ),
    }


def profile(
    stock: StockLike,
    method: str = "sca",
    *,
    of: str = "ssb",
    year: int | None = None,
    level: float = 0.9,
    **settings: Any,
) -> xr.Dataset:
    """The profile likelihood of "ssb", "fbar" or "recruits" in a year, by default the last.

    Gives the `estimate`; its `limits`, which are NaN where the profile stays too flat; and along
    `value` the `deviance`, which is the rise in the sum of squares over the residual variance.
    """
    return profile_of(Fitted.read(stock, method, settings), of, year, level)


def profile_of(fitted: Fitted, of: str, year: int | None, level: float) -> xr.Dataset:
    one_of("of", of, fitted.quantities)
    at, level = fitted.position_of(year), confidence(level)
    case_weights(fitted.method, fitted.data, "method")
    what = f"{of} in {fitted.fit.years[at]}"
    (found,) = profiles(fitted.method, fitted.data, lambda fit: getattr(fit, of)[at][None])
    if not found.values.size:
        raise InputError(f"{what} has no profile: the data leave it unknown, or are fitted exactly")
    limits = found.limits(level)
    for side in np.array(_LIMITS)[np.isnan(limits)]:
        warn(f"the profile gives {what} no {side} limit: is it over-parameterised?", FitWarning)
    variables = {
        "estimate": described((), getattr(fitted.fit, of)[at, 0], f"estimated {what}"),
        "limits": described(("limit",), limits, f"{100 * level:g}% limits of {what}"),
        "deviance": described(("value",), found.roots**2, "rise in sum of squares over variance"),
        "value": described(("value",), found.values, what),
        "freedom": described((), int(found.freedom), "residual degrees of freedom"),
    }
    result = fitted.dataset(variables, of=of, year=fitted.fit.years[at], level=level)
    return result.assign_coords(limit=_LIMITS)
