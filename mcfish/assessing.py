"""`write_assessment`: a fit to a real stock with its diagnostics, as tables and a report."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import xarray as xr

from mcfish.core.settings import from_origin, plain, refuse_unknown
from mcfish.fits import StockLike
from mcfish.reporting.fit import Assessed
from mcfish.reporting.fit_diagnostics import Requests


def write_assessment(
    stock: StockLike,
    folder: str | os.PathLike[str],
    /,
    method: str = "xsa",
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Fit a real stock, and write its tables and report, as `mcfish assess -o` does.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    folder : str or path
        Gets the fit as CSV files, `settings.toml` and `report.html`, in place of an earlier fit's.
    method : str, default "xsa"
        The assessment method, as for `mcfish.assess`.
    options : mapping, optional
        The diagnostics to add, under the names of the command's flags:

        - `retro`: a number of peels.
        - `bootstrap`: a number of refits, with their `errors` and `seed`.
        - `profile`: "ssb", "fbar" or "recruits".
        - `level`: that of intervals, by default 0.9.
        - `influence`: such as "catch" or "m:rho_ssb".
        - `bounding`: such as "m:2005-2012".
    **settings
        The method's settings, as for `mcfish.assess`; and `reference_points` for the report's
        lines, such as ``{"b_lim": 6000, "f_pa": 0.4}``.

    Returns
    -------
    xarray.Dataset
        The fit, as `mcfish.assess` gives it.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import pathlib
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> fit = mcfish.write_assessment(cod, "cod", "xsa", {"retro": 3}, maxit=300)
    >>> [pathlib.Path("cod", name).exists() for name in ("report.html", "rho.csv")]
    [True, True]
    """
    with from_origin("options"):
        refuse_unknown(options or {}, asdict(Requests()))
    requests = Requests(**plain(dict(options or {})))
    return Assessed.of(stock, method, plain(settings), requests, Path(folder)).fit
