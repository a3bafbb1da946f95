"""`retrospective` and `bounding`: the pattern in a real stock's peels, and what would remove it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from mcfish.api.arguments import one_of, whole
from mcfish.api.diagnosed import Fitted, described
from mcfish.api.fitting import StockLike
from mcfish.core.records import Array, Status
from mcfish.core.settings import SettingError, Settings, Span, describe, parse, plain, shown
from mcfish.diagnosis.bounding import BOUNDED, MULTIPLIERS, Correction, bound, check_period
from mcfish.diagnosis.retrospective import check_peels, fit_peels, rho_of
from mcfish.errors import FitWarning, warn

RHO = "the mean over the peels of (peel - full) / full in each peel's last year of catch"
_ENDINGS = {
    Status.ITERATION_LIMIT: "stopped at the iteration limit",
    Status.ON_BOUND: "ended on a bound",
    Status.FAILED: "failed, and rho is taken over the rest",
}


class _Period(Settings):
    period: Span


def retrospective(
    stock: StockLike, method: str = "xsa", *, peels: int = 5, **settings: Any
) -> xr.Dataset:
    """Refit without the last 1 to `peels` years, with the same settings. Peel 0 is the full fit.

    Gives `ssb`, `fbar` and `recruits` by peel and year, Mohn's rho of each as `rho_ssb` and so on,
    and by peel the `status` and the `residuals` of the indices.
    """
    return retrospective_of(Fitted.read(stock, method, settings), peels)


def checked_peels(fitted: Fitted, peels: object) -> int:
    count = whole("peels", peels, 1, len(fitted.data.years) - 1)
    check_peels(fitted.method, fitted.data, count)
    return count


def retrospective_of(fitted: Fitted, peels: int) -> xr.Dataset:
    fits = fit_peels(fitted.method, fitted.data, checked_peels(fitted, peels), True)

    def by_peel(tables: list[Array], year_axis: int) -> Array:
        joined = np.full((len(tables), *tables[0].shape[:-1]), np.nan)
        for whole_span, table in zip(joined, tables, strict=True):
            whole_span[(*[slice(None)] * year_axis, slice(table.shape[year_axis]))] = table[..., 0]
        return joined

    found = {}
    for name in fitted.quantities:
        values = by_peel([getattr(fit, name) for fit in fits], 0)
        found[name] = described(("peel", "year"), values, f"{name} without the last years")
        found[f"rho_{name}"] = described((), rho_of(fits, name)[0], f"Mohn's rho of {name}: {RHO}")
    for name in ("residuals", "ssb_residuals"):
        if all(name in fit.details for fit in fits):
            own = fits[0].details[name]
            values = by_peel([fit.details[name].values for fit in fits], own.dims.index("year"))
            found[name] = described(("peel", *own.dims), values, own.long_name)
    status = np.array([fit.status[0] for fit in fits])
    found["status"] = described(("peel",), status, "how the fit ended")
    for code, ending in _ENDINGS.items():
        if which := ", ".join(str(at + 1) for at in np.flatnonzero(status[1:] == code)):
            warn(f"peel(s) {which} {ending}", FitWarning)
    return fitted.dataset(found).assign_coords(peel=np.arange(len(fits)))


def bounding(
    stock: StockLike,
    method: str = "xsa",
    *,
    on: str,
    period: tuple[int, int],
    of: str = "ssb",
    peels: int = 5,
    only: Sequence[str] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """The multiplier on "catch", "m" or "catchability" in a period that makes Mohn's rho zero.

    `only` names the indices whose catchability changed, by default all. Gives `multiplier`, which
    is NaN if none from 0.1 to 10 will do; `revision_rms`, the disagreement between peels that it
    leaves; and `rho` at each `trial` multiplier.
    """
    return bounding_of(Fitted.read(stock, method, settings), on, period, of, peels, only)


def bounding_of(
    fitted: Fitted, on: str, period: object, of: str, peels: int, only: Sequence[str] | None = None
) -> xr.Dataset:
    data, names = fitted.data, [index.name for index in fitted.data.indices]
    one_of("on", on, BOUNDED)
    one_of("of", of, fitted.quantities)
    years = parse(_Period, {"period": plain(period)}).period
    check_period(years, data)
    if only is not None:
        if on != "catchability":
            raise SettingError("only", 'applies only with on="catchability"')
        if not (isinstance(only, list | tuple) and only):
            raise SettingError("only", f"should be a list of indices by name, not {shown(only)}")
        names = [one_of("only", name, names) for name in only]
    found = bound(
        fitted.method, data, Correction(on, years, names), of, checked_peels(fitted, peels)
    )
    what = f"{on} in {describe(years)}"
    if np.isnan(found.multiplier):
        span = f"{MULTIPLIERS[0]:g} to {MULTIPLIERS[-1]:g}"
        warn(f"no multiplier from {span} on {what} removes the pattern in {of}", FitWarning)
    variables = {
        "multiplier": described((), found.multiplier, f"multiplier on {what} that makes rho zero"),
        "revision_rms": described((), found.left, "root mean square of the revisions that remain"),
        "rho": described(("trial",), found.curve, f"Mohn's rho of {of}"),
        "trial": described(("trial",), MULTIPLIERS, f"multiplier on {what}"),
    }
    return fitted.dataset(variables, on=on, of=of, period=[years[0], years[-1]], peels=int(peels))
