"""One replicate of an `Estimate` as an xarray Dataset."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcfish.core.records import Data, Estimate, Status
from mcfish.core.settings import describe
from mcfish.core.variables import CATALOGUE, Kind
from mcfish.formats.headings import STAGE_WORDS

# Stock files record no units, so results are in whatever units the tables use.
_NUMBERS, _CATCH = "as catch numbers", "as catch weight"
_UNITS = {Kind.NUMBERS: _NUMBERS, Kind.BIOMASS: _CATCH, Kind.CATCH: _CATCH, Kind.RATE: "year-1"}
_FROM_WEIGHTS_AT_AGE = _UNITS | {Kind.BIOMASS: "as catch numbers times stock weights"}
_RATES_AMONG_DETAILS = ("r", "catch_f")
# A study says "assessed" where it may simulate more ages and years than that.
_OWN_WORDS = {
    "recruits": "numbers at the first age",
    "survivors": "survivors of each age at the end of the last year",
}
_ORDER = ("n", "f", "ssb", "biomass", "fbar", "recruits", "survivors")


def estimate_dataset(estimate: Estimate, data: Data) -> xr.Dataset:
    fit = xr.Dataset(_variables(estimate))
    labels = {
        "year": np.array(estimate.years),
        "age": np.array(estimate.ages),
        "fleet": np.array([index.name for index in data.indices], dtype=object),
    }
    labels |= {own.dims[0]: np.array(own.labels) for own in estimate.details.values() if own.labels}
    fit = fit.assign_coords({dim: values for dim, values in labels.items() if dim in fit.dims})
    if estimate.residuals is not None:
        fit.attrs["residual_kind"] = estimate.residuals.kind
    if estimate.structure == "age":
        return fit
    fit = _in_stages(fit, estimate) if estimate.structure == "stage" else _in_biomass(fit)
    return fit.assign_attrs(structure_attrs(estimate))


def structure_attrs(estimate: Estimate) -> dict[str, str]:
    """What a fit without ages has in their place, and what its `ssb` measures."""
    if estimate.structure == "age":
        return {}
    size = "biomass"
    if estimate.structure == "stage":
        # Only weights or maturity in the data set the two apart.
        in_numbers = np.array_equal(estimate.ssb, estimate.n[:, 1], equal_nan=True)
        size = "abundance" if in_numbers else "ssb"
    return {"structure": estimate.structure, "size": size}


def _with_plain_f(fit: xr.Dataset) -> xr.Dataset:
    """All fish share one F. `fbar` stays, so that code can treat every method alike."""
    f = fit["fbar"].assign_attrs(long_name="fishing mortality")
    fit = fit.drop_vars("n").assign(f=f, fbar=f.assign_attrs(same_as="f"))
    return fit.rename({name: "f_log_se" for name in fit if name == "fbar_log_se"})


def _in_biomass(fit: xr.Dataset) -> xr.Dataset:
    fit = _with_plain_f(fit.drop_vars("recruits")).isel(age=0, drop=True)
    fit["biomass"].attrs |= {"long_name": "biomass on 1 January", "units": _CATCH}
    fit["ssb"].attrs = fit["biomass"].attrs | {"same_as": "biomass"}
    fit["survivors"].attrs |= {"long_name": "biomass after the last year", "units": _CATCH}
    return fit.rename({name: "biomass_log_se" for name in fit if name == "ssb_log_se"})


def _in_stages(fit: xr.Dataset, estimate: Estimate) -> xr.Dataset:
    if "abundance" not in fit:
        older = fit["n"].isel(age=1, drop=True)
        fit["abundance"] = older.assign_attrs(long_name="fully recruited numbers on 1 January")
    fit["recruits"].attrs["long_name"] = "recruits on 1 January"
    fit["survivors"].attrs["long_name"] = "survivors of each stage at the end of the last year"
    if (estimate.biology.stock_wt == 1).all():
        fit["biomass"].attrs["units"] = fit["ssb"].attrs["units"] = _NUMBERS
    return _with_plain_f(fit).rename(age="stage").assign_coords(stage=list(STAGE_WORDS))


def _variables(estimate: Estimate) -> dict[str, xr.Variable]:
    def variable(
        dims: tuple[str, ...], values: NDArray[np.number], long_name: str, units: str
    ) -> xr.Variable:
        return xr.Variable(dims, values[..., 0], {"long_name": long_name, "units": units})

    variables = {
        own.name: variable(
            own.dims,
            getattr(estimate, own.name),
            _OWN_WORDS.get(own.name, own.long_name),
            _FROM_WEIGHTS_AT_AGE[own.kind],
        )
        for own in (CATALOGUE[name] for name in _ORDER)
    }
    variables["fbar"].attrs["long_name"] += f" at ages {describe(estimate.fbar_ages)}"
    variables["status"] = variable((), estimate.status, "how the fit ended", "1")
    variables["status"].attrs |= {
        "flag_values": np.array(list(Status), np.uint8),
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
    variables["iterations"] = variable((), estimate.iterations.astype(int), "iterations", "1")
    for name, values in estimate.log_se.items():
        dims = CATALOGUE[name].dims
        variables[f"{name}_log_se"] = variable(dims, values, f"standard error of log {name}", "1")
    for name, detail in {**estimate.statistics, **estimate.details}.items():
        kind = Kind.RATE if name in _RATES_AMONG_DETAILS else Kind.RATIO
        units = _UNITS.get(CATALOGUE[name].kind if name in estimate.statistics else kind, "1")
        variables[name] = variable(detail.dims, detail.values, detail.long_name, units)
    return variables
