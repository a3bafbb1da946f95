"""A table with a year column, as a spreadsheet saves it or a person types it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcfish.core.records import Array
from mcfish.errors import warn
from mcfish.formats.grid import (
    DELIMITERS,
    LINES_ABOVE_DATA,
    MOST_COLUMNS,
    Grid,
    Origin,
    Row,
    is_gap,
    numbers_in,
    split,
    too_few_values,
    too_many_values,
)
from mcfish.formats.lowestoft import YEARS, Line, excerpt
from mcfish.formats.text import to_number

_YEAR = re.compile(r"(fishing[ _])?(years?|yr|season)( ?[(\[].*| ?[/\\] ?ages?)?", re.IGNORECASE)
_WORD_OR_DATE = re.compile(r"[^\W\d]|\d+[-/]\w|\d\d?\.\d\d?\.\d\d|\d\d? [A-Za-z]{3,9} \d{4}")
_LONG_FORM = "mcfish reads a row for each year, not for each year and '{0}'; give each {0} a column"


@dataclass(frozen=True)
class Sheet:
    origin: Origin
    title: str
    delimiter: str
    header: Row
    """Its cells, like those of the rows, leave out the year."""
    rows: dict[int, Row]

    @property
    def path(self) -> Path:
        return self.origin.path

    @property
    def years(self) -> range:
        return range(min(self.rows), max(self.rows) + 1)

    def written(self, column: int) -> list[str]:
        """The cells of a column that are not gaps."""
        cells = (row.cells[column] for row in self.rows.values())
        return [cell for cell in cells if not is_gap(cell)]

    def is_text(self, column: int) -> bool:
        """Whether it has words or dates, and no number. A number with a unit is neither."""
        cells = self.written(column)
        return bool(cells) and all(_WORD_OR_DATE.match(cell) for cell in cells)

    def refuse_long_form(self) -> None:
        """With one age, such a table repeats no year, and would pass for one of biomass."""
        if key := _long_form_key(self.header.cells, ("age",)):
            cells = self.written(self.header.cells.index(key))
            if cells and all(cell.isdecimal() for cell in cells):
                raise self.header.line.error(_LONG_FORM.format(key))

    def numbers(self, columns: list[int]) -> Array:
        """(year, column), with NaN for an empty cell and for a year that has no row."""
        values = np.full((len(self.years), len(columns)), np.nan)
        given = numbers_in([*self.rows.values()], columns, self.header.cells, self.delimiter)
        values[np.array([*self.rows]) - min(self.rows)] = given
        return values


def _year(cells: list[str], column: int) -> int | None:
    written = re.fullmatch(r"(\d{1,4})([.,]0*)?", "".join(cells[column : column + 1]), re.ASCII)
    return int(written[1]) if written and int(written[1]) in YEARS else None


def _find_header(lines: list[Line]) -> tuple[int, str, int] | None:
    """Its position, delimiter and year column. A title may mention years, so the last one wins."""
    found = None
    for position, line in enumerate(lines[:LINES_ABOVE_DATA]):
        if found and _year(split(line, found[1]), found[2]) is not None:
            break
        for delimiter in DELIMITERS:
            cells = [cell.lstrip("# ") for cell in split(line, delimiter)]
            named = [at for at, cell in enumerate(cells) if _YEAR.fullmatch(cell)]
            if named and sum(map(bool, cells)) > 1:
                # A note below the header can contain the word too.
                if not (found and delimiter == " " and found[1] != " "):
                    found = position, delimiter, named[0]
                break
    return found


def _long_form_key(headings: list[str], keys: tuple[str, ...]) -> str | None:
    return next((text for key in keys for text in headings if text.casefold() == key), None)


def _data_rows(rows: list[Row], header: Row, year_column: int) -> dict[int, Row]:
    """Rows of words, such as units and notes, are passed over."""
    by_year: dict[int, Row] = {}
    width = len(header.cells)
    last = max(
        (row.line.number for row in rows if _year(row.cells, year_column) is not None), default=0
    )
    for line, cells in rows:
        if (year := _year(cells, year_column)) is None:
            label = "".join(cells[year_column : year_column + 1])
            numbers = any(to_number(cell.replace(",", ".")) is not None for cell in cells)
            if numbers and (line.number < last or not label[:1].isalpha()):
                raise line.error(f"expected a year from 0 to {YEARS[-1]}, found {excerpt(label)}")
            if numbers:
                warn(f"{line.place}: {excerpt(label)} is not a year, so this row is left out")
            continue
        if year in by_year:
            key = _long_form_key(header.cells, ("age", "series", "fleet", "quarter", "month"))
            cause = f": {_LONG_FORM.format(key)}" if key else ""
            raise line.error(
                f"the year {year} is repeated from line {by_year[year].line.number}{cause}"
            )
        if any(cells[width:]):
            raise too_many_values(line, width)
        padded = (cells + [""] * width)[:width]
        by_year[year] = Row(line, padded[:year_column] + padded[year_column + 1 :])
    return by_year


def sheet_in(grid: Grid) -> Sheet | None:
    """None if no row near the top is a header with a year column."""
    lines = grid.lines
    if not (found := _find_header(lines)):
        return None
    position, delimiter, year_column = found
    header = Row(lines[position], split(lines[position], delimiter))
    while not header.cells[-1]:
        header.cells.pop()
    if len(header.cells) > MOST_COLUMNS:
        raise header.line.error(f"more than {MOST_COLUMNS} columns")
    rows = grid.below(position, delimiter)
    if delimiter == " " and not any(_year(row.cells, year_column) for row in rows[:2]):
        return None
    if not (by_year := _data_rows(rows, header, year_column)):
        raise header.line.error("there are no years below this header")
    for line, cells in rows:
        if delimiter == " " and _year(cells, year_column) and len(cells) < len(header.cells):
            raise too_few_values(line, len(header.cells))
    del header.cells[year_column]
    return Sheet(grid.origin, grid.title(position, delimiter), delimiter, header, by_year)
