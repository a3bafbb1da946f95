"""Rows of cells, whether they come from a CSV file, a worksheet or a data frame of R."""

import csv
import hashlib
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from mcfish.errors import InputError
from mcfish.formats.lowestoft import Line, check_extent, excerpt
from mcfish.formats.text import TYPOGRAPHY, decode, read_bytes, to_number

DELIMITERS = ";\t,| "
LINES_ABOVE_DATA = 100
MOST_COLUMNS = 500
_MOST_ROWS = 1_000_000
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "--", "\u2014"}
_KEPT_AS_TEXT = re.compile(r"""^'(.*?)'?$|^="(.*)"$""")
# By decimal mark: the part before it, with its thousands marked in one of the ways that go with it.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}'\u2019 ])\d{{3}}(\1\d{{3}})*(?=$|[{mark}])")
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Origin:
    """A file, or one sheet or object of it."""

    file: Path
    sha256: str
    part: str = ""

    @property
    def path(self) -> Path:
        """As messages give it, and as the user can name it: FILE or FILE:PART."""
        part = re.sub(r"[/\\]", "_", self.part)
        return Path(f"{self.file}:{part}") if part else self.file

    @property
    def name(self) -> str:
        """The usual name of a new worksheet says nothing."""
        unnamed = re.fullmatch(r"(?i)((sheet|blad|feuil|hoja|tabelle|ark) ?1?)?", self.part)
        return self.file.stem if unnamed else self.part


class Row(NamedTuple):
    line: Line
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    origin: Origin
    lines: list[Line]
    """Without those that are blank. The header shows the delimiter, so they are not yet split."""

    @classmethod
    def of_text(cls, path: Path) -> "Grid":
        raw = read_bytes(path)
        texts = decode(raw, path).rstrip().split("\n")
        check_extent(path, texts, _MOST_ROWS)
        return cls._of(Origin(path, hashlib.sha256(raw).hexdigest()), texts)

    @classmethod
    def of_cells(cls, origin: Origin, rows: Iterable[Iterable[object]]) -> "Grid":
        def quoted(cell: object) -> str:
            text = "" if cell is None else " ".join(str(cell).split())
            return '"' + text.replace('"', '""') + '"' if '"' in text else text

        return cls._of(origin, ("\t".join(map(quoted, row)) for row in rows))

    @classmethod
    def _of(cls, origin: Origin, texts: Iterable[str]) -> "Grid":
        path, filled = origin.path, re.compile(r'[^\s,;|"]').search
        return cls(origin, [Line(path, n, text) for n, text in enumerate(texts, 1) if filled(text)])

    def headers(self, fewest: int = 2) -> Iterator[tuple[int, str, list[str]]]:
        """Each way to read a line as the header: its position, delimiter and cells."""
        for position, line in enumerate(self.lines[:LINES_ABOVE_DATA]):
            of_numbers = False
            for delimiter in DELIMITERS:
                cells = [cell.lstrip("# ") for cell in split(line, delimiter)]
                filled = [cell for cell in cells if cell]
                if fewest <= len(filled) <= MOST_COLUMNS:
                    yield position, delimiter, cells
                    numbers = sum(is_number(cell) for cell in filled)
                    of_numbers |= numbers > max(len(filled) / 2, 2)
            if of_numbers:
                return

    def below(self, position: int, delimiter: str) -> list[Row]:
        """The rows after the header, without comments."""
        lines = (line for line in self.lines[position + 1 :] if line.text.lstrip()[:1] != "#")
        return [Row(line, split(line, delimiter)) for line in lines]

    def table(self, position: int, delimiter: str) -> tuple[Row, list[Row]]:
        """The header at that position and the rows below it, all of one width."""
        line, rows = self.lines[position], self.below(position, delimiter)
        headings = [cell.lstrip("# ") for cell in split(line, delimiter)]
        # R's write.table gives the column of row names no heading.
        if rows and all(len(row.cells) == len(headings) + 1 and row.cells[-1] for row in rows):
            headings.insert(0, "")
        while not headings[-1]:
            headings.pop()
        width = len(headings)
        for row in rows:
            if any(map(is_number, row.cells[width:])):
                raise too_many_values(row.line, width)
            if delimiter == " " and len(row.cells) < width and is_number(row.cells[0]):
                raise too_few_values(row.line, width)
        padded = [Row(row.line, (row.cells + [""] * width)[:width]) for row in rows]
        return Row(line, headings), padded

    def title(self, position: int, delimiter: str) -> str:
        """The first line above the header."""
        for line in self.lines[:position]:
            if not line.text.strip('" ').lower().startswith("sep="):
                return " ".join(cell for cell in split(line, delimiter) if cell).lstrip("# ")
        return ""


