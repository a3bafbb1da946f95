"""CSV files, workbooks and R's files, whose tables are known by their names and headings."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from mcfish.errors import InputError, suggest, warn
from mcfish.formats.by_age import (
    Layout,
    Table,
    Timing,
    blocks_of,
    find_layout,
    read_tables,
    read_timings,
)
from mcfish.formats.grid import Grid, Origin, read_workbook, split
from mcfish.formats.headings import read_headings
from mcfish.formats.r_objects import read_r_file
from mcfish.formats.roles import CATCHES, is_catch, meaning, meaning_of, surveys_among
from mcfish.formats.sheet import sheet_in
from mcfish.formats.spict import find_observations, read_observations
from mcfish.formats.stock import Stock
from mcfish.formats.text import is_file
from mcfish.formats.yearly import read_yearly

CSV_SUFFIXES = (".csv", ".tsv")
_WORKBOOKS, _R_FILES = (".xlsx", ".xlsm"), (".rdata", ".rda", ".rds")
SAVED_SUFFIXES = (*_WORKBOOKS, *_R_FILES)


def file_and_part(path: Path) -> tuple[Path, str]:
    """FILE:NAME is one sheet of a workbook, or one object of R."""
    name, _, part = path.name.rpartition(":")
    if name.lower().endswith(SAVED_SUFFIXES) and not is_file(path):
        return path.with_name(name), part
    return path, ""


def is_saved(path: Path) -> bool:
    """Whether Excel or R saved it, in a form that is not text."""
    return file_and_part(path)[0].suffix.lower() in SAVED_SUFFIXES


def open_saved(path: Path) -> tuple[list[Table], list[Table], list[Grid]]:
    """The tables of FLR's stocks, those of its indices, and every other table."""
    file, part = file_and_part(path)
    if file.suffix.lower() in _R_FILES:
        found = read_r_file(file, part)
        # Beside FLR's objects, a workspace holds whatever else was at hand.
        return found.tables, found.surveys, [] if found.tables or found.surveys else found.grids
    grids = read_workbook(file)
    names = [grid.origin.part for grid in grids]
    if part and part not in names:
        raise InputError(f"{file}: has no sheet '{part}'; {suggest(part, names)}")
    if not grids:
        raise InputError(f"{file}: the workbook is empty")
    return [], [], [grid for grid in grids if part in ("", grid.origin.part)]


@dataclass
class Found:
    """What some files hold, sorted by kind."""

    tables: list[Table] = field(default_factory=list)
    timings: dict[str, Timing] = field(default_factory=dict)
    timed_by: list[Origin] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    """Those that are not by age."""
    faults: list[tuple[bool, InputError]] = field(default_factory=list)
    """Of what could not be read, each with whether its name says that it is needed."""

    @classmethod
    def of(cls, paths: Iterable[Path]) -> "Found":
        found = cls()
        for path in paths:
            try:
                stocks, surveys, grids = (
                    open_saved(path) if is_saved(path) else ([], [], [Grid.of_text(path)])
                )
            except InputError as error:
                found.faults.append((_is_needed(path.stem) and not is_saved(path), error))
                continue
            found.tables += stocks + surveys
            for grid in (block for whole in grids for block in _blocks(whole)):
                try:
                    found._add(grid)
                except InputError as error:
                    found.faults.append((_is_needed(grid.origin.name), error))
        return found

    def _add(self, grid: Grid) -> None:
        if meaning_of(grid.origin.name).role == "timing" and not sheet_in(grid):
            self.timings |= read_timings(grid)
            self.timed_by.append(grid.origin)
        elif (layout := find_layout(grid)) and not _is_of_series(grid, layout):
            self.tables += read_tables(grid, layout)
            if layout.is_plain and not any(map(is_catch, self.tables)):
                self.grids.append(grid)
        else:
            self.grids.append(grid)

    @property
    def has_catch(self) -> bool:
        return any(map(is_catch, self.tables))

    def raise_faults(self, *, all_of_them: bool = False) -> None:
        for needed, error in self.faults:
            if needed or all_of_them:
                raise error

    def surveys(self) -> list[Table]:
        return surveys_among(self.tables, self.timings)

    def report_left_out(self, stock: Stock) -> None:
        """Those that their owner could expect to be read."""
        self.raise_faults()
        for _, error in self.faults:
            warn(f"{error}; it is left out")
        surveys = self.surveys()
        unknown = [x for x in self.tables if meaning(x).role is None and x not in surveys]
        if unknown := [x for x in unknown if x.has_ages and x.values.notnull().any()]:
            warn(
                f"left out {', '.join(table.place for table in unknown[:20])}, as the name does "
                "not say what it holds; a survey needs 'survey' in its name, or --tuning"
            )
        by_age = {table.origin for table in self.tables}
        for grid in self.grids:
            role = meaning_of(grid.origin.name).role
            if role and role not in (*stock.tables, *CATCHES) and grid.origin not in by_age:
                hint = "; give an index of SSB with --tuning" if role == "survey" else ""
                warn(f"{grid.origin.path}: left out, as it is not a table by age{hint}")


def _blocks(grid: Grid) -> list[Grid]:
    with suppress(InputError):
        return blocks_of(grid)
    return [grid]


def _is_of_series(grid: Grid, layout: Layout) -> bool:
    """A table of yearly catch and indices can have a few columns by age among its others."""
    headings = split(grid.lines[layout.position], layout.delimiter)
    kinds = {heading.role for heading in read_headings(headings)}
    is_yearly = layout.is_plain and kinds & {"catch", "yield"} and kinds & {"index", "effort"}
    return bool(is_yearly or find_observations(grid))


def _is_needed(name: str) -> bool:
    role, rest = meaning_of(name)
    return bool(role) and not rest


def read_without_ages(grids: list[Grid], tuning: list[Grid]) -> Stock | None:
    """From the one grid with catches, and its own indices or else those named as such."""
    with_catch = grids if len(grids) == 1 else [grid for grid in grids if _has_catch(grid)]
    if len(with_catch) > 1:
        paths = ", ".join(str(grid.origin.path) for grid in with_catch[:10])
        raise InputError(f"each of {paths} could hold the catch; give one of them")
    if not with_catch:
        return None
    (main,) = with_catch
    named = [x for x in grids if x is not main and meaning_of(x.origin.name).role == "survey"]
    if find_observations(main):
        return read_observations([main, *(tuning or named)], tuned=bool(tuning))
    if not (sheet := sheet_in(main)):
        return None
    sheets = []
    for grid in tuning or named:
        if not (other := sheet_in(grid)):
            raise InputError(
                f"{grid.origin.path}: found no header with a column 'year' beside the indices"
            )
        sheets.append(other)
    return read_yearly(sheet, sheets)


def _has_catch(grid: Grid) -> bool:
    with suppress(InputError):
        if header := find_observations(grid):
            return any(
                word in line.text.lower()
                for line in grid.lines[header[0] :]
                for word in ("obsc", "catch")
            )
        if sheet := sheet_in(grid):
            return any(
                meaning_of(x).role in CATCHES or x.casefold() == "yield"
                for x in (grid.origin.name, *sheet.header.cells)
            )
    return False
