"""Named spans of years, and averages over their years and the replicates together.

The years of one replicate depend on each other, so standard errors count replicates, not years.
"""

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
import xarray as xr
from dask.graph_manipulation import bind

from mcfish.analysis.loop_start import ssb_years, tac_years
from mcfish.analysis.moments import over_replicates
from mcfish.analysis.order import quantiles_with_se
from mcfish.analysis.outputs import Estimated, Variables, labelled, quietly
from mcfish.analysis.results import check_results, is_closed_loop
from mcfish.errors import InputError

Periods = Mapping[str, Sequence[int]]
"""Each period's name, and its first and last year."""


def in_periods(
    ds: xr.Dataset, periods: Periods | None, *, of_ssb: bool = False
) -> tuple[list[str], xr.DataArray]:
    """The periods' names, and whether each year is in each of them.

    A loop's own period has the years that its rule can change, which start later `of_ssb`.
    """
    check_results(ds)
    if not ds.sizes.get("year"):
        raise InputError("a period needs a series of years, and this selection has none")
    years = ds["year"].values
    if periods is None and is_closed_loop(ds):
        return ["loop"], (ssb_years if of_ssb else tac_years)(ds).expand_dims("period")
    if periods is None:
        periods = {"all": (years.min(), years.max())}
    if not isinstance(periods, Mapping) or not periods:
        raise InputError(f"periods should be like {{'long': (2010, 2024)}}, not {periods!r}")
    spans = [_span(name, span, years.min(), years.max()) for name, span in periods.items()]
    within = [(first <= years) & (years <= last) for first, last in spans]
    return list(map(str, periods)), xr.DataArray(within, dims=("period", "year"))


def _span(name: str, span: Sequence[int], earliest: int, latest: int) -> Sequence[int]:
    pair = isinstance(span, tuple | list | np.ndarray) and len(span) == 2
    if not pair or not all(isinstance(each, Integral) for each in span):
        raise InputError(f"the period {name!r} should be a first and a last year, not {span!r}")
    first, last = span
    if first > last:
        raise InputError(f"the period {name!r} starts in {first}, after its last year, {last}")
    if first < earliest or last > latest:
        raise InputError(
            f"the period {name!r} is {first} to {last}, but the years are {earliest} to {latest}"
        )
    return span


def years_used(ds: xr.Dataset, within: xr.DataArray) -> Variables:
    within = within.any("replicate") if "replicate" in within.dims else within
    years, any_year = xr.DataArray(ds["year"].values, dims="year").where(within), within.any("year")
    first, last = years.fillna(np.inf).min("year"), years.fillna(-np.inf).max("year")
    return {
        "from_year": labelled(first.where(any_year), "first year used", "year"),
        "to_year": labelled(last.where(any_year), "last year used", "year"),
    }


def over_years(values: xr.DataArray) -> xr.DataArray:
    """Each replicate's mean, or NaN where it has no year."""
    return quietly(np.divide, values.sum("year"), values.count("year"))


def mean_with_se(values: xr.DataArray) -> Estimated:
    n, mean, sd = over_replicates(values)
    return mean, sd / np.sqrt(n)


def replicates_in(values: xr.DataArray) -> xr.DataArray:
    return values.notnull().any("year").sum("replicate")


def pooled_median(values: xr.DataArray) -> Estimated:
    """The median over years and replicates.

    Its standard error is that of independent values, times the root of the design effect: how much
    more the number above the median varies because a replicate's years tend to one side of it.
    """
    last = values.transpose(..., "replicate", "year")
    if last.chunks:
        last = last.chunk(year=-1)
    pooled = last.data.reshape(*last.shape[:-2], last.shape[-2] * last.shape[-1])
    median, se = (
        xr.DataArray(each[..., 0], dims=last.dims[:-2])
        for each in quantiles_with_se(pooled, np.array([0.5]))
    )
    if last.chunks and last.data.numblocks[-2] > 1:
        # Dask would keep every block until the median is known. `bind` has them read afresh.
        last = last.copy(data=bind(last.data, median.data))
    side = quietly(np.sign, last - median)
    together = (side.sum("year") ** 2).sum("replicate")
    apart = (side**2).sum("year").sum("replicate")
    effect = np.maximum(together / np.maximum(apart, 1), 1)
    return median, (se * effect**0.5).where(replicates_in(last) > 1)
