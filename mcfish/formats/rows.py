"""Reading a block of rows line by line, so that a faulty row cannot shift the others."""

from dataclasses import dataclass

import numpy as np

from mcfish.core.records import Array
from mcfish.errors import InputError
from mcfish.formats.cells import has_delimiters, local_number, to_number
from mcfish.formats.source import Line, Source, excerpt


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


def read_rows(source: Source, start: int, block: Block) -> tuple[Array, int]:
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


def _plain_rows(source: Source, start: int, block: Block) -> tuple[list[list[float]], int]:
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
