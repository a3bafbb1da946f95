"""SPiCT's observations, each at its own time: a row for each, or the columns obsC, timeC, ..."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from mcfish.core.records import ONE_CLASS, Array
from mcfish.errors import InputError, warn
from mcfish.formats.columns import STEADY_TIMING
from mcfish.formats.grid import Grid, Row, is_gap, is_number, numbers_in, spelt_alike
from mcfish.formats.headings import doubt_about, read_headings
from mcfish.formats.lowestoft import YEARS
from mcfish.formats.stock import BIOMASS_AGES, Stock, index_array, table_array

_LONG = {
    "series": "series|name|type|variable|fleet",
    "time": "time|year|yr",
    "obs": "value|obs",
    "stdevfac": "stdevfac",
}
_WIDE = re.compile(r"(obs|time|stdevfac)[ ._]?([CIE])(?:[ ._]*(\d+)|[ ._]+(.+))?", re.IGNORECASE)
_KINDS = {"c": "catch", "i": "index", "e": "effort"}

Columns = dict[str, int]
"""Where a series has its "obs", "time" and "stdevfac"."""


def find_observations(grid: Grid) -> tuple[int, str] | None:
    """The position and delimiter of a header of SPiCT's."""
    for position, delimiter, cells in grid.headers():
        is_long = _long_columns(cells).keys() >= {"series", "time", "obs"}
        is_wide = any((found := _WIDE.fullmatch(x)) and found[1].lower() == "obs" for x in cells)
        if (is_long or is_wide) and "age" not in map(str.casefold, cells):
            first = Grid(grid.origin, grid.lines[: position + 3]).below(position, delimiter)
            if any(sum(map(is_number, row.cells)) > 1 for row in first):
                return position, delimiter
    return None


def _long_columns(headings: list[str]) -> Columns:
    found: Columns = {}
    for key, words in _LONG.items():
        folded = [heading.casefold() for heading in headings]
        if word := next((word for word in words.split("|") if word in folded), None):
            found[key] = folded.index(word)
    return found


def _wide_columns(header: Row) -> dict[str, Columns]:
    series: dict[str, Columns] = {}
    for at, heading in enumerate(header.cells):
        if found := _WIDE.fullmatch(heading):
            name = _KINDS[found[2].lower()] + (found[3] or (f" {found[4]}" if found[4] else ""))
            if series.setdefault(name, {}).setdefault(found[1].lower(), at) != at:
                raise header.line.error(f"the heading '{heading}' is repeated; number each index")
    shared = {key: at for key, at in _long_columns(header.cells).items() if key == "time"}
    for name, columns in series.items():
        # One column timeI, or else one of years, can serve several series.
        own = series.get(name[:5], {}) if name.startswith("index") else {}
        series[name] = shared | {key: own[key] for key in own.keys() - {"obs"}} | columns
        if "obs" in columns and "time" not in series[name]:
            raise header.line.error(f"'{header.cells[columns['obs']]}' has no column of times")
    return {name: columns for name, columns in series.items() if "obs" in columns}


def _observations(grid: Grid, position: int, delimiter: str) -> dict[str, xr.DataArray]:
    header, rows = grid.table(position, delimiter)
    rows = [row for row in rows if any(map(is_number, row.cells))]
    long = _long_columns(header.cells)
    parts: dict[str, tuple[Columns, list[int]]] = {}
    if "series" in long and "obs" in long:
        named = long.pop("series")
        for at, name in enumerate(spelt_alike(row.cells[named] for row in rows)):
            if is_gap(name):
                raise rows[at].line.error("this row names no series")
            parts.setdefault(name, (long, []))[1].append(at)
    else:
        named = -1
        parts = {name: (own, [*range(len(rows))]) for name, own in _wide_columns(header).items()}
    used = sorted({at for columns, _ in parts.values() for at in columns.values()})
    if spare := [x for at, x in enumerate(header.cells) if x and at not in (*used, named)]:
        warn(f"{grid.origin.path}: left out the column(s) {', '.join(map(repr, spare))}")
    numbers = np.array(numbers_in(rows, used, header.cells, delimiter))
    return {
        name: _series(
            name,
            {key: numbers[at, used.index(x)] for key, x in columns.items()},
            [rows[x] for x in at],
        ).assign_attrs(file=str(grid.origin.path))
        for name, (columns, at) in parts.items()
    }


def _series(name: str, given: dict[str, Array], rows: list[Row]) -> xr.DataArray:
    values, times = given["obs"], given["time"]
    factors = given.get("stdevfac", np.ones(len(values)))
    # R recycles a single value.
    if not np.isnan(factors[0]) and np.isnan(factors[1:]).all():
        factors = np.full(len(values), factors[0])
    seen = set()
    for at in (known := np.flatnonzero(~np.isnan(values))):
        if not 0 <= times[at] < YEARS.stop:
            raise rows[at].line.error(f"'{name}' has a value with no valid time")
        if times[at] in seen:
            raise rows[at].line.error(f"'{name}' has a second value for {times[at]:g}")
        if not factors[at] > 0:
            raise rows[at].line.error(f"the stdevfac of '{name}' should be above 0")
        seen.add(times[at])
    order = known[np.argsort(times[known])]
    coords = {"time": times[order], "stdevfac": ("time", factors[order])}
    return xr.DataArray(values[order], dims="time", coords=coords)


