"""`assess`: one fit of any registered method to a real stock."""

import json
import os
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mcfish.assessment.estimator import AssessmentSettings
from mcfish.assessment.real_data import require_complete_tables
from mcfish.assessment.registry import ESTIMATORS, parse_assessment
from mcfish.assessment.selection import select
from mcfish.core.records import Data, Estimate, Status
from mcfish.core.settings import describe, plain
from mcfish.errors import FitWarning, InputError, warn
from mcfish.formats import Stock, read_stock
from mcfish.version import __version__

# Stock files record no units, so results are in whatever units the tables use.
_NUMBERS, _WEIGHT, _RATE = "as catch numbers", "as catch numbers times stock weights", "year-1"
_QUANTITIES = {
    "n": (("year", "age"), "numbers on 1 January", _NUMBERS),
    "f": (("year", "age"), "fishing mortality", _RATE),
    "ssb": (("year",), "spawning stock biomass", _WEIGHT),
    "biomass": (("year",), "total biomass on 1 January", _WEIGHT),
    "fbar": (("year",), "mean fishing mortality", _RATE),
    "recruits": (("year",), "numbers at the first age", _NUMBERS),
    "survivors": (("age",), "survivors of each age at the end of the last year", _NUMBERS),
}


def assess(
    stock: Stock | str | os.PathLike[str], method: str = "xsa", **settings: Any
) -> xr.Dataset:
    """Fit `method` to a stock, or to the files that `read_stock` finds at a path.

    The keywords are the method's settings, as in the `[assessment]` table of a study. A fit
    that stops unconverged is returned with a `FitWarning`; one that fails raises `InputError`.
    """
    parsed = parse_assessment({"method": method, **plain(settings)})
    if isinstance(stock, str | os.PathLike):
        stock = read_stock(stock)
    if not isinstance(stock, Stock):
        raise InputError(f"the stock should be a Stock or a path, not {type(stock).__name__}")
    return fit_dataset(stock, parsed)


def fit_stock(
    stock: Stock, settings: AssessmentSettings, diagnostics: bool = True
) -> tuple[Data, Estimate]:
    """The selected data and the fit to them, with every warning that its reader should see."""
    estimator, name = ESTIMATORS[settings.method], settings.method.upper()
    if not stock.indices:
        raise InputError(
            f"{stock.name}: there is no abundance index; "
            "name a tuning file with --tuning (tuning= in read_stock)"
        )
    data = select(stock.to_data(), settings)
    require_complete_tables(data, name)
    estimator.check(data, settings)
    # The review reads the diagnostics whether or not the caller wants them.
    estimate = estimator.fit(data, settings, True)
    estimator.review(data, settings, estimate)
    _report_status(estimate, settings)
    return data, estimate if diagnostics else replace(estimate, details={})


def _report_status(estimate: Estimate, settings: AssessmentSettings) -> None:
    name, status = settings.method.upper(), estimate.status[0]
    if status == Status.FAILED:
        raise InputError(f"{name} failed: it found no finite estimates with these settings")
    if status == Status.ITERATION_LIMIT:
        remedy = "; raise maxit to go on" if hasattr(settings, "maxit") else ""
        count = int(estimate.iterations[0])
        warn(f"{name} had not converged when it stopped at iteration {count}{remedy}", FitWarning)
    if status == Status.ON_BOUND:
        warn(f"{name} ended with an estimate on a bound, so the fit is not reliable", FitWarning)


def fit_dataset(stock: Stock, settings: AssessmentSettings) -> xr.Dataset:
    """What `assess` returns, for settings that are already parsed."""
    data, estimate = fit_stock(stock, settings)
    fit = xr.Dataset(_variables(estimate))
    labels = {
        "year": np.array(estimate.years),
        "age": np.array(estimate.ages),
        "fleet": np.array([index.name for index in data.indices], dtype=object),
    }
    fit = fit.assign_coords({dim: values for dim, values in labels.items() if dim in fit.dims})
    return fit.assign_attrs(
        stock=stock.name,
        method=settings.method,
        mcfish_version=__version__,
        # JSON, because NetCDF attributes cannot nest.
        settings=json.dumps(settings.dump()),
        checksums=json.dumps(stock.checksums),
        plus_group=int(estimate.plus_group),
        fbar_ages=[estimate.fbar_ages[0], estimate.fbar_ages[-1]],
    )


def _variables(estimate: Estimate) -> dict[str, xr.Variable]:
    def variable(dims: tuple[str, ...], values: Any, long_name: str, units: str) -> xr.Variable:
        return xr.Variable(dims, values[..., 0], {"long_name": long_name, "units": units})

    variables = {
        name: variable(dims, getattr(estimate, name), long_name, units)
        for name, (dims, long_name, units) in _QUANTITIES.items()
    }
    variables["fbar"].attrs["long_name"] += f" at ages {describe(estimate.fbar_ages)}"
    variables["status"] = variable((), estimate.status, "how the fit ended", "1")
    variables["status"].attrs |= {
        "flag_values": np.array(list(Status), np.uint8),
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
    variables["iterations"] = variable((), estimate.iterations.astype(int), "iterations", "1")
    for name, values in estimate.log_se.items():
        dims = _QUANTITIES[name][0]
        variables[f"{name}_log_se"] = variable(dims, values, f"standard error of log {name}", "1")
    for name, detail in estimate.details.items():
        variables[name] = variable(detail.dims, detail.values, detail.long_name, "1")
    return variables
