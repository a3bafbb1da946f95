"""Periods of years in a closed loop, and averages over them."""

import functools
import json
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
import xarray as xr
from dask.graph_manipulation import bind

from mcfish.core.schedules import Scope
from mcfish.errors import InputError
from mcfish.population.registry import parse_population
from mcfish.stats.moments import over_replicates
from mcfish.stats.order import quantiles_with_se
from mcfish.stats.outputs import Estimated, Variables, labelled, quietly
from mcfish.stats.reading import check_results, is_closed_loop
from mcfish.stats.samples import variables
from mcfish.study.document import Document
from mcfish.study.grid import Grid
from mcfish.study.sections import SECTIONS, stock_tables

# The years of a closed loop in which its rule can have changed the SSB.
#
# SSB is that at spawning time. Unless some of the year's F comes before spawning, the SSB of the
# first year with a TAC is the same under every rule. The store's copy of the study says which.


class _Start(NamedTuple):
    year: float = np.nan
    fished_before_spawning: bool = False


def tac_years(ds: xr.Dataset) -> xr.DataArray:
    """Scenarios and stocks need not start their loops in the same year."""
    return variables(ds, "advised_catch")[0].notnull()


def ssb_years(ds: xr.Dataset) -> xr.DataArray:
    managed, years = tac_years(ds), ds["year"].values
    before = ds.indexes["year"].get_indexer(years - 1)
    held, year = xr.DataArray(before >= 0, dims="year"), xr.DataArray(years, dims="year")
    first_year, fished_first = _starts(ds)
    last_year_too = managed.isel(year=np.maximum(before, 0))
    if managed.chunks:
        last_year_too = last_year_too.chunk(managed.chunksizes)
    # A selection may lack the year before, and only the study then knows where the loop starts.
    later = (held & last_year_too) | (~held & (year != first_year))
    return managed & (later | fished_first)


def _starts(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Each field of `_Start`, by scenario and stock."""
    known = _starts_in(ds.attrs["study"]) if "study" in ds.attrs else {}
    scenarios, stocks = (
        xr.DataArray(ds[name].variable if name in ds.coords else np.array(None)).compute()
        for name in ("scenario", "stock")
    )

    @functools.cache
    def start(scenario: int | None, stock: str | None) -> _Start:
        """Where a selection has dropped a label, what all that it could have been agree on."""
        by_stock = known.values() if scenario is None else [known.get(scenario, {})]
        found = {
            own for starts in by_stock for name, own in starts.items() if stock in (None, name, "")
        }
        return found.pop() if len(found) == 1 else _Start()

    scenarios, stocks = xr.broadcast(scenarios, stocks)
    pairs = zip(scenarios.values.ravel().tolist(), stocks.values.ravel().tolist(), strict=True)
    table = np.array([start(*pair) for pair in pairs], float).reshape(*scenarios.shape, 2)
    year, fished = (xr.DataArray(table[..., at], dims=scenarios.dims) for at in (0, 1))
    return year, fished > 0


@functools.lru_cache(maxsize=4)
def _starts_in(study: str) -> dict[int, dict[str, _Start]]:
    """Without building the scenarios, which would need the user's own functions."""
    document = json.loads(study)
    grid = Grid(document.get("grid", {}), SECTIONS)
    tables = (stock_tables(grid.apply(document, at)) for at in range(len(grid.scenarios)))
    return {
        at: {name: _start(stocks, name) for name in stocks if stocks[name].get("loop")}
        for at, stocks in enumerate(tables)
    }


def _start(stocks: dict[str, Document], name: str) -> _Start:
    year = stocks[name]["loop"]["first_year"]
    population = stocks[stocks[name].get("unit", name)]["population"]
    early = bool(population.get("f_before_spawning"))
    return _Start(year, early and _is_fished_before_spawning(json.dumps(population), year))


@functools.lru_cache(maxsize=256)
def _is_fished_before_spawning(population: str, year: int) -> bool:
    settings = parse_population(json.loads(population))
    shares = settings.f_before_spawning.on(Scope(settings.years, settings.ages))
    return bool(shares[settings.years.index(year)].any())


# Named spans of years, and averages over their years and the replicates together.
#
# The years of one replicate depend on each other, so standard errors count replicates, not years.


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
    if not pair or not all(isinstance(year, Integral) for year in span):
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
        xr.DataArray(part[..., 0], dims=last.dims[:-2])
        for part in quantiles_with_se(pooled, np.array([0.5]))
    )
    if last.chunks and last.data.numblocks[-2] > 1:
        # Dask would keep every block until the median is known. `bind` has them read afresh.
        last = last.copy(data=bind(last.data, median.data))
    side = quietly(np.sign, last - median)
    together = (side.sum("year") ** 2).sum("replicate")
    apart = (side**2).sum("year").sum("replicate")
    effect = np.maximum(together / np.maximum(apart, 1), 1)
    return median, (se * effect**0.5).where(replicates_in(last) > 1)