def too_many_values(line: Line, width: int) -> InputError:
    return line.error(
        f"more values than the {width} headings; a decimal comma or a comma for thousands "
        "needs quotes or semicolons between the columns"
    )


def too_few_values(line: Line, width: int) -> InputError:
    """With spaces between the columns, nothing shows which value of a short row is absent."""
    return line.error(f"fewer values than the {width} headings; write NA in gaps")


def split(line: Line, delimiter: str) -> list[str]:
    text = line.text if line.text.isascii() else line.text.translate(TYPOGRAPHY)
    reader = csv.reader(
        [text.strip() if delimiter == " " else text], delimiter=delimiter, skipinitialspace=True
    )
    try:
        cells = [" ".join(cell.split()) for cell in next(reader)]
    except csv.Error as error:
        raise line.error(f"cannot be split into cells ({error})") from None
    # Spreadsheets keep a cell as text with an apostrophe or a formula.
    return [_KEPT_AS_TEXT.sub(r"\1\2", cell) if cell[:1] in "'=" else cell for cell in cells]


def spelt_alike(names: Iterable[str]) -> list[str]:
    """Each name as it was first spelt, since 'Trawl' and 'trawl' in one column are one survey."""
    first: dict[str, str] = {}
    keys = ((unicodedata.normalize("NFKC", name).casefold().rstrip("."), name) for name in names)
    return [first.setdefault(key, name) for key, name in keys]


def is_gap(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return not is_gap(cell) and (_number(cell, ".") is not None or _number(cell, ",") is not None)


def numbers_in(
    rows: list[Row], columns: list[int], headings: list[str], delimiter: str
) -> list[list[float]]:
    """By row and column, with NaN for a gap."""
    mark = _decimal_mark(rows, columns, delimiter)

    def number(row: Row, column: int) -> float:
        if (value := _number(row.cells[column], mark)) is None:
            raise row.line.error(
                f"{excerpt(row.cells[column])} under '{headings[column]}' is not "
                f"a number with the decimal mark '{mark}'"
            )
        return value

    return [[number(row, column) for column in columns] for row in rows]


def _decimal_mark(rows: list[Row], columns: list[int], delimiter: str) -> str:
    """One mark holds for the whole file, so any number that can be read one way settles it."""
    votes, doubtful = {".": 0, ",": 0}, None
    for row in rows:
        for cell in (row.cells[column] for column in columns):
            point, comma = _number(cell, "."), _number(cell, ",")
            if (point is None) != (comma is None):
                votes["," if point is None else "."] += 1
            elif point is not None and not (point == comma or math.isnan(point)):
                # Spreadsheets separate with semicolons where the decimal mark is a comma.
                unusual = "." if delimiter == ";" else ","
                doubtful = doubtful or ((row.line, cell) if unusual in cell else None)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if doubtful:
        raise doubtful[0].error(
            f"{doubtful[1]!r} could have a decimal mark or a mark for thousands; "
            "save the numbers without marks for thousands, with commas between the columns"
        )
    return "," if delimiter == ";" else "."


def _number(cell: str, mark: str) -> float | None:
    if is_gap(cell):
        return math.nan
    if grouped := _GROUPED[mark].match(cell):
        cell = grouped[0].replace(grouped[1], "") + cell[grouped.end() :]
    return None if mark == "," and "." in cell else to_number(cell.replace(mark, "."))


def read_workbook(path: Path) -> list[Grid]:
    """Its sheets that are not hidden. A formula gives the value that was saved with it."""
    import openpyxl

    raw = read_bytes(path)
    sha256, grids = hashlib.sha256(raw).hexdigest(), []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                # Some programs record a sheet's extent wrongly.
                sheet.reset_dimensions()
                rows = islice(sheet.iter_rows(values_only=True), _MOST_ROWS)
                cells = (row[: MOST_COLUMNS + 1] for row in rows)
                grids.append(Grid.of_cells(Origin(path, sha256, sheet.title), cells))
    except Exception as error:  # A damaged archive can raise almost anything.
        raise InputError(
            f"{path}: cannot be read as an Excel workbook ({excerpt(str(error))}); "
            "save it again as .xlsx, without a password, or save its sheets as CSV"
        ) from None
    return [grid for grid in grids if grid.lines]