def read_observations(grids: Sequence[Grid], *, tuned: bool = False) -> Stock:
    """A stock of biomass. If `tuned`, the indices are only those of the grids after the first."""
    series: dict[str, xr.DataArray] = {}
    for grid in grids:
        if not (header := find_observations(grid)):
            raise InputError(
                f"{grid.origin.path}: give the indices in SPiCT's columns, as the catch is"
            )
        for name, own in _sorted_out(_observations(grid, *header)).items():
            if tuned and (name == "catch") != (grid is grids[0]):
                continue
            if series.setdefault(name, own) is not own:
                raise InputError(f"{grid.origin.path}: '{name}' is in {series[name].file} too")
    origin = grids[0].origin
    if "catch" not in series:
        raise InputError(f"{origin.path}: there is no series 'catch', nor a column obsC")
    catch = _yearly_sum("catch", series["catch"])
    indices = {x: _index(x, own) for x, own in series.items() if x not in ("catch", "effort")}
    if "effort" in series and not indices:
        effort = _yearly_sum("effort", series["effort"]).reindex_like(catch)
        values, years = (catch / effort.where(effort > 0)).values, _years(series["catch"])
        indices["cpue"] = index_array(
            values, np.ones(len(years)), years, BIOMASS_AGES, (0.0, 1.0), effort.file
        )
    title = grids[0].title(*(find_observations(grids[0]) or (0, ",")))
    checksums = {grid.origin.file.name: grid.origin.sha256 for grid in grids}
    known = np.flatnonzero(catch.notnull().values)
    tables = {"catch_n": catch[known[0] : known[-1] + 1]}
    return Stock(
        title or origin.file.stem, tables, indices, checksums, "biomass", observations=series
    )


def _sorted_out(series: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """With the catch and the effort under those names, and without what is no index."""
    short = {name: _KINDS.get(re.sub("^obs", "", name.casefold()), name) for name in series}
    headings = read_headings([*short.values()])
    found: dict[str, xr.DataArray] = {}
    for (name, own), heading in zip(series.items(), headings, strict=True):
        role = "catch" if heading.role == "yield" else heading.role
        doubt = doubt_about(heading._replace(role=role and "index"), headings)
        if (
            not own.size
            or (doubt and doubt.certain)
            or role not in ("", "index", "catch", "effort")
        ):
            cause = f"its name is that of {doubt.meaning}" if doubt else "it gives no index"
            warn(f"{own.file}: the series '{name}' is left out, as {cause}")
            continue
        if (negative := own["time"][own < 0].values).size:
            if role == "catch":
                raise InputError(f"{own.file}: the catch of {negative[0]:g} is negative")
            warn(f"{own.file}: negative values of '{name}' are taken to be missing")
            if not (own := own[own >= 0]).size:
                continue
        if found.setdefault(role if role in ("catch", "effort") else name, own) is not own:
            raise InputError(f"{own.file}: several series give {role}; keep one, or sum them")
    return found


def _years(series: xr.DataArray) -> range:
    return range(int(series["time"][0]), int(series["time"][-1]) + 1)


def _by_year(series: xr.DataArray) -> tuple[Array, Array]:
    """The sum and the count of each year's values."""
    at = series["time"].values.astype(int) - _years(series)[0]
    counts = np.bincount(at).astype(float)
    return np.where(counts > 0, np.bincount(at, series.values), np.nan), counts


def _yearly_sum(name: str, series: xr.DataArray) -> xr.DataArray:
    """A value covers the time up to the next, so a year with fewer than the last is not whole."""
    (sums, counts), times = _by_year(series), series["time"].values
    if counts.max() > 1:
        starts = times[np.unique(times.astype(int), return_index=True)[1]] % 1
        given = np.flatnonzero(counts)
        partial = [*given[starts > 0.01], *([-1] if counts[-1] < counts[given[-2:][0]] else [])]
        sums[partial] = np.nan
        if np.isnan(sums).all():
            raise InputError(f"{series.file}: the {name} covers no whole year")
        note = ", and years that it covers only in part are left out" if partial else ""
        warn(f"{series.file}: the {name} is summed by year{note}")
    elif (times % 1).any():
        warn(f"{series.file}: each {name} is taken to be that of the year in which its time falls")
    return table_array(sums[:, None], _years(series), ONE_CLASS, series.file)


def _index(name: str, series: xr.DataArray) -> xr.DataArray:
    (sums, counts), within = _by_year(series), series["time"].values % 1
    time = round(float(within.mean()), 6)
    if counts.max() > 1 or np.ptp(within) > STEADY_TIMING:
        warn(
            f"{series.file}: '{name}' is observed at several times of year, so its yearly index "
            f"is the mean of each year's values, with the timing {time:.3g}"
        )
    values, years = (sums / np.maximum(counts, 1))[:, None], _years(series)
    return index_array(values, np.ones(len(years)), years, BIOMASS_AGES, (time, time), series.file)
