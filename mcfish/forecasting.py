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
from mcfish.advice.forecast.scenarios import B_POINTS, F_POINTS, at_f, scenarios
from mcfish.advice.forecast.weights import WeightRule, hindcast
from mcfish.advice.forecast.year import Forecast
from mcfish.advice.points.ices import EqSimSettings
from mcfish.advice.points.reference_points import fixed_value
from mcfish.advice.points.settings import THRESHOLDS, PointSettings
from mcfish.assessment.registry import Method
from mcfish.assessment.settings import AssessmentSettings
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.replicates import joined
from mcfish.core.settings import SettingError, parse, plain, under_key
from mcfish.diagnostics.cases import require_log_residuals
from mcfish.diagnostics.intervals import Bootstrap
from mcfish.errors import FitWarning, InputError, warn
from mcfish.fit_points import points_of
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
        - `fmsy`, `fmsy_lower`, `fmsy_upper`, `f_pa`, `b_pa`, `msy_btrigger`: the agreed points,
          for ICES's table. Without `fmsy` they are simulated, as by `mcfish.reference_points`.
        - `last_tac`: what a change in the TAC is measured from, by default the intermediate catch.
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
        ``fbar_ages=[3, 7]``. `reference_points` among them can give `b_lim`, `f_lim`,
        `b_pa` and `f_pa`.

    Returns
    -------
    xarray.Dataset
        The short term, the medium term, and what they rest on:

        - `option_multiplier`, `option_fbar`, `option_catch`, `option_ssb`: the TAC year, by
          `option`, with the multipliers first and then the catches; and `option_next_ssb`, the
          SSB a year later.
        - `option_f_risk`, `option_ssb_risk`: the chances that the option's catch takes F above
          `f_lim`, and the next SSB below `b_lim`.
        - `advice_fbar`, `advice_catch`, `advice_landings`, `advice_discards`, `advice_ssb`,
          `advice_next_ssb`, `advice_ssb_change`, `advice_tac_change`, `advice_ssb_risk`: ICES's
          table, by `basis`, such as "Advice rule" and "F = FMSY"; and `points`, those it rests on.
        - `advice_catch_n` by `basis` and `age`, and `advice_n` by `basis`, `short_year` and `age`.
        - `intermediate_fbar`, `intermediate_catch`, `intermediate_ssb`.
        - `ssb`, `catch`, `fbar`, `recruits`: projections by `multiplier`, `year` and
          `percentile`, from as many usable `replicates`.
        - `ssb_risk`, `ssb_risk_se`: the chance of SSB below `b_lim` and its Monte Carlo
          standard error, by `multiplier` and `year`.
        - `curve_alpha`, `curve_aicc` and the like: the stock-recruit fits, by `curve`.
        - `weight_error`, with ages: the error in past catches from forecasting their weights,
          by `weights` and `data_year`.

        The attributes `b_lim`, `f_lim` and `stock_recruit` say what was used, `points_from` where
        the points came from, and `risk_leaves_out` names the errors that the risks do not cover.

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
            raise InputError(
                f"{stock.name}: the last years lack numbers or weights to forecast from"
            )
        with under_key("forecast"):
            agreed, source = _advice_points(fitted, chosen, limits)
        variables |= _advice(fitted, ahead, chosen, agreed)
    _warn_of_unseen_ssb(fit, ahead, variables["ssb"].values, chosen)
    labels: dict[str, Any] = {
        "year": ahead.years,
        "multiplier": chosen.multipliers,
        "percentile": PERCENTILES,
        "curve": [*ahead.candidates],
        "data_year": data.years,
        "weights": _WEIGHT_RULES,
        "age": fit.ages,
        "short_year": ahead.years[:SHORT_TERM_YEARS],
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
        points_from=source,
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
    given = ({"b_lim", "f_lim", "b_pa", "f_pa"} & points.model_fields_set) - chosen.model_fields_set
    if "b_lim" in chosen.model_fields_set:
        points = points.model_copy(update={"b_lim": chosen.b_lim})
    with under_key("reference_points"):
        found = {key: fixed_value(key, getattr(points, key), fit, points) for key in sorted(given)}
    return chosen.model_copy(update=found)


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


def _advice_points(
    fit: Fit, chosen: ForecastSettings, limits: tuple[float, float]
) -> tuple[dict[str, float], str]:
    """Those of ICES's table that are known, and where they came from."""
    view, given = fit.estimate, {"b_lim": limits[0]} if "b_lim" in chosen.model_fields_set else {}
    for key in ("b_pa", "msy_btrigger", "f_pa", "f_lim", "fmsy", "fmsy_lower", "fmsy_upper"):
        if (point := getattr(chosen, key)) is None:
            continue
        if (
            key != "f_lim"
            and (base := getattr(point, "base", "")) in set(THRESHOLDS) - given.keys()
        ):
            raise SettingError(key, f"rests on {base}, which is not given; give a number")
        known = {name: value for name, value in given.items() if name in THRESHOLDS}
        settings = PointSettings(average_years=chosen.average_years).model_copy(update=known)
        given[key] = limits[1] if key == "f_lim" else fixed_value(key, point, view, settings)
    found: dict[str, float] = {}
    if "fmsy" in given:
        source = "The points are as given"
    elif view.production is not None:
        found = {"fmsy": view.production.fmsy.item(), "b_pa": view.production.bmsy.item() / 2}
        source = "FMSY is the fit's own, and Bpa half of its BMSY, unless given"
    else:
        found, source = _simulated_points(fit, chosen, given)
    points = {key: value for key, value in found.items() if np.isfinite(value)} | given
    if "b_lim" not in points:
        points["b_lim"], source = limits[0], f"{source}. Blim is taken to be the lowest SSB"
    if "b_pa" not in points:
        points["b_pa"], source = 1.4 * limits[0], f"{source}. Bpa is taken to be 1.4 Blim"
    if "msy_btrigger" not in points:
        points["msy_btrigger"], source = (
            points["b_pa"],
            f"{source}. MSY Btrigger is taken to be Bpa",
        )
    return points, f"{source}."


def _simulated_points(
    fit: Fit, chosen: ForecastSettings, given: dict[str, float]
) -> tuple[dict[str, float], str]:
    """A stock that cannot be simulated still has the rest of its forecast."""
    remedy = "Give the agreed ones as forecast.fmsy and so on"
    options: dict[str, Any] = {key: given[key] for key in B_POINTS if key in given}
    options |= {"replicates": int(np.clip(chosen.replicates, 10, 1000)), "seed": chosen.seed}
    options |= {"recruit_periods": chosen.dump().get("recruit_periods")}
    try:
        points = points_of(fit, parse(EqSimSettings, options))
    except InputError as error:
        return {}, f"There is no FMSY, as none could be simulated ({error}). {remedy}"
    cautions = "".join(f"; {line}" for line in points.attrs["cautions"].splitlines())
    source = (
        f"The points that were not given are simulated, as by mcfish points{cautions}. {remedy}"
    )
    return {key: points[key].item() for key in F_POINTS | B_POINTS}, source


def _advice(
    fit: Fit, ahead: StockForecast, chosen: ForecastSettings, points: dict[str, float]
) -> Variables:
    """A basis that cannot be met is NaN throughout."""
    rows = dict(scenarios(fit.data, fit.estimate, ahead, chosen, points))
    paths, met = (
        [at_f(ahead, np.nan_to_num(f)) for f in rows.values()],
        np.isfinite([*rows.values()]),
    )
    catch = np.array([path.catch[1, 0] for path in paths])
    ssb, next_ssb = np.array([path.ssb[1:, 0] for path in paths]).T
    risky = (
        ahead.stochastic(taking(taken, chosen.max_f), SHORT_TERM_YEARS).ssb[2] for taken in catch
    )
    before = paths[0].catch[0, 0] if chosen.tac_in_force is None else chosen.tac_in_force
    columns: dict[str, tuple[Any, str]] = {
        "fbar": ([*rows.values()], "mean F in the TAC year"),
        "catch": (catch, "catch in the TAC year"),
    }
    by_age: Variables = {}
    if fit.estimate.structure == "age":
        n, caught, weight = (np.array(part) for part in zip(*map(_at_age, paths), strict=True))
        discards = np.nansum(caught * weight * _discarded_share(fit, chosen.average_years), axis=1)
        columns |= {
            "landings": (catch - discards, "its landings"),
            "discards": (discards, "its discards"),
        }
        n[~met], caught[~met] = np.nan, np.nan
        by_age["advice_n"] = described(("basis", "short_year", "age"), n, "numbers on 1 January")
        by_age["advice_catch_n"] = described(
            ("basis", "age"), caught, "catch in numbers in the TAC year"
        )
    columns |= {
        "ssb": (ssb, "SSB in the TAC year"),
        "next_ssb": (next_ssb, "SSB in the year after"),
        "ssb_change": (next_ssb / ssb - 1, "the relative change between those"),
        "tac_change": (
            catch / (before or np.nan) - 1,
            "catch against the last TAC, or else the intermediate catch",
        ),
        "ssb_risk": (
            [_share(run, run < points["b_lim"]) for run in risky],
            "chance of next SSB below b_lim",
        ),
    }
    variables = {
        f"advice_{name}": described(("basis",), np.where(met, values, np.nan), text)
        for name, (values, text) in columns.items()
    }
    known = [key for key in F_POINTS | B_POINTS if key in points]
    return (
        variables
        | by_age
        | {
            "points": described(
                ("point",), [points[key] for key in known], "the reference points of the table"
            ),
            "basis": xr.Variable("basis", [*rows]),
            "point": xr.Variable("point", known),
        }
    )


def _at_age(path: Projection) -> tuple[Array, Array, Array]:
    """Numbers by year and age; and the TAC year's catch in numbers, with its weights."""
    years = [year for year in path.years if isinstance(year, Forecast)]
    n = np.array([year.n[:, 0] for year in years])
    return n, years[1].catch_n(path.fbar[1])[:, 0], years[1].pattern.biology.catch_wt[:, 0]


def _discarded_share(fit: Fit, years: int) -> Array:
    """(age,): by weight, as the mean over those of the last years that had a catch of that age."""
    tables = fit.catch_tables()
    landed, caught = (tables[f"{part}.n"] * tables[f"{part}.wt"] for part in ("landings", "catch"))
    landed = np.where(tables["landings.n"] == 0, 0, landed)
    shares = np.ma.masked_invalid(
        np.where(tables["discards.n"] == 0, 0 / caught, 1 - landed / caught)
    )
    return np.asarray(shares[-years:].mean(axis=0).filled(0).clip(0, 1))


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
