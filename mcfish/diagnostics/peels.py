"""The retrospective pattern of a fit, and the change to an input that would remove it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mcfish.assessment.registry import Method
from mcfish.assessment.selection import peel
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.settings import SettingError, Settings, Span, describe, parse, plain, shown, within
from mcfish.diagnostics.cases import one_of, scaled, whole
from mcfish.errors import FitWarning, warn
from mcfish.fits import Fit, StockLike, described
from mcfish.numerics.arrays import ratio, stack, total


def check_peels(method: Method, data: Data, peels: int) -> None:
    try:
        for years in range(peels, 0, -1):
            method.estimator.check(peel(data, years), method.settings)
    except SettingError as error:
        raise SettingError("peels", f"{method.name} cannot fit peel {years}: {error}") from None


def fit_peels(method: Method, data: Data, peels: int, diagnostics: bool = False) -> list[Estimate]:
    """The fit to all the data, then those without 1 to `peels` years."""
    return peels_from(method, data, method.fit(data, diagnostics), peels, diagnostics)


def peels_from(
    method: Method, data: Data, full: Estimate, peels: int, diagnostics: bool = False
) -> list[Estimate]:
    """As `fit_peels`, where the full fit is at hand."""
    fits, own_way = [full], method.estimator.fit_peel
    for years in range(1, peels + 1):
        if own_way:
            fits.append(own_way(data, method.settings, years, fits[-1], diagnostics))
        else:
            fits.append(method.fit(peel(data, years), diagnostics))
    return fits


def revisions(series: Sequence[Array]) -> Array:
    """(peel from 1, replicate): peel / full - 1 in each peel's last year.

    `series` are (year, replicate) from the same first year, and the full fit's comes first.
    """
    full, *peeled = series
    return stack(
        [ratio(values[-1] - full[len(values) - 1], full[len(values) - 1]) for values in peeled]
    )


def mohns_rho(series: Sequence[Array]) -> Array:
    """The mean revision. As in icesAdvice, a missing one leaves both the sum and the count."""
    each = revisions(series)
    known = np.isfinite(each)
    return ratio(total(np.where(known, each, 0.0)), total(known.astype(float)))


def rho_of(fits: Sequence[Estimate], quantity: str) -> Array:
    return mohns_rho([getattr(fit, quantity) for fit in fits])


# The change to one input that removes a retrospective pattern (ICES WGMG 2001, section 5.3.4).


BOUNDED = ("catch", "m", "catchability")
MULTIPLIERS = 10.0 ** np.linspace(-1, 1, 47)

_ROUNDS, _POINTS = 4, 16
TRIALS = MULTIPLIERS.size + _ROUNDS * _POINTS
"""The multipliers tried where rho has one root."""
# After those rounds, a larger rho marks a jump between two solutions and not a root.
_REMOVED = 1e-3


@dataclass(frozen=True)
class Correction:
    """The true catch, M or catchability in `period` as a multiple of what the data say."""

    on: str
    period: range
    indices: Collection[str]

    def applied(self, data: Data, multipliers: Array) -> Data:
        def factor(years: range) -> Array:
            inside = np.array([year in self.period for year in years], bool)
            return np.where(inside[:, None, None], multipliers, 1.0)

        if self.on != "catchability":
            return scaled(data, self.on, factor(data.years))
        indices = (
            replace(index, values=index.values / factor(index.years))
            if index.name in self.indices
            else index
            for index in data.indices
        )
        return replace(data, indices=tuple(indices))


def check_period(period: range, data: Data) -> None:
    last = max(data.years.stop, *(index.years.stop for index in data.indices))
    within(period, range(data.years.start, last), "period", "the years of the data")


@dataclass(frozen=True)
class Bound:
    curve: Array
    """Rho at each of `MULTIPLIERS`."""
    multiplier: float
    """NaN if none in that range removes the pattern."""
    left: float
    """The root mean square of the revisions at `multiplier`, which may cancel in rho."""


def bound(method: Method, data: Data, correction: Correction, quantity: str, peels: int) -> Bound:
    """Of several roots of rho, the one that leaves the smallest revisions."""
    method = method.finely()

    def revised(multipliers: Array) -> Array:
        fits = fit_peels(method, correction.applied(data, multipliers), peels)
        return revisions([getattr(fit, quantity) for fit in fits])

    # A plain mean makes rho NaN where any peel fails: a peel that drops out is no cure.
    curve, roots = revised(MULTIPLIERS).mean(axis=0), []
    for at in _crossings(curve):
        points = MULTIPLIERS
        for _ in range(_ROUNDS):
            points = np.linspace(points[at], points[at + 1], _POINTS)
            each = revised(points)
            rho = each.mean(axis=0)
            if not (inner := _crossings(rho)):
                break
            at = inner[0]
        best = np.argmin(np.nan_to_num(abs(rho), nan=np.inf))
        if abs(rho[best]) < _REMOVED:
            roots.append((np.sqrt(np.mean(each[:, best] ** 2)), points[best]))
    left, multiplier = min(roots, default=(np.nan, np.nan))
    return Bound(curve, multiplier, left)


def _crossings(rho: Array) -> list[int]:
    """A flat zero is none: there the input has no bearing on the pattern."""
    return np.flatnonzero((rho[:-1] * rho[1:] <= 0) & (rho[:-1] != rho[1:])).tolist()


RHO = "the mean over the peels of (peel - full) / full in each peel's last year of catch"
_ENDINGS = {
    Status.ITERATION_LIMIT: "stopped at the iteration limit",
    Status.ON_BOUND: "ended on a bound",
    Status.FAILED: "failed, and rho is taken over the rest",
}


class _Period(Settings):
    period: Span


def retrospective(
    stock: StockLike, method: str = "xsa", *, peels: int = 5, **settings: object
) -> xr.Dataset:
    """Refit a stock without its last years, and give Mohn's rho.

    Rho is the mean over the peels of (peel - full) / full in each peel's last year of catch. It
    measures consistency, and not error.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    method : str, default "xsa"
        The assessment method: "xsa", "sca", "ica", "tsa", "sam", "csa", "production", or one marked
        with `mcfish.estimator`.
    peels : int, default 5
        The most years to leave out. Every peel has the same settings.
    **settings
        The method's settings, as for `mcfish.assess`, such as ``qage=6`` or
        ``fbar_ages=[3, 7]``.

    Returns
    -------
    xarray.Dataset
        Peel 0 is the full fit. A model of biomass has no recruits.

        - `ssb`, `fbar`, `recruits`: by `peel` and `year`, and NaN after a peel's last year.
        - `rho_ssb`, `rho_fbar`, `rho_recruits`: Mohn's rho, without any peel that failed.
        - `residuals`: those of the indices, as from `mcfish.assess`, by `peel` too.
        - `status`: how each `peel` ended, as from `mcfish.assess`, or 4 if it failed.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> found = mcfish.diagnostics.retrospective(cod, "xsa", peels=3, qage=6, maxit=300)
    >>> found["ssb"].dims, found["ssb"].shape
    (('peel', 'year'), (4, 30))
    >>> round(float(found["rho_ssb"]), 2)
    0.01
    """
    return retrospective_of(Fit.read(stock, method, settings), peels)


def checked_peels(fitted: Fit, peels: object) -> int:
    count = whole("peels", peels, 1, len(fitted.data.years) - 1)
    check_peels(fitted.method, fitted.data, count)
    return count


def retrospective_of(fitted: Fit, peels: int) -> xr.Dataset:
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
    residuals = [fit.residuals for fit in fits if fit.residuals]
    for name, tables in (
        ("residuals", [own.indices for own in residuals]),
        ("ssb_residuals", [own.ssb for own in residuals if own.ssb]),
    ):
        if len(tables) == len(fits):
            dims = tables[0].dims
            values = by_peel([table.values for table in tables], dims.index("year"))
            found[name] = described(("peel", *dims), values, tables[0].long_name)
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
    **settings: object,
) -> xr.Dataset:
    """Find the error in catch, M or catchability that would explain a retrospective pattern.

    Several causes can each remove one pattern, so this bounds a fault and does not identify it.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    method : str, default "xsa"
        The assessment method: "xsa", "sca", "ica", "tsa", "sam", "csa", "production", or one marked
        with `mcfish.estimator`.
    on : {"catch", "m", "catchability"}
        The input to multiply.
    period : tuple of int
        The first and last year in which to multiply it.
    of : {"ssb", "fbar", "recruits"}, default "ssb"
        The quantity whose Mohn's rho is to be zero.
    peels : int, default 5
        The peels behind rho.
    only : list of str, optional
        With ``on="catchability"``, the names of the indices that changed. By default all.
    **settings
        The method's settings, as for `mcfish.assess`, such as ``qage=6`` or
        ``fbar_ages=[3, 7]``.

    Returns
    -------
    xarray.Dataset
        - `multiplier`: the true input over the assumed, at which rho is zero. It is NaN, with a
          `FitWarning`, if none from 0.1 to 10 will do.
        - `revision_rms`: the disagreement between the peels that it leaves.
        - `rho`: along `trial`, the multipliers tried.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> found = mcfish.diagnostics.bounding(cod, on="m", period=(2015, 2020), maxit=300)
    >>> round(float(found["multiplier"]), 1)
    1.0
    """
    return bounding_of(Fit.read(stock, method, settings), on, period, of, peels, only)


def bounding_of(
    fitted: Fit, on: str, period: object, of: str, peels: int, only: Sequence[str] | None = None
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
