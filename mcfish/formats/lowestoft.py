"""The Lowestoft files: titled tables by year and age, and tuning files."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.errors import InputError, warn
from mcfish.formats.stock import BIOMASS_AGES, STAGE_AGES, index_array, table_array
from mcfish.formats.text import (
    decode,
    has_delimiters,
    leading_numbers,
    local_number,
    read_bytes,
    split_cells,
    to_number,
    unpadded,
    unquoted,
)

# A titled file as numbered lines, and the header lines that all such files share.


YEARS = range(10_000)
AGES = range(201)
_MAX_LINES = 100_000
_MAX_LINE_LENGTH = 100_000


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    text: str
    above: str = ""
    """The line before, which may be blank or a comment."""

    @cached_property
    def cells(self) -> list[str]:
        return split_cells(self.text)

    @cached_property
    def numbers(self) -> list[float]:
        return leading_numbers(self.cells)

    @property
    def all_numbers(self) -> bool:
        return len(self.numbers) == sum(map(bool, self.cells))

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def unexpected(self, wanted: str) -> InputError:
        return self.error(f"expected {wanted}, found {excerpt(self.text)}")

    def integers(self, count: int, wanted: str) -> list[int]:
        numbers = self.numbers[:count]
        if len(numbers) < count or not all(number.is_integer() for number in numbers):
            raise self.unexpected(wanted)
        return [int(number) for number in numbers]

    def span(self, what: str, allowed: range) -> range:
        """The years or ages from the line's first number to its second."""
        first, last = self.integers(2, f"the first and last {what}")
        for end in (first, last):
            if end not in allowed:
                raise self.error(f"{what} {end:.12g} is outside {allowed[0]} to {allowed[-1]}")
        if last < first:
            raise self.error(f"the last {what}, {last}, is before the first, {first}")
        return range(first, last + 1)


@dataclass(frozen=True)
class TitledFile:
    path: Path
    sha256: str
    title: str
    lines: list[Line]
    """What follows the title, without blank lines and comments."""

    def line(self, position: int, wanted: str) -> Line:
        if position >= len(self.lines):
            raise self.ended(f"the file ends before {wanted}")
        return self.lines[position]

    def ended(self, cause: str) -> InputError:
        last = self.lines[-1].number if self.lines else 1
        return InputError(f"{self.path}, line {last}: {cause}")


def open_source(path: Path) -> TitledFile:
    raw = read_bytes(path)
    texts = decode(raw, path).rstrip().split("\n", _MAX_LINES)
    check_extent(path, texts)
    pairs = enumerate(zip(texts[1:], texts, strict=False), start=2)
    lines = [line for n, (text, above) in pairs if (line := Line(path, n, text, above)).cells]
    title = unquoted(texts[0])
    # Blank lines, or a spreadsheet's note of its separator, can push the title down.
    if (not title or title.startswith(("sep=", "#"))) and _starts_with_title(lines):
        title = unquoted(lines.pop(0).text)
    return TitledFile(path, hashlib.sha256(raw).hexdigest(), title, lines)


def check_sex_code(source: TitledFile) -> None:
    wanted = "the sex code, 1, below a title line"
    line = source.line(0, "the sex code")
    (code,) = line.integers(1, wanted)
    if code == 2:
        raise line.error("sex code 2 marks data split by sex; combine the sexes and use code 1")
    if code != 1:
        raise line.unexpected(wanted)


def excerpt(text: str) -> str:
    text = " ".join(text.split())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _starts_with_title(lines: list[Line]) -> bool:
    return len(lines) > 1 and (not lines[0].numbers or lines[0].numbers[0] >= 1000)


def check_extent(path: Path, texts: list[str], most: int = _MAX_LINES) -> None:
    if texts == [""]:
        raise InputError(f"{path}: the file is empty")
    if len(texts) > most:
        raise InputError(f"{path}: more than {most:,} lines is too long for a stock file")
    for number, text in enumerate(texts, start=1):
        if len(text) > _MAX_LINE_LENGTH:
            raise Line(path, number, text).error(f"more than {_MAX_LINE_LENGTH:,} characters")


