"""One replicate of an `Estimate` as an xarray Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from mcfish.core.records import Data, Estimate, Status
from mcfish.core.settings import describe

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


def estimate_dataset(estimate: Estimate, data: Data) -> xr.Dataset:
    fit = xr.Dataset(_variables(estimate))
    labels = {
        "year": np.array(estimate.years),
        "age": np.array(estimate.ages),
        "fleet": np.array([index.name for index in data.indices], dtype=object),
    }
    return fit.assign_coords({dim: values for dim, values in labels.items() if dim in fit.dims})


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
    for name, detail in {**estimate.statistics, **estimate.details}.items():
        variables[name] = variable(detail.dims, detail.values, detail.long_name, "1")
    return variables
