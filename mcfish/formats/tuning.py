"""A stock's indices from tuning files of any kind."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import xarray as xr

from mcfish.errors import InputError, warn
from mcfish.formats import roles
from mcfish.formats.by_age import Timing, find_layout, read_tables, read_timings
from mcfish.formats.grid import Grid, Origin
from mcfish.formats.index_file import (
    is_ssb_file,
    read_ssb_file,
)
from mcfish.formats.labelled import (
    CSV_SUFFIXES,
    is_saved,
    open_saved,
)
from mcfish.formats.lowestoft import TitledFile, is_tuning, open_source, read_tuning
from mcfish.formats.sheet import sheet_in
from mcfish.formats.stock import Stock
from mcfish.formats.text import names_of
from mcfish.formats.tuning_sheet import read_tuning_sheet


def grids_in(path: Path) -> list[Grid]:
    if not (grids := open_saved(path)[2] if is_saved(path) else [Grid.of_text(path)]):
        raise InputError(f"{path}: holds FLR's objects, but the stock has no catch at age")
    return grids


def with_indices(
    stock: Stock, paths: list[Path], all_fleets: bool, timings: Mapping[str, Timing] | None = None
) -> Stock:
    """With the indices of these files in place of its own."""
    last_age, known = int(stock.tables["catch_n"]["age"][-1]), dict(timings or {})
    indices: dict[str, xr.DataArray] = {}
    checksums = dict(stock.checksums)
    for path in sorted(paths, key=lambda path: roles.meaning_of(path.stem).role != "timing"):
        found, source = _indices_in(path, all_fleets, last_age, known)
        checksums |= checksums_of([source])
        for index in found:
            name, repeat = str(index.name), 1
            while name in indices:
                repeat += 1
                name = f"{index.name} ({repeat})"
            if repeat > 1:
                warn(f"{path}: the name {index.name!r} is repeated, so one is now {name!r}")
            indices[name] = index.rename(name)
    return replace(stock, indices=indices, checksums=checksums)


def _indices_in(
    path: Path, all_fleets: bool, last_age: int, timings: dict[str, Timing]
) -> tuple[list[xr.DataArray], TitledFile | Origin]:
    """A table of timings adds to `timings`."""
    if is_saved(path):
        _, surveys, grids = open_saved(path)
        holders = [*dict.fromkeys(survey.origin.path for survey in surveys)]
        if 1 < len(holders) < len(surveys):
            raise InputError(f"{path}: has several sets of indices; give one: {names_of(holders)}")
        if not (surveys or grids):
            raise InputError(f"{path}: holds a stock, and no FLIndices or FLIndex")
        origin = (surveys or grids)[0].origin
        indices = [roles.index_of(survey, last_age, timings) for survey in surveys]
    else:
        source = open_source(path)
        if is_ssb_file(source):
            return read_ssb_file(source), source
        # A tuning file that a spreadsheet saved has its count of fleets alone on its second line.
        counts_fleets = is_tuning(source) and len(source.lines[0].numbers) == 1
        grids, indices = [] if counts_fleets else [Grid.of_text(path)], []
        is_csv = path.suffix.lower() in CSV_SUFFIXES
        # Under another suffix, only a table that has a column of years is known for one.
        is_table = grids and ((is_csv and find_layout(grids[0])) or sheet_in(grids[0]))
        if (is_tuning(source) and not (is_csv and is_table)) or not (is_csv or is_table):
            return read_tuning(source, all_fleets=all_fleets), source
        origin = grids[0].origin
    meanings = [roles.meaning_of(grid.origin.name).role for grid in grids]
    for grid, role in sorted(zip(grids, meanings, strict=True), key=lambda x: x[1] != "timing"):
        if role == "timing" and not (find_layout(grid) or sheet_in(grid)):
            timings |= read_timings(grid)
        elif len(grids) > 1 and role not in (None, "survey"):
            warn(f"{grid.origin.path}: left out, as by its name it is not an index")
        else:
            indices += _indices_of(grid, last_age, timings, alone=len(grids) == 1)
    return indices, origin


def _indices_of(
    grid: Grid, last_age: int, timings: Mapping[str, Timing], *, alone: bool
) -> list[xr.DataArray]:
    if (layout := find_layout(grid)) and not layout.is_plain:
        if not (surveys := roles.as_surveys(read_tables(grid, layout))):
            raise InputError(f"{grid.origin.path}: no column is headed as an index is")
        return [roles.index_of(survey, last_age, timings) for survey in surveys]
    if sheet := sheet_in(grid):
        return read_tuning_sheet(sheet, last_age, timings)
    problem = f"{grid.origin.path}: found no header with a column 'year' beside the indices"
    if alone:
        raise InputError(
            f"{problem}, nor the count of fleets on the second line of a Lowestoft tuning file"
        )
    warn(f"{problem}; it is left out")
    return []


def checksums_of(sources: Iterable[TitledFile | Origin]) -> dict[str, str]:
    return {(x.file if isinstance(x, Origin) else x.path).name: x.sha256 for x in sources}
