"""The years of a closed loop in which its rule can have changed the SSB.

SSB is that at spawning time. Unless some of the year's F comes before spawning, the SSB of the
first year with a TAC is the same under every rule. The store's copy of the study says which.
"""

import functools
import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcfish.analysis.samples import variables
from mcfish.core.schedules import Scope
from mcfish.population.registry import parse_population
from mcfish.study.document import Document
from mcfish.study.grid import Grid
from mcfish.study.sections import SECTIONS, stock_tables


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
            own for each in by_stock for name, own in each.items() if stock in (None, name, "")
        }
        return found.pop() if len(found) == 1 else _Start()

    scenarios, stocks = xr.broadcast(scenarios, stocks)
    pairs = zip(scenarios.values.ravel().tolist(), stocks.values.ravel().tolist(), strict=True)
    table = np.array([start(*each) for each in pairs], float).reshape(*scenarios.shape, 2)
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
