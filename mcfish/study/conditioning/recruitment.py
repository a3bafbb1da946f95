"""Stock-recruit curves for the years after a fit, and afresh under each mixing assumption."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcfish.advice.points.stock_recruit import FITS, fit_curve
from mcfish.core.records import Array, Data, Estimate
from mcfish.core.replicates import estimate_of_one
from mcfish.core.settings import SettingError, describe, overlap
from mcfish.core.stock_recruit import StockRecruit
from mcfish.errors import InputWarning, warn
from mcfish.numerics.arrays import ratio
from mcfish.population.operating_model import simulate
from mcfish.study.conditioning.population import population_and_fleet
from mcfish.study.conditioning.settings import Conditioning
from mcfish.study.conditioning.tables import Schedules, rounded
from mcfish.study.document import Document, assign, laid_over
from mcfish.study.experiment import Experiment
from mcfish.study.scenario import Scenario

_FEWEST_PAIRS = 3
# A short series cannot tell more than this from a trend.
_MOST_CORRELATED = 0.9


def curve_keys(
    own: Document,
    years: range,
    ssb: Array,
    recruits: Array,
    write: Schedules,
    choices: Conditioning,
) -> Document | None:
    """The curve of the study's table `own`, fitted to each history's (year, history) series.

    None if there is no such curve.
    """
    model, lag = own.get("model", "constant"), own["lag"]
    rows = _rows_counted(years, lag, ssb[:, 0], recruits[:, 0], choices)
    with np.errstate(all="ignore"):
        if model in FITS:
            curve = fit_curve(model, ssb[rows - lag], recruits[rows])
            values = dict(zip(("alpha", "beta"), curve.parameters, strict=True))
        else:
            values = {"recruits": np.exp(np.log(recruits[rows]).mean(axis=0))}
            curve = StockRecruit("constant", (values["recruits"],))
        residuals = np.log(recruits[rows] / curve.recruits(ssb[rows - lag]))
    sound = np.isfinite(residuals).all(axis=0)
    if model not in (*FITS, "constant") or not sound[0]:
        return None
    squares = np.square(residuals).sum(axis=0)
    resampled = choices.residuals == "resampled" and not own.keys() & {"cv", "sigma"}
    if resampled:
        values["smoothing"] = _bandwidth(np.where(sound, residuals, 0.0))
    elif "cv" not in own:
        values["sigma"] = np.sqrt(squares / (len(rows) - len(values)))
    # A drawn history that has no such curve takes the fit's.
    keys = {
        key: write.single(f"curve.{key}", np.where(sound, each, each[0]))
        for key, each in values.items()
    }
    if resampled:
        errors = np.exp(np.where(sound, residuals, residuals[:, :1]))
        keys["errors"] = write.drawn("curve.errors", rounded(errors[:, 0]), errors[:, None])
    if choices.autocorrelation and "ar1" not in own:
        products = (residuals[1:] * residuals[:-1])[np.diff(rows) == 1].sum(axis=0)
        ar1 = ratio(products, squares, otherwise=0.0)[0]
        keys["ar1"] = round(float(np.clip(ar1, -_MOST_CORRELATED, _MOST_CORRELATED)), 4)
        # A last year class outside the periods is of another regime, and says nothing of the next.
        if (last := rows == write.until - years.start).any():
            error = np.exp(residuals[last][0])
            keys["last_error"] = write.single("curve.last_error", np.where(sound, error, error[0]))
    return keys


def _bandwidth(residuals: Array) -> Array:
    """Silverman's rule for a normal kernel, as in R's `density`."""
    low, high = np.quantile(residuals, [0.25, 0.75], axis=0)
    spread = np.minimum(residuals.std(axis=0, ddof=1), (high - low) / 1.34)
    return 0.9 * spread * len(residuals) ** -0.2


def _rows_counted(
    years: range, lag: int, ssb: Array, recruits: Array, choices: Conditioning
) -> Any:
    key = "conditioning", "recruit_periods"
    for span in choices.recruit_periods or ():
        if not overlap(span, years):
            problem = f"{describe(span)} is outside the fit's years, {describe(years)}"
            raise SettingError(key, problem)
    rows = [
        row
        for row in range(lag, len(years))
        if any(years[row] in span for span in choices.recruit_periods or [years])
        and ssb[row - lag] > 0
        and recruits[row] > 0
    ]
    if len(rows) < _FEWEST_PAIRS:
        raise SettingError(key, f"leaves fewer than {_FEWEST_PAIRS} year classes")
    return np.array(rows)


def warn_of_no_curve(model: str, stock: str) -> None:
    warn(f"no {model} curve could be fitted to {stock or 'the stock'}, so the study's stands")


# Units that mix have other recruits and SSB than the stocks that were assessed.


@dataclass(frozen=True)
class Assessed:
    """A real stock of a study."""

    fit: Estimate
    data: Data
    choices: Conditioning


def with_curves_of_units(study: Experiment, stocks: Mapping[str, Assessed]) -> Document:
    """The curves go into the named levels of a factor that sets the mixing, if there is one."""
    document, grid = study.document, study.grid
    for at, factor in enumerate(grid.factors):
        levels = document["grid"][factor.name]
        if any(key[0] == "mixing" for key in factor.keys) and "set" not in levels:
            for position, level in enumerate(levels):
                used = [i for i, each in enumerate(grid.scenarios) if each[at] == position]
                if used:
                    changes = laid_over(levels[level], _curves(study.scenario(used[0]), stocks))
                    document = assign(document, ("grid", factor.name, level), changes)
            return document
    scenario = study.scenario(0)
    mixes = scenario.operating.mixing.availability
    return laid_over(document, _curves(scenario, stocks)) if mixes else document


def _curves(scenario: Scenario, stocks: Mapping[str, Assessed]) -> Document:
    """Replay all the years that the fits share, which may run well past the study's history."""
    years = functools.reduce(overlap, (each.fit.years for each in stocks.values()))
    tables = {name: _as_fitted(each, years) for name, each in stocks.items()}
    replay = tables.get("") or {"stocks": tables}
    if tables.keys() == scenario.stocks.keys():
        replay = replay | {"mixing": scenario.operating.mixing.dump()}
    truths, changes = simulate(Experiment(replay).scenario(0).operating, None), Document()
    for name, each in stocks.items():
        population, truth = scenario.stocks[name].population, truths[name]
        own = population.recruitment.dump() | {"lag": population.lag}
        write = Schedules(name, years, years, population.recruitment.known_until or years[-1])
        keys = curve_keys(own, years, truth.ssb, truth.n[:, 0], write, each.choices)
        if keys is None:
            warn_of_no_curve(population.recruitment.model, name)
            continue
        table = {"population": {"recruitment": keys}}
        changes = laid_over(changes, {"stocks": {name: table}} if name else table)
    return changes


def _as_fitted(stock: Assessed, years: range) -> Document:
    fit = estimate_of_one(stock.fit, 0)
    # Its gaps have been reported already.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        population, fleet = population_and_fleet(
            fit, stock.data, Schedules("", fit.years, years, years[-1]), stock.choices
        )
    own = population["recruitment"]
    population["recruitment"] = {"known": own["recruits"], "known_until": years[-1]} | own
    return {
        "population": population,
        "fleets": {"catch": fleet},
        "assessment": {"method": "perfect"},
    }