# Reading a block of rows line by line, so that a faulty row cannot shift the others.


@dataclass(frozen=True)
class Block:
    """What a header promises."""

    width: int
    years: range | None
    """The year of each row, or None for a single row."""
    columns: str
    """For messages: what the values of a row stand for."""

    @property
    def height(self) -> int:
        return len(self.years) if self.years else 1


def read_rows(source: TitledFile, start: int, block: Block) -> tuple[Array, int]:
    """The (row, column) values from position `start`, NaN where missing, and the next position."""
    rows, stop = _wrapped_rows(source.lines, start, block) or _plain_rows(source, start, block)
    values = np.array(rows, dtype=np.float64)
    if block.years and block.height > 2 and np.array_equal(values[:, 0], block.years):
        raise source.lines[start].error(
            f"each row begins with its year; remove that column, leaving {block.columns}"
        )
    return np.where(values < 0, np.nan, values), stop


def is_row(line: Line, width: int) -> bool:
    """Whether a line that was not asked for is a complete row and not a note."""
    return line.all_numbers and len(line.numbers) >= width


def check_unambiguous(line: Line, width: int, year: int | None = None) -> None:
    """Refuse a line whose values change if a comma or space is taken as part of a number."""
    if len(line.numbers) == width:
        return
    found = local_number(line.text, width)
    if found and not found.endswith(f",{year}"):
        raise line.error(
            f"{excerpt(found)} could be one number or several; "
            "write numbers with a decimal point, not a decimal comma, and no thousands separator"
        )


def _plain_rows(source: TitledFile, start: int, block: Block) -> tuple[list[list[float]], int]:
    lines = source.lines[start : start + block.height]
    widest = max((len(line.numbers) for line in lines), default=0)
    # Only a row without gaps can show that the table has spare columns.
    full = max([block.width, *(len(line.numbers) for line in lines if "" not in line.cells)])
    rows = []
    for found, line in enumerate(lines):
        if _is_note(line, block):
            raise line.error(f"{_too_few(found, block)} before {excerpt(line.text)}")
        check_unambiguous(line, block.width, block.years[found] if block.years else None)
        rows.append(_row(line, _cells(line, full, widest), block))
    if len(rows) < block.height:
        raise source.ended(f"{_too_few(len(rows), block)} before the end of the file")
    return rows, start + block.height


def _cells(line: Line, full: int, widest: int) -> list[str]:
    """Extra tabs only line up the columns, unless the row is the shorter for them."""
    if len(line.numbers) < widest:
        return [""] * line.text.startswith("\t") + line.cells
    if len(line.numbers) == full and not has_delimiters(line.text):
        return [cell for cell in line.cells if cell]
    return line.cells


def _row(line: Line, cells: list[str], block: Block) -> list[float]:
    values = []
    for column, cell in enumerate(cells[: block.width], start=1):
        if (value := to_number(cell)) is None:
            raise _bad_cell(line, column, cell)
        values.append(value)
    if len(values) < block.width:
        raise line.error(f"expected {block.width} values ({block.columns}), found {len(values)}")
    return values


def _bad_cell(line: Line, column: int, cell: str) -> InputError:
    fault = f"{excerpt(cell)} is not a number" if cell else "the field is empty"
    return line.error(f"in column {column}, {fault}; write NA or -1 for a missing value")


def _is_note(line: Line, block: Block) -> bool:
    if not line.numbers:
        return sum(to_number(cell) is not None for cell in line.cells) < max(block.width - 1, 1)
    # With one value to a row, "2016 revised" would otherwise stand in for a missing row.
    first = line.numbers[0]
    dated = block.years and first.is_integer() and 0 <= first - block.years[0] < block.height + 10
    return bool(dated) and len(line.numbers) == 1 and not line.all_numbers


