"""`reference_points`: the stochastic reference points of a real stock."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcfish.advice.points.ices import EqSimSettings, b_lim_of, pairs_of
from mcfish.advice.points.reference_points import fixed_value
from mcfish.advice.points.settings import PointSettings
from mcfish.core.records import Estimate
from mcfish.core.settings import parse, plain, under_key
from mcfish.errors import warn
from mcfish.fit_points import points_of, require_ages
from mcfish.fits import Fit, StockLike, apart_from_points, as_stock, stock_and_settings
from mcfish.reporting.eqsim import save_points


def reference_points(
    stock: StockLike,
    method: str = "xsa",
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Fit a real stock, and give its ICES reference points from EqSim's simulations.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    method : str, default "xsa"
        Any assessment method with ages, such as "sam", or "given" for the stock's own N and F.
    options : mapping, optional
        The simulation's own settings. The manual has them all; the main ones are:

        - `b_lim`: a number, "breakpoint" or "bloss". By default the breakpoint of a segmented
          curve if recruitment is seen to fall, and else the lowest SSB.
        - `b_pa`, `msy_btrigger`: numbers in place of those of the ICES sequence.
        - `stock_recruit`: the candidate curves, by default "ricker", "segmented" and
          "beverton_holt". "segmented_at_b_lim" is a fourth.
        - `biology_period`, `selectivity_period`: the first and last of the years that are
          resampled, by default the five before the last.
        - `f_cv`, `f_phi`: the advice error, by default 0.212 and 0.423.
        - `highest_f`, `f_count`: the target Fs, which are evenly spaced from zero.
        - `replicates`, `seed`: by default 1000 and 1.
    **settings
        The method's settings, as for `mcfish.assess`, such as ``fbar_ages=[3, 7]``.
        `reference_points` among them can give `b_lim` and `b_pa`.

    Returns
    -------
    xarray.Dataset
        The points, and what they rest on. A point that does not exist is NaN.

        - `b_lim`, `b_pa`, `msy_btrigger`, `f_lim`, `f_pa`, `fp05`, `fmsy`, `fmsy_lower`,
          `fmsy_upper`: the points. The last three are at most `fp05`.
        - `fmsy_unconstrained`, `fmsy_lower_unconstrained`, `fmsy_upper_unconstrained`, `msy`,
          `fp05_no_trigger`, `f50`, `ssb_p05_at_fmsy`: the steps on the way.
        - Each of those with `_se` after it: its Monte Carlo standard error.
        - `ssb`, `recruits`, `catch`, `landings` by `run`, `f` and `percentile`, and `risk` by
          `run` and `f`: the long run at each target F.
        - `curve_share`, `curve_alpha` and the like by `curve`, and `pair_ssb` and `pair_recruits`
          by `ssb_year`: the stock-recruit curves and their data.

    Raises
    ------
    InputError
        If the files or a setting are wrong, or the fit fails or has no ages.

    Warns
    -----
    InputWarning
        If a point is missing or in doubt. The attribute `cautions` has the same lines.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> options = {"b_lim": "bloss", "ssb_log_se": 0.2, "replicates": 100}
    >>> points = mcfish.reference_points(cod, "xsa", options, qage=6, maxit=300)
    >>> round(points.fmsy.item(), 1), points["landings"].dims
    (0.2, ('run', 'f', 'percentile'))
    """
    own, points = apart_from_points(settings)
    read = as_stock(stock)
    require_ages(read.name, read.structure)
    _, assessment = stock_and_settings(read, method, own)
    with under_key("points"):
        chosen = parse(EqSimSettings, {} if options is None else plain(options))
    fit = Fit.of(read, assessment)
    require_ages(read.name, fit.estimate.structure, method)
    result = points_of(fit, _with_biomass_of(points, chosen, fit.estimate))
    for caution in result.attrs["cautions"].splitlines():
        warn(caution)
    return result


def write_reference_points(
    stock: StockLike,
    folder: str | os.PathLike[str],
    /,
    method: str = "xsa",
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Find a real stock's reference points, and write them, as `mcfish points -o` does.

    Parameters
    ----------
    stock : Stock or path
        A stock from `mcfish.read_stock`, or a path for it to read.
    folder : str or path
        Gets CSV files, `points.toml` and the report `points.html`, in place of earlier ones.
    method : str, default "xsa"
        The assessment method, as for `mcfish.reference_points`.
    options : mapping, optional
        The simulation's own settings, as for `mcfish.reference_points`.
    **settings
        The method's settings, as for `mcfish.assess`.

    Returns
    -------
    xarray.Dataset
        What `mcfish.reference_points` gives.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import pathlib
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> options = {"b_lim": "bloss", "ssb_log_se": 0.2, "replicates": 100}
    >>> points = mcfish.write_reference_points(cod, "cod", "xsa", options, maxit=300)
    >>> pathlib.Path("cod/points.html").exists()
    True
    """
    read = as_stock(stock)
    result = reference_points(read, method, options, **settings)
    save_points(result, read, Path(folder))
    return result


def _with_biomass_of(points: PointSettings, chosen: EqSimSettings, fit: Estimate) -> EqSimSettings:
    """With the Blim and Bpa that were given as reference points, unless it has its own."""
    with under_key("reference_points"):
        if "b_lim" in points.model_fields_set and chosen.b_lim is None:
            chosen = chosen.model_copy(
                update={"b_lim": fixed_value("b_lim", points.b_lim, fit, points)}
            )
    if "b_pa" not in points.model_fields_set or chosen.b_pa or chosen.ssb_log_se is not None:
        return chosen
    with under_key("points"), np.errstate(all="ignore"):
        points = points.model_copy(
            update={"b_lim": b_lim_of(fit, pairs_of(fit, chosen), chosen).value}
        )
    with under_key("reference_points"):
        return chosen.model_copy(update={"b_pa": fixed_value("b_pa", points.b_pa, fit, points)})
