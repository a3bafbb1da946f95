"""`forecast`: the short-term and medium-term forecasts of a real stock."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import numpy as np
import xarray as xr

from mcfish.advice.exploitation import CLOSED_F, current_f
from mcfish.advice.forecast.projection import (
    SHORT_TERM_YEARS,
    ForecastSettings,
    Projection,
    StockForecast,
    at_multiple,
    taking,
)
from mcfish.advice.forecast.weights import WeightRule, hindcast
from mcfish.advice.points.reference_points import fixed_value
from mcfish.advice.points.settings import PointSettings
from mcfish.assessment.registry import Method
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.replicates import joined
from mcfish.core.settings import SettingError, parse, plain, under_key
from mcfish.diagnostics.cases import require_log_residuals
from mcfish.diagnostics.intervals import Bootstrap
from mcfish.errors import FitWarning, InputError, warn
from mcfish.fits import Fit, StockLike, apart_from_points, as_stock, described, stock_and_settings
from mcfish.numerics.random import Draws
from mcfish.reporting.forecast import save_forecast
from mcfish.stats.formatting import figure

PERCENTILES = (5, 25, 50, 75, 95)
_FAR_ABOVE = 1.2
_WEIGHT_RULES = get_args(WeightRule)
Variables = dict[str, xr.Variable]


def forecast(
    stock: StockLike,
    method: str = "xsa",
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Fit a real stock, and give its catch options and medium-term projections.

    The year after the data is the intermediate year, and the next is the TAC year.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    method : str, default "xsa"
        The assessment method: "xsa", "sca", "ica", "tsa", "sam", "csa", "production", or one marked
        with `mcfish.estimator`.
    options : mapping, optional
        The forecast's own settings:

        - `intermediate_catch`: the catch of the intermediate year. By default that year has
          current F.
        - `multipliers`: of current F, from the TAC year on. By default 0 to 1.5 in steps of
          0.25.
        - `catches`: further options for the TAC year.
        - `b_lim`, `f_lim`: the limits for the risks, as numbers or reference points. By default
          "bloss" and current F.
        - `predict_years`: the length of the medium term, by default 10.
        - `stock_recruit`: "best" (the default), "constant", "beverton_holt", "ricker",
          "segmented" or "shepherd".
        - `recruit_periods`: spans of the years whose recruits the curve is fitted to, such as
          ``[(1998, 2014)]``; by default all.
        - `residuals`: how recruitment varies, "bootstrap" (the default), "arma" or "none".
        - `start`: starting states from a "bootstrap" of the fit (the default), or from the
          "fit" itself, which "tsa" needs.
        - `replicates`, `seed`: by default 1000 and 1.
        - `average_years`, `weights`, `recruits`, `recruit_years`, `replace_recruits`, `max_f`:
          as in a study's `[advice]`.
    **settings
        The method's settings, as for `mcfish.assess`, such as ``qage=6`` or
        ``fbar_ages=[3, 7]``. `reference_points` among them can give `b_lim` and `f_lim`.

    Returns
    -------
    xarray.Dataset
        The short term, the medium term, and what they rest on:

        - `option_multiplier`, `option_fbar`, `option_catch`, `option_ssb`: the TAC year, by
          `option`, with the multipliers first and then the catches; and `option_next_ssb`, the
          SSB a year later.
        - `option_f_risk`, `option_ssb_risk`: the chances that the option's catch takes F above
          `f_lim`, and the next SSB below `b_lim`.
        - `intermediate_fbar`, `intermediate_catch`, `intermediate_ssb`.
        - `ssb`, `catch`, `fbar`, `recruits`: projections by `multiplier`, `year` and
          `percentile`, from as many usable `replicates`.
        - `ssb_risk`, `ssb_risk_se`: the chance of SSB below `b_lim` and its Monte Carlo
          standard error, by `multiplier` and `year`.
        - `curve_alpha`, `curve_aicc` and the like: the stock-recruit fits, by `curve`.
        - `weight_error`, with ages: the error in past catches from forecasting their weights,
          by `weights` and `data_year`.

        The attributes `b_lim`, `f_lim` and `stock_recruit` say what was used, and
        `risk_leaves_out` names the errors that the risks do not cover.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> options = {"multipliers": [0, 0.5, 1], "replicates": 100}
    >>> ahead = mcfish.forecast(cod, "xsa", options, qage=6, maxit=300)
    >>> (ahead["option_catch"] / 1000).values.round(1).tolist()
    [0.0, 22.4, 39.6]
    >>> ahead["ssb"].dims
    ('multiplier', 'year', 'percentile')
    """
    own, points = apart_from_points(settings)
    stock, assessment = stock_and_settings(stock, method, own)
    with under_key("forecast"):
        chosen = parse(ForecastSettings, plain(options or {}))
    fitted = Fit.of(stock, assessment)
    estimator = fitted.method.estimator
    if estimator.draw and not estimator.log_residuals and "start" not in chosen.model_fields_set:
        chosen = chosen.model_copy(update={"start": "draws"})
    chosen = _with_limits_of(points, chosen, fitted.estimate)
    record = {"assessment": assessment.dump(), "forecast": chosen.dump()}
    data, fit = fitted.data, fitted.estimate
    with np.errstate(all="ignore"):
        with under_key("forecast"):
            limits = _limits(fit, chosen)
            ahead = StockForecast(fit, _starts(data, assessment, fit, chosen), chosen)
        _warn_of_unmet(ahead, chosen)
        variables = _short_term(ahead, chosen, limits) | _medium_term(ahead, chosen, limits[0])
        variables |= _curves(ahead) | _weights(data, chosen)
    if not np.isfinite(variables["option_catch"].values).all():
        raise InputError(f"{stock.name}: the last years lack numbers or weights to forecast from")
    _warn_of_unseen_ssb(fit, ahead, variables["ssb"].values, chosen)
    labels: dict[str, Any] = {
        "year": ahead.years,
        "multiplier": chosen.multipliers,
        "percentile": PERCENTILES,
        "curve": [*ahead.candidates],
        "data_year": data.years,
        "weights": _WEIGHT_RULES,
    }
    result = xr.Dataset(variables)
    return result.assign_coords(
        {dim: list(each) for dim, each in labels.items() if dim in result.dims}
    ).assign_attrs(
        fitted.provenance,
        settings=json.dumps(record),
        b_lim=limits[0],
        f_lim=limits[1],
        stock_recruit=ahead.model or "",
        risk_leaves_out="; ".join(_left_out(fit, chosen)),
    )


