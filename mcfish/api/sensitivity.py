"""`influence`: how each cell of an input bears on one output of a fit to a real stock."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcfish.api.arguments import one_of
from mcfish.api.diagnosed import Fitted, described, in_classes
from mcfish.api.fitting import StockLike
from mcfish.api.retrospective import checked_peels
from mcfish.core.records import Array, Estimate
from mcfish.core.settings import SettingError
from mcfish.diagnosis.influence import INPUTS, Measure, slopes
from mcfish.diagnosis.observations import CATCH
from mcfish.diagnosis.retrospective import fit_peels, rho_of
from mcfish.errors import FitWarning, InputError, warn

Output = str | Callable[[xr.Dataset], xr.DataArray]

_BY_YEAR = ("ssb", "biomass", "fbar", "recruits")


def influence(
    stock: StockLike,
    method: str = "xsa",
    *,
    on: str = "catch",
    of: Output = "ssb",
    year: int | None = None,
    peels: int = 5,
    **settings: Any,
) -> xr.Dataset:
    """The local influence of each cell of "catch", "m", "index" or case "weight" on an output.

    `of` is a quantity in `year`, by default the last; its Mohn's rho, such as "rho_ssb"; or a
    function of a Dataset of `n`, `f`, `ssb`, `biomass`, `fbar` and `recruits` that leaves only the
    dimension `case`. Gives the output's `estimate`; each cell's `slope` for a unit of relative
    change; the unit `direction` in which the output rises fastest; and that `greatest_slope`.
    """
    return influence_of(Fitted.read(stock, method, settings), on, of, year, peels)


def influence_of(fitted: Fitted, on: str, of: Output, year: int | None, peels: int) -> xr.Dataset:
    one_of("on", on, INPUTS)
    measure, what, peels = _measure(fitted, of, year, peels)
    estimate = measure(fit_peels(fitted.method, fitted.data, peels))[0]
    if not np.isfinite(estimate):
        raise InputError(f"{what} is unknown in this fit, so it has no slopes")
    found, cells = slopes(fitted.method, fitted.data, on, measure, peels)
    if lost := np.sum(cells & ~np.isfinite(found)):
        warn(f"refits failed for {lost} cell(s), whose slopes are left out", FitWarning)
    slope = _labelled(fitted, found, on)
    greatest = float(np.sqrt((slope**2).sum()))
    variables = {
        "estimate": described((), estimate, what),
        "slope": slope.assign_attrs(long_name=f"slope of {what} on the relative change in {on}"),
        "direction": (slope / (greatest or np.nan)).assign_attrs(
            long_name="unit direction of greatest slope"
        ),
        "greatest_slope": described((), greatest, "slope in that direction"),
    }
    return fitted.dataset(variables, on=on, of=what)


def _measure(fitted: Fitted, of: Output, year: int | None, peels: int) -> tuple[Measure, str, int]:
    """With its name, and the peels that it needs."""
    rhos = [f"rho_{name}" for name in fitted.quantities]
    if not callable(of) and one_of("of", of, (*fitted.quantities, "biomass", *rhos)) not in rhos:
        at = fitted.position_of(year)
        return lambda fits: getattr(fits[0], of)[at], f"{of} in {fitted.fit.years[at]}", 0
    if year is not None:
        raise SettingError("year", "applies only to a quantity by year")
    if isinstance(of, str):
        return lambda fits: rho_of(fits, of.removeprefix("rho_")), of, checked_peels(fitted, peels)

    def measure(fits: Sequence[Estimate]) -> Array:
        fit = fits[0]
        tables = {name: (("year", "age", "case"), getattr(fit, name)) for name in ("n", "f")}
        series = {name: (("year", "case"), getattr(fit, name)) for name in _BY_YEAR}
        result = of(xr.Dataset({**tables, **series}, {"year": fit.years, "age": fit.ages}))
        if getattr(result, "dims", None) != ("case",):
            raise SettingError("of", "should give a DataArray whose only dimension is 'case'")
        return result.values

    return measure, "the output", 0


def _labelled(fitted: Fitted, slope: Array, on: str) -> xr.DataArray:
    data = fitted.data
    if on in ("catch", "m"):
        table = xr.DataArray(slope, {"year": data.years, "age": data.ages}, ("year", "age"))
        return in_classes(table, data.structure)
    names = [index.name for index in data.indices]
    years = range(data.years.start, data.years.stop + 1)
    if np.isnan(slope[:, -1]).all():
        slope, years = slope[:, :-1], years[:-1]
    if np.isnan(slope[CATCH]).all():
        slope = slope[:CATCH]
    else:
        names.append("(catch)")
    labels: dict[str, Any] = {"fleet": np.array(names, object), "year": years}
    table = xr.DataArray(slope, labels | {"age": fitted.fit.ages}, ("fleet", "year", "age"))
    return in_classes(table, fitted.fit.structure)
