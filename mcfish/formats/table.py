"""A Lowestoft data file: one quantity by year and age."""

from itertools import takewhile

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.errors import warn
from mcfish.formats.rows import Block, is_row, read_rows
from mcfish.formats.source import AGES, YEARS, Source, check_sex_code
from mcfish.formats.stock import table_array

ROLES = {
    1: "landings_total",
    2: "catch_n",
    3: "catch_wt",
    4: "stock_wt",
    5: "natural_mortality",
    6: "maturity",
    7: "f_before_spawning",
    8: "m_before_spawning",
    9: "f_oldest_age",
    10: "f_last_year",
    12: "f",
    13: "n",
    21: "discards_total",
    22: "discards_n",
    23: "discards_wt",
    24: "total_catch_total",
    25: "total_catch_n",
    26: "total_catch_wt",
    27: "f",
    28: "n",
}
_CONSTANT_OVER = {1: (), 2: ("year",), 3: ("year", "age"), 5: ("age",)}
_FORMATS = "1 (by year and age), 2 (by age), 3 (one value) or 5 (by year)"
_FIRST_ROW = 4


def type_code(source: Source) -> int | None:
    """The code for what the table holds, which some files leave out."""
    check_sex_code(source)
    line = source.lines[0]
    return line.integers(2, "a sex code and a type code")[1] if len(line.numbers) > 1 else None


def read_table(source: Source, role: str) -> xr.DataArray:
    """The table expanded to (year, age), or to (year) if its role is a total in weight."""
    check_sex_code(source)
    total = role.endswith("_total")
    years = source.line(1, "the years").span("year", YEARS)
    # The ages of a total mean nothing, and files fill that line with anything.
    ages = range(1) if total else source.line(2, "the ages").span("age", AGES)
    code = _format_code(source)
    if total and code in (1, 2):
        code, values = 5, _totals_in_any_layout(source, years, code)
    else:
        values = _values(source, years, ages, _CONSTANT_OVER[code])
    values = np.broadcast_to(values, (len(years), len(ages))).copy()
    table = table_array(values, years, ages, source.path.name)
    table.attrs["constant_over"] = _CONSTANT_OVER[code]
    return table.isel(age=0, drop=True) if total else table


def _format_code(source: Source) -> int:
    line = source.line(3, "the format code")
    (code,) = line.integers(1, f"a format code: {_FORMATS}")
    if code not in _CONSTANT_OVER:
        raise line.unexpected(f"a format code: {_FORMATS}")
    return code


def _totals_in_any_layout(source: Source, years: range, code: int) -> Array:
    """Yearly totals under the format code of a table, which FLR repeats until the table is full."""
    if code == 1 and len(source.line(_FIRST_ROW, "the values").numbers) <= 1:
        return _values(source, years, range(1), _CONSTANT_OVER[5])
    lines = takewhile(lambda line: line.all_numbers, source.lines[_FIRST_ROW:])
    count = sum(len(line.numbers) for line in lines)
    if count and count % len(years) == 0:
        values, _ = read_rows(source, _FIRST_ROW, Block(count, None, "one a year"))
        copies = values.reshape(-1, len(years))
        if all(np.array_equal(copy, copies[0], equal_nan=True) for copy in copies):
            return copies[0][:, None]
    raise source.lines[_FIRST_ROW - 1].error(
        "a total in weight has one value a year (format 5), "
        f"but this has format {code} and {count} values for {len(years)} years"
    )


def _values(source: Source, years: range, ages: range, constant_over: tuple[str, ...]) -> Array:
    row_years = None if "year" in constant_over else years
    if "age" in constant_over:
        block = Block(1, row_years, "one value")
    else:
        block = Block(len(ages), row_years, f"ages {ages[0]}-{ages[-1]}")
    values, stop = read_rows(source, _FIRST_ROW, block)
    if spare := [line for line in source.lines[stop:] if is_row(line, block.width)]:
        warn(
            f"{spare[0].place}: left out {len(spare)} row(s) of numbers "
            f"after the {block.height} that the header asks for"
        )
    return values
