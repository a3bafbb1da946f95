"""ICA's file of spawning biomass indices: a row a year, a column an index."""

import re

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.formats.rows import Block, read_rows
from mcfish.formats.source import YEARS, Source
from mcfish.formats.stock import BIOMASS_AGES, index_array

_QUOTED = re.compile(r"""['"]([^'"]+)['"]""")
_FIRST_ROW = 2
_LEADING_COLUMNS = 2


def is_ssb_file(source: Source) -> bool:
    lines = source.lines
    return len(lines) > 1 and len(lines[0].numbers) == 3 and _names_columns(source)


def read_ssb_file(source: Source) -> list[xr.DataArray]:
    """The indices, each under its column's name. The file gives no timing, so it is (0, 0)."""
    count, length = source.lines[0].integers(2, "the numbers of indices and of years")
    names = _QUOTED.findall(source.lines[1].text)[_LEADING_COLUMNS:]
    if count != len(names) or length < 1:
        raise source.lines[0].unexpected(f"{len(names)}, for the named indices, then the years")
    rows = _rows(source, length, count)
    years = range(int(rows[0, 0]), int(rows[-1, 0]) + 1)
    values = np.full((len(years), count), np.nan)
    values[rows[:, 0].astype(int) - years[0]] = rows[:, _LEADING_COLUMNS:]
    return _ssb_indices(names, values, years, source.path.name)


def _ssb_indices(names: list[str], values: Array, years: range, file: str) -> list[xr.DataArray]:
    effort = np.ones(len(years))
    return [
        index_array(values[:, [column]], effort, years, BIOMASS_AGES, (0.0, 0.0), file).rename(name)
        for column, name in enumerate(names)
    ]


def _names_columns(source: Source) -> bool:
    line = source.lines[1]
    return not line.numbers and _LEADING_COLUMNS < len(_QUOTED.findall(line.text)) < 100


def _rows(source: Source, length: int, count: int) -> np.ndarray:
    lines = source.lines[_FIRST_ROW : _FIRST_ROW + length]
    if len(lines) < length:
        raise source.ended(f"expected {length:.12g} rows, found {len(lines)}")
    block = Block(_LEADING_COLUMNS + count, None, "the year, an unused value, then each index")
    rows, previous = [], -1
    for position, line in enumerate(lines, start=_FIRST_ROW):
        (year,) = line.integers(1, "a year")
        if year not in YEARS or year <= previous:
            raise line.unexpected("years in increasing order")
        rows.append(read_rows(source, position, block)[0][0])
        previous = year
    return np.array(rows)
