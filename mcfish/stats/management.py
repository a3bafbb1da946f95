"""How management did over periods of years: risk, catch, the stock and its assessments."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import xarray as xr
from scipy import special

from mcfish.core.records import Status
from mcfish.errors import InputError
from mcfish.stats.errors import truth_counts, unless_truth_crosses_zero
from mcfish.stats.moments import over_replicates
from mcfish.stats.outputs import (
    Variables,
    as_result,
    fit_counts,
    labelled,
    quietly,
    share_with_se,
    with_se,
)
from mcfish.stats.periods import (
    Periods,
    in_periods,
    mean_with_se,
    over_years,
    pooled_median,
    replicates_in,
    years_used,
)
from mcfish.stats.reading import check_name, check_quantity, check_series, is_closed_loop
from mcfish.stats.samples import of_every_run, ratio_to_truth, sample

Limit = str | float | Mapping[str, float]

PRECAUTIONARY_RISK = 0.05
"""The greatest risk 3 that ICES accepts."""
_BEYOND_A_LIMIT = 0.05
"""The chance that risk 3 is beyond either one of its confidence limits."""
FEWEST_TO_SHOW_PRECAUTION = math.ceil(math.log(_BEYOND_A_LIMIT) / math.log1p(-PRECAUTIONARY_RISK))
"""The replicates at which a risk of none has an upper limit below that."""


def risk(
    ds: xr.Dataset, periods: Periods | None = None, *, limit: Limit = "b_lim_true"
) -> xr.Dataset:
    """Give ICES's three risks that the true SSB is below a limit.

    Below, p(y) is the share of replicates under the limit in year y.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    periods : mapping, optional
        Each period's name, with its first and last year, such as ``{"long": (2010, 2024)}``. By
        default the years whose SSB a loop's rule can change, or without a loop all years.
    limit : str, float or mapping, default "b_lim_true"
        The SSB to stay above: a variable's name, a number, or a number for each stock by name.
        The default needs `[reference_points]` in the study.

    Returns
    -------
    xarray.Dataset
        Along `scenario` and `period`, and `stock` if there are several. It is lazy if `ds` is.

        - `risk1`, `risk1_se`: the mean of p(y).
        - `risk2`, `risk2_se`: the share of replicates below the limit at least once.
        - `risk3`, `risk3_se`: the greatest p(y).
        - `risk3_lower`, `risk3_upper`: an exact 90% interval for it.
        - `from_year`, `to_year`: the years used.
        - `n`: the replicates used, however their fits ended.
        - `n_unknown`: those that lack an SSB or a limit in some year.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> loop = {"loop.first_year": 2016, "advice.f": 0.3}
    >>> ds = mcfish.run("quickstart", "loop.zarr", replicates=20, changes=loop, progress=False)
    >>> found = mcfish.stats.risk(ds, {"late": (2018, 2020)}, limit=120_000)
    >>> found["risk3"].sel(period="late").values.round(2).tolist()
    [0.05, 0.15, 0.35, 0.65, 0.7, 0.75]
    """
    names, within = in_periods(ds, periods, of_ssb=True)
    check_series(ds, "ssb_true", "a risk")
    below = below_limit(ds, within, limit)
    share_of_years = over_years(below)
    n, ever, _ = over_replicates(quietly(np.ceil, share_of_years))
    n_by_year, by_year, _ = over_replicates(below)
    worst = by_year.fillna(-1).max("year").where(n > 0)
    n_worst = n_by_year.where(by_year == worst, 0).max("year")
    found = {
        **with_se(
            "risk1", *mean_with_se(share_of_years), "mean yearly risk of SSB below the limit"
        ),
        **share_with_se("risk2", ever, n, "risk of SSB below the limit at least once"),
        **share_with_se("risk3", worst, n_worst, "greatest yearly risk of SSB below the limit"),
        **_risk3_limits(by_year, n_by_year),
    }
    has_run = of_every_run(ds, "status").notnull()
    unknown = (below.isnull() & within & has_run).any("year").sum("replicate")
    found["n_unknown"] = labelled(unknown, "replicates that lack an SSB or a limit in some year")
    return _result(ds, found, n, names, within)


def _risk3_limits(shares: xr.DataArray, n: xr.DataArray) -> Variables:
    """Clopper and Pearson's, from each year's share of `n` replicates.

    Any year can be the worst by chance, so the years share the lower limit's error. The upper
    limit is wrong only if that of the truly worst year is, and needs no such allowance.
    """
    hits, years = (shares * n).round(), (n > 0).sum("year")
    level = _BEYOND_A_LIMIT / years.where(years > 0)
    lower = quietly(special.betaincinv, hits, n - hits + 1, level).where(hits != 0, 0)
    upper = quietly(special.betaincinv, hits + 1, n - hits, xr.DataArray(1 - _BEYOND_A_LIMIT))
    limits = {"lower": lower, "upper": upper.where(hits != n, 1)}
    return {
        f"risk3_{name}": labelled(
            each.fillna(-1).max("year").where(years > 0), f"{name} end of a 90% interval for risk 3"
        )
        for name, each in limits.items()
    }


def below_limit(ds: xr.Dataset, within: xr.DataArray, limit: Limit = "b_lim_true") -> xr.DataArray:
    """For each replicate, whether true SSB is below the limit in each year that is `within`."""
    ssb, level = of_every_run(ds, "ssb_true"), _limit(ds, limit)
    return (ssb < level).where(ssb.notnull() & level.notnull() & within)


def performance(ds: xr.Dataset, periods: Periods | None = None) -> xr.Dataset:
    """Give the catch, the stock and the fate of the assessments in a closed loop.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`. The study needs `[loop]`.
    periods : mapping, optional
        Each period's name, with its first and last year, such as ``{"long": (2010, 2024)}``. By
        default one period, "loop", of the years that the rule can change.

    Returns
    -------
    xarray.Dataset
        Along `scenario` and `period`, and `stock` if there are several. It is lazy if `ds` is.

        - `mean_catch`: the mean yearly weight of all fish killed.
        - `catch_variability`: the mean change in catch between years, over the mean catch.
        - `median_ssb`, `median_fbar`: of the truth.
        - `share_closed`, `share_capped`, `share_fallback`: of years with a TAC of zero, with F
          at its cap, and in which the last TAC stood for want of advice.
        - `share_failed`, `share_unconverged`: of fits.
        - `from_year`, `to_year`: the years used. For SSB they start in `ssb_from_year`.
        - `n`: the replicates used, however their fits ended.

        Each statistic has its Monte Carlo standard error in `<name>_se`. The fits are also
        counted by status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> loop = {"loop.first_year": 2016, "advice.f": 0.3}
    >>> ds = mcfish.run("quickstart", "loop.zarr", replicates=20, changes=loop, progress=False)
    >>> found = mcfish.stats.performance(ds).sel(period="loop")
    >>> found["median_fbar"].values.round(2).tolist()
    [0.29, 0.31, 0.32, 0.47, 0.52, 0.51]
    """
    names, within = in_periods(ds, periods)
    if not is_closed_loop(ds):
        raise InputError("there is no advised_catch; performance needs [loop] in the study")

    of_ssb = in_periods(ds, periods, of_ssb=True)[1]

    def during(name: str) -> xr.DataArray:
        check_series(ds, name, "performance")
        return of_every_run(ds, name).where(of_ssb if name == "ssb_true" else within)

    catch = during("realised_catch")
    mean = mean_with_se(over_years(catch))
    found = with_se("mean_catch", *mean, "mean yearly catch", _units(ds, "realised_catch"))
    about = "mean change in catch between years, over the mean catch"
    found |= with_se("catch_variability", *mean_with_se(_variability(ds, catch)), about)
    for stem in ("ssb", "fbar"):
        if (name := f"{stem}_true") in ds:
            median = pooled_median(during(name))
            found |= with_se(f"median_{stem}", *median, f"median true {stem}", _units(ds, name))
    fits = during("fit_status")
    made = fits > int(Status.NOT_RUN)
    unconverged = (fits == int(Status.ITERATION_LIMIT)) | (fits == int(Status.ON_BOUND))
    tac = during("advised_catch")
    shares = {
        "closed": ((tac == 0).where(tac.notnull()), "years with a TAC of zero"),
        "capped": (during("capped"), "years in which the cap on F bound"),
        "fallback": (during("fallback"), "years in which the last TAC stood, for want of advice"),
        "failed": ((fits == int(Status.FAILED)).where(made), "fits that failed"),
        "unconverged": (unconverged.where(made), "fits at the iteration limit or on a bound"),
    }
    for name, (flags, about) in shares.items():
        found |= with_se(f"share_{name}", *mean_with_se(over_years(flags)), f"share of {about}")
    first = years_used(ds, of_ssb)["from_year"]
    found["ssb_from_year"] = labelled(first, "first year used for SSB", "year")
    return _result(ds, found, replicates_in(catch), names, within)


def median_ratio(
    ds: xr.Dataset, quantity: str, periods: Periods | None = None, *, converged_only: bool = False
) -> xr.Dataset:
    """Give the median of estimate / truth, pooled over the replicates and the years of a period.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`. It must be
        by year.
    periods : mapping, optional
        Each period's name, with its first and last year, such as ``{"long": (2010, 2024)}``. By
        default the years with a TAC from a loop's rule, or without a loop all years.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along `scenario` and `period`, and `stock` if there are several. It is lazy if `ds` is.

        - `median_ratio`, `median_ratio_se`.
        - `n_ratios`: the ratios used; and `n`, the replicates that have any.
        - `from_year`, `to_year`: the years used.
        - `n_zero_truth`, `n_negative_truth`: a truth of zero is left out, and if any is
          negative the statistics of relative errors are NaN. `scaled_bias` serves then.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.median_ratio(ds, "ssb", {"late": (2016, 2020)})
    >>> found["median_ratio"].sel(period="late").values.round(2).tolist()
    [1.02, 1.03, 1.04, 0.75, 0.76, 0.77]
    """
    check_quantity(ds, quantity)
    names, within = in_periods(ds, periods)
    pair = f"{quantity}_est", f"{quantity}_true"
    check_series(ds, pair[0], "a ratio over a period")
    ratios = sample(ds, ratio_to_truth, *pair, converged_only=converged_only).where(within)
    about = f"median ratio of estimated to true {quantity}"
    found = with_se("median_ratio", *pooled_median(ratios), about)
    found["n_ratios"] = labelled(ratios.count(("replicate", "year")), "ratios used")
    counts = truth_counts(ds, quantity, converged_only, within)
    found = unless_truth_crosses_zero(found, counts)
    return _result(ds, found, replicates_in(ratios), names, within)


def _result(
    ds: xr.Dataset, found: Variables, n: xr.DataArray, names: list[str], within: xr.DataArray
) -> xr.Dataset:
    found = found | years_used(ds, within) | {"n": labelled(n, "replicates used")}
    found |= fit_counts(ds, within)
    return as_result(ds, found, period=np.array(names, object)).transpose(..., "period")


def _units(ds: xr.Dataset, name: str) -> str:
    return str(ds[name].attrs.get("units", "1"))


def _variability(ds: xr.Dataset, catch: xr.DataArray) -> xr.DataArray:
    """Changes are divided by the mean, since the year before may have had no catch."""
    follows = xr.DataArray(abs(np.diff(ds["year"].values)) == 1, dims="year")
    later, earlier = catch.isel(year=slice(1, None)), catch.isel(year=slice(None, -1))
    change, mean = over_years(abs(later - earlier).where(follows)), over_years(catch)
    return quietly(np.divide, change, mean.where(mean != 0, 1))


def _limit(ds: xr.Dataset, limit: Limit) -> xr.DataArray:
    if isinstance(limit, str):
        if limit == "b_lim_true" and limit not in ds:
            raise InputError("there is no b_lim_true; give a limit, or add [reference_points]")
        check_name(limit, list(map(str, ds.data_vars)), "variable")
        return of_every_run(ds, limit)
    if not isinstance(limit, Mapping):
        return xr.DataArray(_number(limit))
    if "stock" not in ds.coords:
        raise InputError("a limit for each stock needs a study of several stocks; give one number")
    stocks = np.atleast_1d(ds["stock"].values).tolist()
    # Stocks that a selection has left out may keep their limits.
    for stock in stocks:
        if stock not in limit:
            raise InputError(f"limit has no number for the stock {stock!r}, only for {[*limit]}")
    levels = np.reshape([_number(limit[stock]) for stock in stocks], ds["stock"].shape)
    return xr.DataArray(levels, dims=ds["stock"].dims)


def _number(limit: object) -> float:
    if isinstance(limit, bool) or not isinstance(limit, Real) or not 0 <= float(limit) < np.inf:
        raise InputError(f"a limit should be an SSB of zero or more, not {limit!r}")
    return float(limit)