def _too_few(found: int, block: Block) -> str:
    if not block.years:
        return "expected a row of values, found none"
    years = f"{block.years[0]}-{block.years[-1]}"
    return f"expected {block.height} rows for the years {years}, found {found}"


def _wrapped_rows(
    lines: list[Line], position: int, block: Block
) -> tuple[list[list[float]], int] | None:
    """Rows that run over several lines, if each ends at a line end and no number is left over."""
    rows: list[list[float]] = []
    row: list[float] = []
    while position < len(lines) and lines[position].all_numbers:
        line = lines[position]
        row += line.numbers
        if len(row) > block.width or len(rows) == block.height or "" in line.cells:
            return None
        if len(line.numbers) < block.width and local_number(line.text, block.width):
            return None
        if len(row) == block.width:
            rows.append(row)
            row = []
        position += 1
    return (rows, position) if len(rows) == block.height else None


# A Lowestoft data file: one quantity by year and age.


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


def type_code(source: TitledFile) -> int | None:
    """The code for what the table holds, which some files leave out."""
    check_sex_code(source)
    line = source.lines[0]
    return line.integers(2, "a sex code and a type code")[1] if len(line.numbers) > 1 else None


def read_table(source: TitledFile, role: str) -> xr.DataArray:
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


def _format_code(source: TitledFile) -> int:
    line = source.line(3, "the format code")
    (code,) = line.integers(1, f"a format code: {_FORMATS}")
    if code not in _CONSTANT_OVER:
        raise line.unexpected(f"a format code: {_FORMATS}")
    return code


def _totals_in_any_layout(source: TitledFile, years: range, code: int) -> Array:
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


def _values(source: TitledFile, years: range, ages: range, constant_over: tuple[str, ...]) -> Array:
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


# A Lowestoft tuning file: effort and catch at age for each of several fleets.


COUNT_OFFSET = 100
_MAX_FLEETS = 899


@dataclass(frozen=True)
class _Header:
    years: range
    timing: tuple[float, float]
    ages: range


def is_tuning(source: TitledFile) -> bool:
    numbers = source.lines[0].numbers if source.lines else []
    return bool(numbers) and COUNT_OFFSET <= numbers[0] <= COUNT_OFFSET + _MAX_FLEETS


def read_tuning(source: TitledFile, *, all_fleets: bool) -> list[xr.DataArray]:
    """The fleets that the file declares, or all that it holds, each under its own name."""
    declared = _declared(source)
    fleets: list[xr.DataArray] = []
    position = 1
    while (all_fleets or len(fleets) < declared) and _numbers_remain(source, position):
        if len(fleets) == _MAX_FLEETS:
            raise source.lines[position].error(f"more than {_MAX_FLEETS} fleets")
        fleet, stop = _read_fleet(source, position)
        fleets.append(fleet)
        position = _pass_spare_rows(source, stop, fleet)
    if len(fleets) < (min(declared, 1) if all_fleets else declared):
        raise source.lines[0].error(f"declares {declared} fleet(s), but {len(fleets)} follow")
    _report_undeclared(source, position, declared)
    return fleets


def _declared(source: TitledFile) -> int:
    wanted = f"{COUNT_OFFSET} plus the number of fleets"
    line = source.line(0, "the number of fleets")
    (code,) = line.integers(1, wanted)
    if not is_tuning(source):
        raise line.unexpected(f"{wanted}, as in a tuning file")
    return code - COUNT_OFFSET


def _read_fleet(source: TitledFile, position: int) -> tuple[xr.DataArray, int]:
    name, position = _name(source, position)
    try:
        header = _header(source, position)
        rows, stop = read_rows(source, position + 3, _block(header))
    except InputError as error:
        raise InputError(f"{error} (fleet {name!r})") from None
    effort = np.where(rows[:, 0] > 0, rows[:, 0], np.nan)
    with np.errstate(over="ignore"):
        values = rows[:, 1:] / effort[:, None]
    if np.isinf(values).any():
        raise source.lines[position].error(f"an effort of fleet {name!r} is too small to divide by")
    fleet = index_array(values, effort, header.years, header.ages, header.timing, source.path.name)
    return fleet.rename(name), stop


