"""How far a fit rests on each of its indices."""

from dataclasses import replace

import numpy as np
import xarray as xr

from mcfish.core.records import Data, Status
from mcfish.core.settings import SettingError
from mcfish.errors import FitWarning, InputError, warn
from mcfish.fits import Fit, StockLike, described


def leave_out(stock: StockLike, method: str = "xsa", **settings: object) -> xr.Dataset:
    """Refit a stock without each of its indices in turn.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read. It needs two indices or more.
    method : str, default "xsa"
        The assessment method, as for `mcfish.assess`.
    **settings
        The method's settings, as for `mcfish.assess`.

    Returns
    -------
    xarray.Dataset
        `without` is the name of the index that was left out. A model of biomass has no recruits.

        - `ssb`, `fbar`, `recruits`: by `without` and `year`, and NaN where that fit failed.
        - `full_ssb`, `full_fbar`, `full_recruits`: by `year`, from the fit to all the indices.
        - `status`: how each fit ended, as from `mcfish.assess`, or 4 if it failed.

    Examples
    --------
    A simulated stock with four surveys stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("benchmark", replicates=20, progress=False)
    >>> cod = mcfish.replay("benchmark.zarr").data
    >>> found = mcfish.diagnostics.leave_out(cod, "xsa", maxit=300)
    >>> found["ssb"].dims, found["ssb"].shape
    (('without', 'year'), (4, 30))
    """
    return leave_out_of(Fit.read(stock, method, settings))


def _without(data: Data, position: int) -> Data:
    """The index keeps its place, since settings may count on that, and loses its years."""
    index = data.indices[position]
    emptied = replace(index, years=index.years[:0], values=index.values[:0])
    return replace(data, indices=(*data.indices[:position], emptied, *data.indices[position + 1 :]))


def leave_out_of(fitted: Fit) -> xr.Dataset:
    method, names = fitted.method, [index.name for index in fitted.data.indices]
    if len(names) < 2:
        raise SettingError((), "needs two indices or more")
    series = {
        name: np.full((len(names), len(fitted.estimate.years)), np.nan)
        for name in fitted.quantities
    }
    status = np.full(len(names), Status.FAILED, np.uint8)
    for position, name in enumerate(names):
        data = _without(fitted.data, position)
        try:
            method.estimator.check(data, method.settings)
        except InputError as error:
            warn(f"there is no fit without {name}: {error}", FitWarning)
            continue
        fit = method.fit(data)
        status[position] = fit.status[0]
        for quantity, table in series.items():
            table[position] = getattr(fit, quantity)[:, 0]
        if status[position] != Status.CONVERGED:
            ending = Status(status[position]).name.lower().replace("_", " ")
            warn(f"the fit without {name} ended with the status '{ending}'", FitWarning)
    found = {"status": described(("without",), status, "how the fit ended")}
    for name, table in series.items():
        full = getattr(fitted.estimate, name)[:, 0]
        found[name] = described(("without", "year"), table, f"{name} without one index")
        found[f"full_{name}"] = described(("year",), full, f"{name} with all the indices")
    return fitted.dataset(found).assign_coords(without=np.array(names, dtype=object))