def write_forecast(
    stock: StockLike,
    folder: str | os.PathLike[str],
    /,
    method: str = "xsa",
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Forecast a real stock, and write the tables, as `mcfish forecast -o` does.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    folder : str or path
        Gets CSV files and `forecast.toml`, in place of an earlier forecast's.
    method : str, default "xsa"
        The assessment method, as for `mcfish.forecast`.
    options : mapping, optional
        The forecast's own settings, as for `mcfish.forecast`.
    **settings
        The method's settings, as for `mcfish.assess`.

    Returns
    -------
    xarray.Dataset
        What `mcfish.forecast` gives.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import pathlib
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> ahead = mcfish.write_forecast(cod, "cod", "xsa", {"replicates": 100}, maxit=300)
    >>> pathlib.Path("cod/options.csv").exists()
    True
    """
    read = as_stock(stock)
    result = forecast(read, method, options, **settings)
    save_forecast(result, read, Path(folder))
    return result


def _starts(
    data: Data, assessment: AssessmentSettings, fit: Estimate, chosen: ForecastSettings
) -> Estimate:
    if chosen.start == "fit":
        return fit
    method = Method(assessment)
    if chosen.start == "draws":
        draw, count = method.estimator.draw, method.estimator.count_parameters
        if draw is None or count is None:
            raise SettingError("start", f"{method.name} has no covariance to draw from")
        draws = Draws(chosen.seed, range(chosen.replicates))
        normals = draws.normal("forecast start", range(1), range(count(data, assessment)))
        return draw(data, assessment, fit, normals[0])
    require_log_residuals(method, "start")
    bootstrap = Bootstrap(method, data, fit, chosen.seed, "forecast")
    starts = joined(list(bootstrap.refits("residual", chosen.replicates)))
    if failed := np.count_nonzero(starts.status == Status.FAILED):
        warn(
            f"{failed:,} of {chosen.replicates:,} bootstrap fits failed, and the risks and "
            "percentiles leave them out",
            FitWarning,
        )
    return starts


def _left_out(fit: Estimate, chosen: ForecastSettings) -> list[str]:
    """The errors that the risks and percentiles do not cover."""
    by_age = fit.structure != "biomass"
    omitted = {
        "error in the assessment": chosen.start == "fit",
        "variation in recruitment": by_age and chosen.residuals == "none",
        "process error in survival": fit.process_sigma is not None,
        "variation in production": not by_age,
        "error in weights, maturity, M and the stock-recruit curve": by_age,
        "bias from faults in the data": True,
    }
    return [what for what, left_out in omitted.items() if left_out]


def _warn_of_unmet(ahead: StockForecast, chosen: ForecastSettings) -> None:
    """A catch in the wrong unit looks just like one that the stock cannot give."""
    first, second = ahead.years[:2]
    usual = ahead.short_term(at_multiple(1))
    asked = [("intermediate_catch", chosen.intermediate_catch, first, usual.catch[0, 0])]
    for catch in chosen.catches:
        taken = ahead.short_term(taking(catch, chosen.max_f)).catch[1, 0]
        asked.append(("catches", catch, second, taken))
    for key, wanted, year, taken in asked:
        if wanted and taken < wanted * (1 - 1e-6):
            warn(
                f"forecast.{key}: {figure(wanted)} cannot be taken in {year}, so F is at max_f, "
                f"{chosen.max_f:g}, and the catch is {figure(taken)}; check its unit"
            )
    if usual.fbar[1, 0] < CLOSED_F:
        warn(
            "current F is zero, and so is every multiple of it; give options with "
            "forecast.catches, or raise forecast.average_years to reach the years that were fished"
        )


def _with_limits_of(
    points: PointSettings, chosen: ForecastSettings, fit: Estimate
) -> ForecastSettings:
    """With the limits that were given as reference points, unless it has its own."""
    given = ({"b_lim", "f_lim"} & points.model_fields_set) - chosen.model_fields_set
    with under_key("reference_points"), np.errstate(all="ignore"):
        found = {key: fixed_value(key, getattr(points, key), fit, points) for key in sorted(given)}
    return parse(ForecastSettings, chosen.dump() | found) if found else chosen


def _warn_of_unseen_ssb(
    fit: Estimate, ahead: StockForecast, ssb: Array, chosen: ForecastSettings
) -> None:
    """`ssb` is (multiplier, year, percentile). A much lower F is expected to give a new record."""
    at = int(np.abs(np.subtract(chosen.multipliers, 1)).argmin())
    median, highest = ssb[at, -1, PERCENTILES.index(50)], np.nanmax(fit.ssb)
    if median > _FAR_ABOVE * highest and abs(chosen.multipliers[at] - 1) <= 0.25:
        remedy = ". If recruitment has changed, choose its years with forecast.recruit_periods"
        warn(
            f"at {chosen.multipliers[at]:g} times current F, median SSB reaches {figure(median)} "
            f"in {ahead.years[-1]}, which is {median / highest:.1f} times the highest in the fit; "
            f"the data say nothing of a stock so large{remedy if ahead.model else ''}"
        )


def _limits(fit: Estimate, chosen: ForecastSettings) -> tuple[float, float]:
    """Those of the fit itself, so that every replicate is held to the same."""
    settings = PointSettings(average_years=chosen.average_years)
    b_lim = fixed_value("b_lim", chosen.b_lim, fit, settings)
    if chosen.f_lim is None:
        return b_lim, current_f(fit, chosen.average_years).item()
    return b_lim, fixed_value("f_lim", chosen.f_lim, fit, settings)


def _share(values: Array, condition: Any) -> Array:
    """Among the replicates that have a value: a bootstrapped fit can fail."""
    return np.asarray(np.sum(condition, axis=-1) / np.isfinite(values).sum(axis=-1))


def _short_term(
    ahead: StockForecast, chosen: ForecastSettings, limits: tuple[float, float]
) -> Variables:
    """An option is a catch. Its risks are those of taking that catch from each replicate."""
    targets = [
        *map(at_multiple, chosen.multipliers),
        *(taking(c, chosen.max_f) for c in chosen.catches),
    ]
    options = [ahead.short_term(target) for target in targets]
    risky = [
        ahead.stochastic(taking(option.catch[1, 0], chosen.max_f), SHORT_TERM_YEARS)
        for option in options
    ]
    first, current = options[0], ahead.short_term(at_multiple(1)).fbar[1, 0]
    of_catches = [option.fbar[1, 0] / current for option in options[len(chosen.multipliers) :]]
    columns = {
        "multiplier": ([*chosen.multipliers, *of_catches], "F over current F"),
        "fbar": ([option.fbar[1, 0] for option in options], "mean F in the TAC year"),
        "catch": ([option.catch[1, 0] for option in options], "catch in the TAC year"),
        "ssb": ([option.ssb[1, 0] for option in options], "SSB in the TAC year"),
        "next_ssb": ([option.ssb[2, 0] for option in options], "SSB in the year after"),
        "f_risk": (
            [_share(r.fbar[1], r.fbar[1] > limits[1] * (1 + 1e-9)) for r in risky],
            "chance of F above f_lim",
        ),
        "ssb_risk": (
            [_share(r.ssb[2], r.ssb[2] < limits[0]) for r in risky],
            "chance of next SSB below b_lim",
        ),
    }
    variables: Variables = {
        f"option_{name}": described(("option",), np.array(values), text)
        for name, (values, text) in columns.items()
    }
    for name in ("fbar", "catch", "ssb"):
        variables[f"intermediate_{name}"] = described(
            (), getattr(first, name)[0, 0], f"{name} in the intermediate year"
        )
    return variables


def _medium_term(ahead: StockForecast, chosen: ForecastSettings, b_lim: float) -> Variables:
    def percentiles(run: Projection, name: str) -> Array:
        values = getattr(run, name)
        known = values[:, np.isfinite(values).all(axis=0)]
        return (
            np.percentile(known, PERCENTILES, axis=1).T
            if known.size
            else np.full((len(values), len(PERCENTILES)), np.nan)
        )

    names, found, risks = ("ssb", "catch", "fbar", "recruits"), [], []
    for multiplier in chosen.multipliers:
        run = ahead.stochastic(at_multiple(multiplier), chosen.predict_years)
        found.append([percentiles(run, name) for name in names])
        risks.append(_share(run.ssb, run.ssb < b_lim))
    dims, count = ("multiplier", "year"), np.isfinite(run.ssb[-1]).sum()
    variables: Variables = {
        name: described((*dims, "percentile"), np.array(found)[:, at], f"projected {name}")
        for at, name in enumerate(names)
    }
    risk = np.array(risks)
    return variables | {
        "ssb_risk": described(dims, risk, "chance of SSB below b_lim"),
        "ssb_risk_se": described(
            dims, np.sqrt(risk * (1 - risk) / count), "its Monte Carlo standard error"
        ),
        "replicates": described((), count, "replicates with a usable starting state"),
    }


def _curves(ahead: StockForecast) -> Variables:
    candidates = ahead.candidates.values()
    if not candidates:
        return {}
    parameters = np.array(
        [[*(p.item() for p in c.curve.parameters), np.nan, np.nan][:3] for c in candidates]
    )
    columns = {
        **dict(zip(("alpha", "beta", "gamma"), parameters.T, strict=True)),
        "sigma": [np.sqrt(np.mean(candidate.residuals**2)) for candidate in candidates],
        "aicc": [candidate.aicc for candidate in candidates],
        "instability": [candidate.instability for candidate in candidates],
    }
    return {
        f"curve_{name}": described(("curve",), np.array(each), f"{name} of the curve")
        for name, each in columns.items()
    }


def _weights(data: Data, chosen: ForecastSettings) -> Variables:
    if data.structure != "age":
        return {}
    errors = [
        hindcast(data.catch_n, data.biology.catch_wt, chosen.average_years, rule, data.plus_group)
        for rule in _WEIGHT_RULES
    ]
    about = "relative error in catch from weights forecast two years before"
    return {"weight_error": described(("weights", "data_year"), np.array(errors)[..., 0], about)}
