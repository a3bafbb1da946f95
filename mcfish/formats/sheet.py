"""A table with a year column, as a spreadsheet saves it or a person types it."""

import csv
import hashlib
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcfish.core.records import Array
from mcfish.errors import warn
from mcfish.formats.lowestoft import YEARS, Line, check_extent, excerpt
from mcfish.formats.text import TYPOGRAPHY, decode, read_bytes, to_number

_DELIMITERS = ";\t,| "
_YEAR = re.compile(r"(fishing[ _])?(years?|yr|season)( ?[(\[].*| ?[/\\] ?ages?)?", re.IGNORECASE)
_WORD_OR_DATE = re.compile(r"[^\W\d]|\d+[-/]\w|\d\d?\.\d\d?\.\d\d|\d\d? [A-Za-z]{3,9} \d{4}")
_LONG_FORM = "mcfish reads a row for each year, not for each year and '{0}'; give each {0} a column"
_LINES_ABOVE_DATA = 100
_MOST_COLUMNS = 500
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "--", "\u2014"}
# By decimal mark: the part before it, with its thousands marked in one of the ways that go with it.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}'\u2019 ])\d{{3}}(\1\d{{3}})*(?=$|[{mark}])")
    for mark, other in (".,", ",.")
}


class SheetRow(NamedTuple):
    line: Line
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    path: Path
    sha256: str
    title: str
    delimiter: str
    header: SheetRow
    """Its cells, like those of the rows, leave out the year."""
    rows: dict[int, SheetRow]

    @property
    def years(self) -> range:
        return range(min(self.rows), max(self.rows) + 1)

    def written(self, column: int) -> list[str]:
        """The cells of a column that are not gaps."""
        cells = (row.cells[column] for row in self.rows.values())
        return [cell for cell in cells if cell.casefold() not in _MISSING]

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
        mark = self._decimal_mark(columns)
        values = np.full((len(self.years), len(columns)), np.nan)
        for year, row in self.rows.items():
            for at, column in enumerate(columns):
                if (value := _number(row.cells[column], mark)) is None:
                    raise row.line.error(
                        f"{excerpt(row.cells[column])} under '{self.header.cells[column]}' is not "
                        f"a number with the decimal mark '{mark}'"
                    )
                values[year - min(self.rows), at] = value
        return values

    def _decimal_mark(self, columns: list[int]) -> str:
        """One mark holds for the whole file, so any number that can be read one way settles it."""
        votes, doubtful = {".": 0, ",": 0}, None
        for row in self.rows.values():
            for cell in (row.cells[column] for column in columns):
                point, comma = _number(cell, "."), _number(cell, ",")
                if (point is None) != (comma is None):
                    votes["," if point is None else "."] += 1
                elif point is not None and not (point == comma or math.isnan(point)):
                    # Spreadsheets separate with semicolons where the decimal mark is a comma.
                    unusual = "." if self.delimiter == ";" else ","
                    doubtful = doubtful or ((row.line, cell) if unusual in cell else None)
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
        if doubtful:
            raise doubtful[0].error(
                f"{doubtful[1]!r} could have a decimal mark or a mark for thousands; "
                "save the numbers without marks for thousands, with commas between the columns"
            )
        return "," if self.delimiter == ";" else "."


def _number(cell: str, mark: str) -> float | None:
    if cell.casefold() in _MISSING:
        return math.nan
    if grouped := _GROUPED[mark].match(cell):
        cell = grouped[0].replace(grouped[1], "") + cell[grouped.end() :]
    return None if mark == "," and "." in cell else to_number(cell.replace(mark, "."))


def _split(line: Line, delimiter: str) -> list[str]:
    text = line.text.translate(TYPOGRAPHY)
    reader = csv.reader(
        [text.strip() if delimiter == " " else text], delimiter=delimiter, skipinitialspace=True
    )
    try:
        cells = next(reader)
    except csv.Error as error:
        raise line.error(f"cannot be split into cells ({error})") from None
    # Spreadsheets keep a cell as text with an apostrophe or a formula.
    return [re.sub(r"""^'(.*?)'?$|^="(.*)"$""", r"\1\2", " ".join(cell.split())) for cell in cells]


def _year(cells: list[str], column: int) -> int | None:
    written = re.fullmatch(r"(\d{1,4})([.,]0*)?", "".join(cells[column : column + 1]), re.ASCII)
    return int(written[1]) if written and int(written[1]) in YEARS else None


def _find_header(lines: list[Line]) -> tuple[int, str, int] | None:
    """Its position, delimiter and year column. A title may mention years, so the last one wins."""
    found = None
    for position, line in enumerate(lines[:_LINES_ABOVE_DATA]):
        if found and _year(_split(line, found[1]), found[2]) is not None:
            break
        for delimiter in _DELIMITERS:
            cells = [cell.lstrip("# ") for cell in _split(line, delimiter)]
            named = [at for at, cell in enumerate(cells) if _YEAR.fullmatch(cell)]
            if named and sum(map(bool, cells)) > 1:
                # A note below the header can contain the word too.
                if not (found and delimiter == " " and found[1] != " "):
                    found = position, delimiter, named[0]
                break
    return found


def _long_form_key(headings: list[str], keys: tuple[str, ...]) -> str | None:
    return next((text for key in keys for text in headings if text.casefold() == key), None)


def _data_rows(rows: list[SheetRow], header: SheetRow, year_column: int) -> dict[int, SheetRow]:
    """Rows of words, such as units and notes, are passed over."""
    by_year: dict[int, SheetRow] = {}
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
            raise line.error(
                f"more values than the {width} headings; a decimal comma or a comma for thousands "
                "needs quotes or semicolons between the columns"
            )
        padded = (cells + [""] * width)[:width]
        by_year[year] = SheetRow(line, padded[:year_column] + padded[year_column + 1 :])
    return by_year


def _title(lines: list[Line], delimiter: str) -> str:
    for line in lines:
        if not line.text.strip('" ').lower().startswith("sep="):
            return " ".join(cell for cell in _split(line, delimiter) if cell).lstrip("# ")
    return ""


def open_sheet(path: Path) -> Sheet | None:
    """None if no row near the top is a header with a year column."""
    raw = read_bytes(path)
    texts = decode(raw, path).rstrip().split("\n")
    check_extent(path, texts)
    numbered = enumerate(texts, start=1)
    lines = [Line(path, n, text) for n, text in numbered if re.search(r'[^\s,;|"]', text)]
    if not (found := _find_header(lines)):
        return None
    position, delimiter, year_column = found
    header = SheetRow(lines[position], _split(lines[position], delimiter))
    while not header.cells[-1]:
        header.cells.pop()
    if len(header.cells) > _MOST_COLUMNS:
        raise header.line.error(f"more than {_MOST_COLUMNS} columns")
    below = [line for line in lines[position + 1 :] if not line.text.lstrip().startswith("#")]
    rows = [SheetRow(line, _split(line, delimiter)) for line in below]
    if delimiter == " " and not any(_year(row.cells, year_column) for row in rows[:2]):
        return None
    if not (by_year := _data_rows(rows, header, year_column)):
        raise header.line.error("there are no years below this header")
    for line, cells in rows:
        # With spaces between the columns, nothing shows which value of a short row is absent.
        if delimiter == " " and _year(cells, year_column) and len(cells) < len(header.cells):
            raise line.error(
                f"fewer values than the {len(header.cells)} headings; write NA in gaps"
            )
    del header.cells[year_column]
    title = _title(lines[:position], delimiter)
    return Sheet(path, hashlib.sha256(raw).hexdigest(), title, delimiter, header, by_year)
