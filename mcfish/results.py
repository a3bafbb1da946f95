"""What can be done with a store: `status`, `cancel`, `summary`, `report` and `export`."""

import os
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any

import pandas as pd
import xarray as xr

from mcfish.errors import FitWarning, warn
from mcfish.reporting.page import check_destination, write_page
from mcfish.reporting.summary import Overview
from mcfish.stats import exporting
from mcfish.stats.periods import Periods
from mcfish.store import claim
from mcfish.store.header import read_header
from mcfish.store.location import Location
from mcfish.store.results import open_results
from mcfish.store.status import store_status

ResultsLike = xr.Dataset | str | os.PathLike[str]


def status(store: str | os.PathLike[str], *, verify: bool = False) -> dict[str, Any]:
    """Give a store's progress and failures, whether or not a run is writing to it.

    Parameters
    ----------
    store : str or path
        The store's path or URL.
    verify : bool, default False
        Read every chunk, and test its checksum.

    Returns
    -------
    dict
        What `mcfish status --format json` prints. `state` is "running", "complete", "searched",
        "stopped", "cancelled", "failed" or "damaged". `done` and `total` count realisations,
        `counts` has the fits by how they ended, and `scenarios` has those counts for each
        scenario. `failures` lists blocks that could not be computed, and `damage` the files that
        are lost or corrupt.

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=2, progress=False)
    >>> found = mcfish.status("quickstart.zarr")
    >>> found["state"], found["done"]
    ('complete', 12)
    """
    return store_status(Location.of(store), verify=verify)


def cancel(store: str | os.PathLike[str]) -> bool:
    """Stop the run that is writing to a store, from any process, and wait until it has stopped.

    What it finished is kept. Run the study into the store again to resume.

    Parameters
    ----------
    store : str or path
        The store's path or URL.

    Returns
    -------
    bool
        False if no run was writing to it.

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=2, progress=False)
    >>> mcfish.cancel("quickstart.zarr")
    False
    """
    location = Location.of(store)
    read_header(location)  # refuses what is not a store
    return claim.cancel(location)


def summary(
    results: ResultsLike,
    *,
    quantities: str | Sequence[str] | None = None,
    year: int | None = None,
    periods: Periods | None = None,
) -> pd.DataFrame:
    """Give a study's headline statistics, each with its Monte Carlo standard error.

    These are relative errors in one year. For a closed loop they are its risks and catches,
    unless `quantities` or `year` is given.

    Parameters
    ----------
    results : Dataset, str or path
        A study's results, a selection of them, or the path or URL of their store.
    quantities : str or sequence of str, optional
        Such as "ssb" or "fbar". By default the main ones that the study has.
    year : int, optional
        By default each scenario's last assessed year.
    periods : mapping, optional
        For a closed loop, the first and last of the years to pool under each name, such as
        ``{"long": (2010, 2024)}``. By default all the years with a TAC.

    Returns
    -------
    DataFrame
        What `mcfish summary --format csv` prints: a row for each scenario, stock, and quantity
        or period. Errors and risks are fractions, not percentages.

    Warns
    -----
    FitWarning
        If enough fits failed or did not converge to change a conclusion.

    Examples
    --------
    >>> import mcfish
    >>> results = mcfish.run("quickstart", replicates=2, progress=False)
    >>> table = mcfish.summary(results, quantities="ssb")
    >>> table[["reporting", "cv", "mean_bias", "mean_bias_se"]].shape
    (6, 4)
    """
    overview = Overview.of(_opened(results), quantities, year, periods)
    for caution in overview.cautions:
        warn(caution, FitWarning)
    return overview.summary.table


def report(
    results: ResultsLike,
    path: str | os.PathLike[str] | None = None,
    *,
    periods: Periods | None = None,
) -> Path:
    """Write a study's findings, figures and tables as one HTML file that opens offline.

    Parameters
    ----------
    results : Dataset, str or path
        A study's results, a selection of them, or the path or URL of their store.
    path : str or path, optional
        By default the store's name with `.html`, in the current folder. An earlier report there
        is replaced or, if it was edited, renamed. Any other file is refused.
    periods : mapping, optional
        For a closed loop, the first and last of the years to pool under each name, such as
        ``{"long": (2010, 2024)}``. By default all the years with a TAC.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> import mcfish
    >>> results = mcfish.run("quickstart", replicates=2, progress=False)
    >>> mcfish.report(results.sel(scenario=[3])).name
    'quickstart.html'
    """
    from mcfish.reporting.study import study_page  # here, as the rest need no matplotlib

    ds = _opened(results)
    unknown = f"{ds.attrs.get('name', 'study')}.zarr"
    store = Location.of(
        ds.encoding.get("source", unknown) if isinstance(results, xr.Dataset) else results
    )
    path = Path(f"{PurePath(store.url).name.removesuffix('.zarr')}.html" if path is None else path)
    check_destination(path)
    write_page(study_page(ds, store=str(store), periods=periods), path)
    return path


def export(
    results: ResultsLike, path: str | os.PathLike[str], *, format: str | None = None
) -> Path:
    """Write every result for R and spreadsheets, a block at a time.

    Parameters
    ----------
    results : Dataset, str or path
        A study's results, a selection of them, or the path or URL of their store.
    path : str or path
        A new or empty folder for CSV files, or a new NetCDF file.
    format : {"csv", "netcdf"}, optional
        By default NetCDF for a name that ends in `.nc`, and CSV for any other.

    Returns
    -------
    Path
        The folder or file that was written.

    Examples
    --------
    >>> import mcfish
    >>> results = mcfish.run("quickstart", replicates=2, progress=False)
    >>> folder = mcfish.export(results, "tables")
    >>> (folder / "by_year.csv").is_file()
    True
    """
    exporting.export(_opened(results), path, format)
    return Path(path)


def _opened(results: ResultsLike) -> xr.Dataset:
    return results if isinstance(results, xr.Dataset) else open_results(results)