def _name(source: TitledFile, position: int) -> tuple[str, int]:
    """A fleet's name, and the position of its years."""
    line = source.lines[position]
    # A name that is blank or begins with # is not among the lines.
    if _header_at(source, position) and not _header_at(source, position + 1):
        return unpadded(line.above) or "unnamed", position
    years = source.line(position + 1, "the years of a fleet")
    from_spreadsheet = any(mark in years.text for mark in '",;')
    return (unquoted if from_spreadsheet else unpadded)(line.text), position + 1


def _header(source: TitledFile, position: int) -> _Header:
    return _Header(
        source.line(position, "the years").span("year", YEARS),
        _timing(source.line(position + 1, "the timing")),
        _ages(source.line(position + 2, "the ages")),
    )


def _header_at(source: TitledFile, position: int) -> bool:
    if position >= len(source.lines) or len(source.lines[position].numbers) != 2:
        return False
    try:
        _header(source, position)
    except InputError:
        return False
    return True


def _timing(line: Line) -> tuple[float, float]:
    if len(line.numbers) != 2:
        check_unambiguous(line, 4)
        if len(line.numbers) < 4:
            raise line.unexpected("two codes, then the start and end of the season")
    start, end = line.numbers[:4][-2:]
    if not 0 <= start <= end <= 1:
        raise line.error(
            f"the season runs from {start:g} to {end:g}; "
            "give its start and end in order, as fractions of the year from 0 to 1"
        )
    return start, end


def _ages(line: Line) -> range:
    for marker in (BIOMASS_AGES, STAGE_AGES):
        if line.numbers[:2] == [marker[0], marker[-1]]:
            return marker
    return line.span("age", AGES)


def _block(header: _Header) -> Block:
    ages = header.ages
    values = "biomass" if ages == BIOMASS_AGES else f"ages {ages[0]}-{ages[-1]}"
    return Block(1 + len(ages), header.years, f"effort, then {values}")


def _pass_spare_rows(source: TitledFile, start: int, fleet: xr.DataArray) -> int:
    position = start
    while (
        position < len(source.lines)
        and is_row(source.lines[position], 1 + fleet.sizes["age"])
        and not (_header_at(source, position) or _header_at(source, position + 1))
    ):
        position += 1
    if position > start:
        warn(
            f"{source.lines[start].place}: left out {position - start} row(s) of numbers "
            f"after the {fleet.sizes['year']} that the header of fleet {fleet.name!r} asks for"
        )
    return position


def _numbers_remain(source: TitledFile, start: int) -> bool:
    """Whether there is more to the file than notes."""
    return any(is_row(source.lines[at], 2) for at in range(start, len(source.lines)))


def _report_undeclared(source: TitledFile, position: int, declared: int) -> None:
    if not _numbers_remain(source, position):
        return
    names = _undeclared_names(source, position)
    if not names:
        warn(f"{source.lines[position].place}: left out the numbers after the last declared fleet")
        return
    warn(
        f"{source.lines[0].place}: declares {declared} fleet(s), so these were left out: "
        f"{', '.join(map(repr, names))}. To use them, change {COUNT_OFFSET + declared} to "
        f"{COUNT_OFFSET + declared + len(names)} on that line, "
        "or give --all-fleets (all_fleets=True in Python)"
    )


def _undeclared_names(source: TitledFile, position: int) -> list[str]:
    """Found by their headers alone, because fleets that are not used are often out of repair."""
    names = []
    while position < len(source.lines):
        if _header_at(source, position + 1):
            names.append(_name(source, position)[0])
            position += 3
        position += 1
    return names
