"""How each cell of an input bears on one output of a fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcfish.assessment.registry import Method
from mcfish.assessment.selection import peel
from mcfish.core.records import Array, Data, Estimate
from mcfish.core.settings import SettingError
from mcfish.diagnostics.cases import (
    CATCH,
    batches,
    one_of,
    require_log_residuals,
    residual_grid,
    scaled,
    shifted,
)
from mcfish.diagnostics.peels import checked_peels, fit_peels, rho_of
from mcfish.errors import FitWarning, InputError, warn
from mcfish.fits import Fit, StockLike, described, in_classes
from mcfish.numerics.arrays import exp

# Generalised local influence (ICES WGMG 2001, section 5.3.2), by central differences.


INPUTS = ("catch", "m", "index", "weight")
_STEP = 0.002

Measure = Callable[[Sequence[Estimate]], Array]
"""From the full fit and its peels to (case,)."""
Perturbation = tuple[NDArray[np.bool_], Callable[[Array], list[Estimate]]]
"""The cells that have values, and the fit and its peels after steps in their logarithms."""


def differences(data: Data, cells: NDArray[np.bool_], respond: Callable[[Array], Array]) -> Array:
    """(..., marked cell): the slope of `respond`, which takes steps as (*cells.shape, case)."""
    places, slopes = np.flatnonzero(cells), []
    for batch in batches(data, 2 * places.size):
        cases = np.array(batch)
        steps = np.zeros((cells.size, cases.size))
        steps[places[cases // 2], cases - batch.start] = np.where(cases % 2, -_STEP, _STEP)
        slopes.append(respond(steps.reshape(*cells.shape, -1)))
    both = np.concatenate(slopes, axis=-1)
    return (both[..., 0::2] - both[..., 1::2]) / (2 * _STEP)


def check_input(method: Method, on: str) -> None:
    if on in ("index", "weight"):
        require_log_residuals(method, "on")
    if on == "weight" and method.estimator.weights is None:
        raise SettingError("on", f'{method.name} has no fixed case weights; try "index"')


def slopes(
    method: Method, data: Data, on: str, measure: Measure, peels: int
) -> tuple[Array, NDArray[np.bool_]]:
    """The measure's change for a unit of relative change in each cell, and the cells in use.

    For "catch" and "m" the cells are (year, age); for the others, the grid of `observations`.
    """
    check_input(method, on)
    method = method.finely()
    perturb = _of_table if on in ("catch", "m") else _of_observations
    cells, refit = perturb(method, data, on, peels)
    found = np.full(cells.shape, np.nan)
    if not cells.any():
        raise SettingError("on", f"the data have no values of {on} to perturb")
    found[cells] = differences(data, cells, lambda steps: measure(refit(steps)))
    return found, cells


def _of_table(method: Method, data: Data, on: str, peels: int) -> Perturbation:
    known = (data.catch_n if on == "catch" else data.biology.m)[..., 0] >= 0
    cells = np.broadcast_to(known, data.catch_n.shape[:2])
    return cells, lambda steps: fit_peels(method, scaled(data, on, exp(steps)), peels)


def _of_observations(method: Method, data: Data, on: str, peels: int) -> Perturbation:
    """In least squares an observation pulls on the fit by weight times residual.

    So to first order, adding a share to its weight is the same as adding that share to its
    residual, and no method needs a weight for each observation among its settings.
    """
    tables = [peel(data, years) for years in range(peels + 1)]
    fits = [method.fit(table, True) for table in tables]
    residuals = [residual_grid(each, fit) for each, fit in zip(tables, fits, strict=True)]
    cells = np.zeros(residuals[0].shape[:-1], bool)
    for grid in residuals:
        cells[:, : grid.shape[1]] |= ~np.isnan(grid[..., 0])
    cells[CATCH] &= on == "weight"

    def refit(steps: Array) -> list[Estimate]:
        moves = (steps[:, : r.shape[1]] * (r if on == "weight" else 1) for r in residuals)
        return [method.fit(shifted(method, *pair)) for pair in zip(tables, moves, strict=True)]

    return cells, refit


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
    **settings: object,
) -> xr.Dataset:
    """Show how much each cell of an input bears on one output of a fit.

    Each cell costs two refits, or two for each peel if the output is a rho.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    method : str, default "xsa"
        The assessment method: "xsa", "sca", "ica", "tsa", "sam", "csa", "production", or one marked
        with `mcfish.estimator`.
    on : {"catch", "m", "index", "weight"}, default "catch"
        The input. "weight" is each observation's weight in a least-squares method. "tsa" takes
        only "catch" and "m".
    of : str or callable, default "ssb"
        The output: "ssb", "biomass", "fbar" or "recruits" in `year`; "rho_ssb", "rho_fbar" or
        "rho_recruits"; or a function that takes a Dataset of `n`, `f` and those four series,
        and returns a DataArray whose only dimension is `case`.
    year : int, optional
        The year of the output, by default the last. A rho or a function takes none.
    peels : int, default 5
        The peels behind a rho.
    **settings
        The method's settings, as for `mcfish.assess`, such as ``qage=6`` or
        ``fbar_ages=[3, 7]``.

    Returns
    -------
    xarray.Dataset
        - `estimate`: the output in the fit itself.
        - `slope`: its change for a unit of relative change in each cell, so a rise of 1% in a
          cell adds a hundredth of this. It is by `year` and `age`, and for indices and weights
          by `fleet` too.
        - `direction`: the unit vector over those cells along which the output rises fastest.
        - `greatest_slope`: the slope in that direction.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> found = mcfish.diagnostics.influence(cod, "xsa", on="index", of="fbar", maxit=300)
    >>> found["slope"].dims
    ('fleet', 'year', 'age')
    >>> round(float(found["greatest_slope"]), 2)
    0.11
    """
    return influence_of(Fit.read(stock, method, settings), on, of, year, peels)


def influence_of(fitted: Fit, on: str, of: Output, year: int | None, peels: int) -> xr.Dataset:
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


def _measure(fitted: Fit, of: Output, year: int | None, peels: int) -> tuple[Measure, str, int]:
    """With its name, and the peels that it needs."""
    rhos = [f"rho_{name}" for name in fitted.quantities]
    if not callable(of) and one_of("of", of, (*fitted.quantities, "biomass", *rhos)) not in rhos:
        at = fitted.position_of(year)
        return lambda fits: getattr(fits[0], of)[at], f"{of} in {fitted.estimate.years[at]}", 0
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


def _labelled(fitted: Fit, slope: Array, on: str) -> xr.DataArray:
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
    table = xr.DataArray(slope, labels | {"age": fitted.estimate.ages}, ("fleet", "year", "age"))
    return in_classes(table, fitted.estimate.structure)
