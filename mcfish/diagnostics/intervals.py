"""Confidence intervals, by bootstrap and by profile likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from scipy import special

from mcfish.assessment.registry import Method
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.settings import SettingError
from mcfish.diagnostics.cases import (
    batches,
    confidence,
    one_of,
    require_log_residuals,
    residual_grid,
    shifted,
    whole,
)
from mcfish.diagnostics.sensitivity import differences
from mcfish.errors import FitWarning, InputError, warn
from mcfish.fits import Fit, StockLike, described
from mcfish.numerics.arrays import exp, log, ratio
from mcfish.numerics.random import Draws

Errors = Literal["residual", "parametric"]
ERRORS: tuple[Errors, ...] = ("residual", "parametric")
FEWEST_SAMPLES = 20
MOST_SAMPLES = 100_000

_YEAR = 1
_PILOT_SAMPLES = 32
# Beyond this a series is fitted almost exactly, and its residuals say nothing of its errors.
_MOST_INFLATION = 3.0


def _mean(values: Array, axis: int | tuple[int, ...]) -> Array:
    count = np.sum(~np.isnan(values), axis, dtype=float, keepdims=True)
    return ratio(np.nansum(values, axis, keepdims=True), count, otherwise=0.0)


def _centred(residuals: Array) -> Array:
    return residuals - _mean(residuals, _YEAR)


class Bootstrap:
    """Of one fit with diagnostics. Each age of each index, and of the catch, has its own errors."""

    def __init__(self, method: Method, data: Data, fit: Estimate, seed: int, source: str) -> None:
        self._method, self._data, self._fit = method, data, fit
        self._seed, self._source = seed, source
        self._residuals = residual_grid(data, fit)
        self._pool = _centred(self._residuals)
        self._pool *= self._inflation()

    def _inflation(self) -> Array:
        """Residuals are smaller than the errors behind them, by as much as refits shrink them.

        Measuring that needs no count of parameters, which a method with shrinkage does not have.
        """
        data = self._rebuilt(self._errors("parametric", "pilot", range(_PILOT_SAMPLES)))
        left = _centred(residual_grid(data, self._method.fit(data, True)))
        share = ratio(_mean(self._pool**2, _YEAR), _mean(left**2, (_YEAR, -1)), otherwise=1.0)
        return np.clip(np.sqrt(share), 1, _MOST_INFLATION)

    def _errors(self, errors: Errors, purpose: str, samples: range) -> Array:
        draws, pool = Draws(self._seed, samples), self._pool
        draw = draws.normal if errors == "parametric" else draws.uniform
        years = range(self._data.years.start, self._data.years.stop + 1)
        names = [*(f"index.{index.name}" for index in self._data.indices), "catch"]
        drawn = np.stack(
            [draw(f"{self._source}.{purpose}.{name}", years, self._fit.ages) for name in names]
        )
        if errors == "parametric":
            return drawn * np.sqrt(_mean(pool**2, _YEAR))
        # Sorting puts the gaps last.
        chosen = drawn * np.sum(~np.isnan(pool), _YEAR, keepdims=True)
        return np.take_along_axis(np.sort(pool, _YEAR), chosen.astype(np.int64), _YEAR)

    def _rebuilt(self, errors: Array) -> Data:
        return shifted(self._method, self._data, errors - self._residuals)

    def refits(self, errors: Errors, samples: int, diagnostics: bool = False) -> Iterator[Estimate]:
        """In batches of samples."""
        for batch in batches(self._data, samples):
            yield self._method.fit(self._rebuilt(self._errors(errors, errors, batch)), diagnostics)


class Distribution:
    """The bootstrap values of one estimate. The i-th of n is at probability i / (n + 1)."""

    def __init__(self, estimate: float, samples: Array) -> None:
        self._sorted = np.sort(samples[np.isfinite(samples)])
        count = self._sorted.size
        self._usable = count >= FEWEST_SAMPLES and np.isfinite(estimate)
        self._places = np.arange(1, count + 1) / (count + 1)
        below = np.sum(self._sorted < estimate) + np.sum(self._sorted == estimate) / 2
        # Efron's z0. The halves keep it finite when all the samples are on one side.
        self._bias = special.ndtri((below + 0.5) / (count + 1))

    def limits(self, level: float, corrected: bool) -> Array:
        if not self._usable:
            return np.full(2, np.nan)
        z = special.ndtri((1 + level) / 2) * np.array([-1, 1]) + 2 * self._bias * corrected
        return np.interp(special.ndtr(z), self._places, self._sorted)

    def level_to_hold(self, value: float, corrected: bool) -> float:
        """The lowest level whose `limits` hold `value`; 1 if none do."""
        if not self._usable:
            return np.nan
        place = np.interp(value, self._sorted, self._places, left=0, right=1)
        return abs(2 * special.ndtr(special.ndtri(place) - 2 * self._bias * corrected) - 1)


# Signs of over-parameterisation in the refits of a bootstrap (ICES WGMG 2001, section 5.3.3).


# F and numbers are closely correlated whenever the catch is well known, which does no harm until
# both are also poorly determined.
_CORRELATION, _LOG_SD = 0.95, 0.5
_MOST_NAMED = 3


def log_parameters(data: Data, fit: Estimate) -> dict[str, Array]:
    """What every method estimates in one form or another, each as (replicate,)."""
    labels = {"age": [f" at age {age}" for age in fit.ages], "biomass": [""]}.get(
        fit.structure, [" of recruits", " of older fish"]
    )
    found = {f"fbar in {fit.years[-1]}": log(fit.fbar[-1])}
    # A plus group's survivors follow from the other estimates.
    for at, label in enumerate(labels[: -1 if fit.structure == "age" and fit.plus_group else None]):
        found[f"survivors{label}"] = log(fit.survivors[at])
    for at, index in enumerate(data.indices):
        if "q" in fit.statistics:
            found[f"q of {index.name}"] = log(fit.statistics["q"].values[at])
        elif fit.catchability.log_q is not None:
            by_age = fit.catchability.log_q.values[at]
            known = np.isfinite(by_age)
            with np.errstate(invalid="ignore"):
                found[f"q of {index.name}"] = np.where(known, by_age, 0).sum(0) / known.sum(0)
    return found


def correlations(samples: dict[str, Array]) -> tuple[list[str], Array, Array]:
    """The names, correlations and standard deviations of those parameters that vary."""
    kept = {name: each for name, each in samples.items() if np.isfinite(each).mean() > 0.5}
    table = np.array([*kept.values()]).reshape(len(kept), -1 if kept else 0)
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < 3:
        return [], np.empty((0, 0)), np.empty(0)
    # From the middle 68%, since one runaway refit would otherwise condemn a sound model.
    low, high = np.quantile(table, [0.1587, 0.8413], axis=1)
    sd = (high - low) / 2
    varies = sd > 1e-9
    names = [name for name, each in zip(kept, varies, strict=True) if each]
    matrix = np.atleast_2d(np.corrcoef(table[varies])) if names else np.empty((0, 0))
    return names, matrix, sd[varies]


def confounded(names: list[str], correlation: Array, log_sd: Array) -> str:
    """The pairs that the data can hardly tell apart, in words; empty if there are none."""
    loose = log_sd > _LOG_SD
    pairs = np.argwhere(np.triu(abs(correlation) >= _CORRELATION, 1) & loose & loose[:, None])
    worst = sorted(map(tuple, pairs), key=lambda pair: -abs(correlation[pair]))
    text = "; ".join(
        f"{names[i]} and {names[j]} ({correlation[i, j]:+.3f})" for i, j in worst[:_MOST_NAMED]
    )
    return text + (f"; {len(worst)} pairs in all" if len(worst) > _MOST_NAMED else "")


# Profile likelihoods of least-squares methods, from unconstrained refits.
#
# The best fit with ln g held at some value solves J'Wr = k grad(ln g), for some k. So does the free
# fit to data whose logarithms are tilted along W^-1 d(ln g)/d(ln observed). Each tilt therefore
# gives a point of the profile, once its sum of squares is taken against the real data.


# In standard errors, were the model linear. Thirty-three would take a third pack of lanes.
_TILTS = np.linspace(-4.5, 4.5, 31)


@dataclass(frozen=True)
class Profile:
    """Points in order of value. Empty if the fit cannot be profiled."""

    values: Array
    roots: Array
    """The signed root of the rise in the sum of squares over the residual variance."""
    freedom: float

    def limits(self, level: float) -> Array:
        """NaN on a side where the profile does not rise far enough."""
        if not self.values.size:
            return np.full(2, np.nan)
        t = special.stdtrit(self.freedom, (1 + level) / 2)
        return exp(np.interp([-t, t], self.roots, log(self.values), left=np.nan, right=np.nan))

    def level_to_hold(self, value: float) -> float:
        """The lowest level whose `limits` hold `value`, where an open side holds any."""
        if not self.values.size:
            return np.nan
        root = np.interp(log(value), log(self.values), self.roots)
        return float(2 * special.stdtr(self.freedom, abs(root)) - 1)


def case_weights(method: Method, data: Data, key: str) -> Array:
    if method.estimator.weights is None:
        raise SettingError(key, f"{method.name} has no sum of squares to profile; use a bootstrap")
    try:
        return method.estimator.weights(data, method.settings)
    except SettingError as error:
        raise SettingError(key, str(error)) from None


def profiles(method: Method, data: Data, measure: Callable[[Estimate], Array]) -> list[Profile]:
    """One for each row of the measure, which is (quantity, case) and positive."""
    method = method.finely()
    fit = method.fit(data, True)
    residuals, weights = residual_grid(data, fit)[..., 0], case_weights(method, data, "method")
    cells, estimates = ~np.isnan(residuals) & (weights > 0), measure(fit)[:, 0]
    nothing = Profile(np.empty(0), np.empty(0), np.nan)
    if not cells.any():
        return [nothing] * estimates.size

    def respond(steps: Array) -> Array:
        moved = shifted(method, data, steps)
        refit = method.fit(moved, True)
        own = np.where(steps != 0, residual_grid(moved, refit), 0).sum(axis=(0, 1, 2))
        return np.vstack([log(measure(refit)), own])

    *gradients, kept = differences(data, cells, respond)
    # The share of a step that stays in its own residual is 1 - leverage.
    w, freedom = weights[cells], np.round(kept.sum())
    least = np.sum(w * residuals[cells] ** 2)
    if not (freedom >= 1 and least > 0):
        return [nothing] * estimates.size
    variance, found = least / freedom, []
    for row, (estimate, gradient) in enumerate(zip(estimates, gradients, strict=True)):
        size = np.sum(gradient**2 / w)
        if not size > 0:
            found.append(nothing)
            continue
        tilts = np.zeros((*cells.shape, _TILTS.size))
        tilts[cells] = np.outer(gradient / w * np.sqrt(variance / size), _TILTS)
        moved = shifted(method, data, tilts)
        refit = method.fit(moved, True)
        squares = w[:, None] * (residual_grid(moved, refit) - tilts)[cells] ** 2
        rises = np.maximum(squares.sum(axis=0) - least, 0) / variance
        found.append(_ordered(estimate, measure(refit)[row], rises, freedom))
    return found


def _ordered(estimate: float, values: Array, rises: Array, freedom: float) -> Profile:
    """Every point bounds the profile from above, so one goes if a point further out is lower."""
    usable = np.isfinite(values) & np.isfinite(rises) & (values > 0)
    points = [(estimate, 0.0)]
    for side in (-1, 1):
        lowest, own = np.inf, usable & (side * (values - estimate) > 0)
        for at in np.argsort(-side * values[own]):
            if 0 < rises[own][at] < lowest:
                lowest = rises[own][at]
                points.append((values[own][at], side * np.sqrt(lowest)))
    ordered, roots = np.array(sorted(points)).T
    return Profile(ordered, roots, freedom)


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
    **settings: object,
) -> xr.Dataset:
    """Give confidence intervals from refits to the fitted values with new errors.

    Each age of each index has its own errors, as has each age of the catch where the method
    fits it. No interval allows for a wrong model.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    method : str, default "xsa"
        The assessment method, as for `mcfish.assess`, but not "tsa".
    samples : int, default 1000
        The number of refits, from 20 to 100,000.
    errors : {"residual", "parametric"}, default "residual"
        Whether to resample the residuals, or to draw lognormal errors of their size.
    level : float, default 0.9
        The confidence level, between 0 and 1.
    seed : int, default 1
        The seed of the new errors.
    **settings
        The method's settings, as for `mcfish.assess`, such as ``qage=6`` or
        ``fbar_ages=[3, 7]``.

    Returns
    -------
    xarray.Dataset
        A model of biomass has no recruits.

        - `ssb`, `fbar`, `recruits`: the estimates, by `year`.
        - `ssb_limits` and the like: by `interval` ("percentile" or "bias_corrected"), `year`
          and `limit` ("lower" or "upper").
        - `ssb_samples` and the like: the refits, by `sample` and `year`.
        - `status`: how each `sample` ended. Failed ones are left out of the limits.
        - `correlation`, `log_sd`: of the logarithms of the main parameters, along `parameter`
          and, for the first, `other_parameter`.

    Warns
    -----
    FitWarning
        If some refits do not converge, or the model looks over-parameterised.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> found = mcfish.diagnostics.bootstrap(cod, "xsa", samples=100, qage=6, maxit=300)
    >>> found["fbar_limits"].sel(interval="percentile", year=2020).values.round(2).tolist()
    [0.54, 0.59]
    """
    return bootstrap_of(Fit.read(stock, method, settings), samples, errors, level, seed)


def bootstrap_of(fitted: Fit, samples: int, errors: str, level: float, seed: int) -> xr.Dataset:
    samples, level = whole("samples", samples, FEWEST_SAMPLES, MOST_SAMPLES), confidence(level)
    seed, kind = whole("seed", seed, 0, 2**63 - 1), one_of("errors", errors, ERRORS)
    require_log_residuals(fitted.method, "method")
    source = Bootstrap(fitted.method, fitted.data, fitted.estimate, seed, "bootstrap")
    batches: list[dict[str, Array]] = [
        {name: getattr(fit, name) for name in (*fitted.quantities, "status")}
        | log_parameters(fitted.data, fit)
        for fit in source.refits(kind, samples, True)
    ]
    drawn = {name: np.concatenate([batch[name] for batch in batches], -1) for name in batches[0]}
    status = drawn.pop("status")
    found: dict[str, xr.Variable] = {}
    for name in fitted.quantities:
        found |= _intervals(name, getattr(fitted.estimate, name)[:, 0], drawn.pop(name), level)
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
    by_year = [Distribution(*pair) for pair in zip(estimates, samples, strict=True)]
    limits = [[spread.limits(level, way) for spread in by_year] for way in _INTERVALS.values()]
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
    **settings: object,
) -> xr.Dataset:
    """Give a confidence interval from the profile likelihood of one estimate.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    method : str, default "sca"
        A method that minimises a sum of squares over the observations: "sca"; "ica" with no
        index before the separable years and no stock-recruit term; "production" without a
        penalty; or "csa" with observation error only.
    of : {"ssb", "fbar", "recruits"}, default "ssb"
        The quantity to profile.
    year : int, optional
        Its year, by default the last.
    level : float, default 0.9
        The confidence level, between 0 and 1.
    **settings
        The method's settings, as for `mcfish.assess`, such as ``qage=6`` or
        ``fbar_ages=[3, 7]``.

    Returns
    -------
    xarray.Dataset
        - `estimate`: the best fit's value.
        - `limits`: along `limit`, "lower" and "upper". One is NaN, with a `FitWarning`, where
          the profile stays too flat.
        - `deviance`: along `value`, the rise in the sum of squares over the residual variance.
        - `freedom`: the residual degrees of freedom.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> found = mcfish.diagnostics.profile(cod, "sca", of="fbar")
    >>> round(float(found["estimate"]), 2)
    0.58
    >>> found["limits"].values.round(2).tolist()
    [0.56, 0.61]
    """
    return profile_of(Fit.read(stock, method, settings), of, year, level)


def profile_of(fitted: Fit, of: str, year: int | None, level: float) -> xr.Dataset:
    one_of("of", of, fitted.quantities)
    at, level = fitted.position_of(year), confidence(level)
    case_weights(fitted.method, fitted.data, "method")
    what = f"{of} in {fitted.estimate.years[at]}"
    (found,) = profiles(fitted.method, fitted.data, lambda fit: getattr(fit, of)[at][None])
    if not found.values.size:
        raise InputError(f"{what} has no profile: the data leave it unknown, or are fitted exactly")
    limits = found.limits(level)
    for side in np.array(_LIMITS)[np.isnan(limits)]:
        warn(f"the profile gives {what} no {side} limit: is it over-parameterised?", FitWarning)
    variables = {
        "estimate": described((), getattr(fitted.estimate, of)[at, 0], f"estimated {what}"),
        "limits": described(("limit",), limits, f"{100 * level:g}% limits of {what}"),
        "deviance": described(("value",), found.roots**2, "rise in sum of squares over variance"),
        "value": described(("value",), found.values, what),
        "freedom": described((), int(found.freedom), "residual degrees of freedom"),
    }
    result = fitted.dataset(variables, of=of, year=fitted.estimate.years[at], level=level)
    return result.assign_coords(limit=_LIMITS)
