"""Tables by year and age in a grid: ages across, ages down, or a row for each value."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcfish.errors import InputError, warn
from mcfish.formats.columns import STEADY_TIMING
from mcfish.formats.grid import Grid, Origin, Row, is_gap, is_number, numbers_in, spelt_alike, split
from mcfish.formats.headings import AgeHeading, read_age, read_headings
from mcfish.formats.lowestoft import excerpt
from mcfish.formats.stock import BIOMASS_AGES
from mcfish.formats.text import to_number

Timing = tuple[float, float]

_UNITS = r"( ?[(\[].*| ?@.*)?"
_COLUMNS = {
    "year": rf"(years?|yr)( ?[/\\] ?ages?)?{_UNITS}",
    "age": rf"(ages?|age[ _.]?(group|class)|wr)( ?[/\\] ?years?)?{_UNITS}",
    "label": "slot|qname|variable|quantity|table",
    "fleet": "cname|fleet|survey[ _.]?name",
    "iteration": "iter|iteration|draw",
    "units": "units",
    "start": "startf?|timing|time",
    "end": "endf?",
    "effort": f"effort{_UNITS}",
    "other": r"unit|season|area|cohort|date|quarter|sex|x|(\.\.\.)?1|",
}
"""What a column is for, by its heading. Any other column of numbers holds values."""
_NAMES_FLEET = re.compile("survey|index|series|name", re.I)
_SUM = re.compile("total|sum|sop", re.I)
_YEAR = re.compile(r"[xy]?(\d{1,4})([.,]0*)?\*?", re.I | re.ASCII)
_CALENDAR = range(1800, 2201)
_MOST_CELLS = 20_000_000
_NO_YEAR = -1


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers with the labels that their file gave them, before it is known what they are."""

    origin: Origin
    values: xr.DataArray
    """By year and age, and by iteration if there are several. A total has the age -1."""
    label: str = ""
    """Its heading or slot, where that and not the origin's name says what it holds."""
    fleet: str = ""
    plus_group: bool | None = None
    timing: Timing | None = None
    units: str = ""
    has_effort: bool = False
    """Whether a varying effort stands beside it."""
    is_alone: bool = False
    """Whether its file has no table with another label."""
    spare_columns: tuple[str, ...] = ()
    title: str = ""
    fbar_ages: tuple[int, int] | None = None

    @property
    def has_ages(self) -> bool:
        return bool(self.values["age"][0] >= 0)

    @property
    def place(self) -> str:
        within = " ".join(filter(None, (self.fleet, self.label)))
        return f"{self.origin.path}" + (f" ('{within}')" if within else "")


class Layout(NamedTuple):
    position: int
    delimiter: str
    across: str
    """What the headings are: "age", "year", or "" for a row for each value."""
    is_plain: bool
    """Whether it has ages across, a column headed year, and no column that names tables."""


def find_layout(grid: Grid) -> Layout | None:
    """None if no row near the top is the header of a table by age."""
    for position, delimiter, cells in grid.headers():
        named = _named_columns(cells)
        years, ages = _year_headings(cells), _age_headings(cells)
        if "age" in named and "year" in named:
            across = ""
        elif "year" not in named and _in_step([*years.values()], 2 if "age" in named else 3):
            across = "year"
        elif ("year" in named and len(ages) > 1) or (
            _in_step([age.age for age in ages.values()], 3)
            and not is_number("".join(cells[: min(ages)]))
        ):
            across = "age"
        elif "age" in named:
            across = ""
        else:
            continue
        # A title can have the words of a header.
        following = Grid(grid.origin, grid.lines[: position + 4]).below(position, delimiter)
        if not any(_fits_under(row.cells, named, across) for row in following):
            continue
        if delimiter == " " and abs(len(following[0].cells) - len(cells)) > 1:
            continue
        keyed = {"label", "fleet", "iteration"} & named.keys() or any(
            _NAMES_FLEET.fullmatch(heading) and not (is_number(cell) or is_gap(cell))
            for heading, cell in zip(cells, following[0].cells, strict=False)
        )
        return Layout(
            position, delimiter, across, across == "age" and "year" in named and not keyed
        )
    return None


def _fits_under(cells: list[str], named: dict[str, int], across: str) -> bool:
    """Whether a row has a year and an age where the header says, or after a row name."""
    readers = {"year": _year, "age": _age}
    labels = {readers[x]: named[x] for x in readers if x in named and x != across}
    return (
        len(cells) > 1
        and any(map(is_number, cells))
        and any(
            all(read("".join(own[at : at + 1])) is not None for read, at in labels.items())
            for own in (cells, cells[1:])
        )
    )


def blocks_of(grid: Grid) -> list[Grid]:
    """Tables that stand one below another, each named by the title above it; or else the grid."""
    if not (layout := find_layout(grid)) or not layout.across:
        return [grid]
    rows = [split(line, layout.delimiter) for line in grid.lines]
    corner = rows[layout.position][0]
    headers = [
        at
        for at in range(layout.position, len(rows))
        if rows[at][0] == corner and (_year_headings(rows[at]) or _age_headings(rows[at]))
    ]
    titles = [at - 1 for at in headers if at and sum(map(bool, rows[at - 1][1:])) == 0]
    if len(headers) < 2 or len(titles) < len(headers) or is_number(corner):
        return [grid]
    parts = (f"{grid.origin.part}${rows[at][0]}".lstrip("$") for at in titles)
    return [
        Grid(replace(grid.origin, part=part), grid.lines[start:stop])
        for part, start, stop in zip(parts, titles, [*titles[1:], len(rows)], strict=True)
    ]


def _named_columns(headings: list[str]) -> dict[str, int]:
    named: dict[str, int] = {}
    for at, heading in enumerate(headings):
        if purpose := _purpose(heading):
            named.setdefault(purpose, at)
    return named


def _purpose(heading: str) -> str | None:
    return next(
        (key for key, words in _COLUMNS.items() if re.fullmatch(words, heading, re.I)), None
    )


def _in_step(labels: list[int], fewest: int) -> bool:
    return len(labels) >= fewest and bool((np.abs(np.diff(labels)) == 1).mean() > 0.6)


@lru_cache(maxsize=4096)
def _year(cell: str) -> int | None:
    found = _YEAR.fullmatch(cell)
    return int(found[1]) if found else None


@lru_cache(maxsize=4096)
def _age(cell: str) -> AgeHeading | None:
    if cell.casefold() in ("all", "-1"):
        return AgeHeading("", BIOMASS_AGES[0], plus=False, worded=True)
    if (number := to_number(cell)) is not None and number.is_integer() and "e" in cell.lower():
        cell = f"{number:.0f}"
    return read_age(read_headings([cell])[0]) if re.search(r"\d", cell) else None


def _year_headings(headings: list[str]) -> dict[int, int]:
    return {at: year for at, text in enumerate(headings) if (year := _year(text) or 0) in _CALENDAR}


def _age_headings(headings: list[str]) -> dict[int, AgeHeading]:
    ages: dict[int, AgeHeading] = {}
    for at, text in enumerate(headings):
        if age := _age_after(text, ages.get(at - 1)):
            ages[at] = age
    return {at: age for at, age in ages.items() if age.age >= 0}


def _age_after(cell: str, before: AgeHeading | None) -> AgeHeading | None:
    """The Lowestoft programs print the plus group as '+gp', without its age."""
    if before and re.fullmatch(r"(?i)(x\.|\+ ?)gp|\+|plus([ _.]?(gp|group))?", cell):
        return before._replace(age=before.age + 1, plus=True)
    return _age(cell)


@dataclass
class _Cells:
    """Those of one table, as they are met."""

    values: dict[tuple[int, int, str], tuple[float, Row]] = field(default_factory=dict)
    """By year, age and iteration."""
    plus: set[int] = field(default_factory=set)


class _Reader:
    def __init__(self, grid: Grid, layout: Layout) -> None:
        self.grid, self.layout = grid, layout
        self.header, rows = grid.table(layout.position, layout.delimiter)
        headings = self.header.cells
        self.years = _year_headings(headings) if layout.across == "year" else {}
        self.ages = _age_headings(headings) if layout.across == "age" else {}
        across = [*self.years, *self.ages]
        self.named = _named_columns([("?" if at in across else x) for at, x in enumerate(headings)])
        if layout.across:
            self.named.pop(layout.across, None)
            if across[0]:
                self.named.setdefault("age" if self.years else "year", across[0] - 1)
        self.rows, self.labels = self._labelled(rows)
        others = [at for at, text in enumerate(headings) if at not in across and not _purpose(text)]
        others = [at for at in others if at not in self.named.values()]
        for at in [at for at in others if self._is_text(at)]:
            others.remove(at)
            if _NAMES_FLEET.fullmatch(headings[at]):
                self.named.setdefault("fleet", at)
        self.columns = across or others
        if layout.across and (inside := [at for at in others if across[0] < at < across[-1]]):
            raise self.header.line.error(
                f"{excerpt(headings[inside[0]])} stands among the {layout.across}s, but is not one"
            )
        for at in range(1, len(headings)) if across else ():
            unheaded = not headings[at] and at not in (
                self.named.get("year"),
                self.named.get("age"),
            )
            if unheaded and any(is_number(row.cells[at]) for row in self.rows):
                raise self.header.line.error(f"column {at + 1} has values, but no heading")
        spare = [headings[at] for at in others if across and not _SUM.match(headings[at])]
        self.spare = tuple(spare)

    def _is_text(self, column: int) -> bool:
        cells = {row.cells[column] for row in self.rows}
        return not any(map(is_number, cells)) and not all(map(is_gap, cells))

    def _cell(self, row: Row, purpose: str) -> str:
        return row.cells[self.named[purpose]] if purpose in self.named else ""

    def _labelled(self, rows: list[Row]) -> tuple[list[Row], list[tuple[int, AgeHeading | None]]]:
        """The rows of data, and the year and age of each. Rows of words are passed over."""
        kept, labels, age = [], [], None
        stray: list[tuple[Row, str]] = []
        # One row of values by age holds for every year, whatever it is called.
        single = len(rows) == 1 and bool(self.ages) and _year(self._cell(rows[0], "year")) is None
        for row in rows:
            year = (
                _NO_YEAR if single or "year" not in self.named else _year(self._cell(row, "year"))
            )
            age = _age_after(self._cell(row, "age"), age) if "age" in self.named else None
            if year is None or (age is None and "age" in self.named):
                if any(map(is_number, row.cells)):
                    stray.append((row, "year" if year is None else "age"))
            elif stray:
                row, what = stray[0]
                raise row.line.error(f"{excerpt(self._cell(row, what))} is not a valid {what}")
            else:
                kept.append(row)
                labels.append((year, age))
        for row, what in stray:
            label = self._cell(row, what)
            if not (kept and (label or row.cells[0])[:1].isalpha()):
                raise row.line.error(f"{excerpt(label)} is not a valid {what}")
            warn(f"{row.line.place}: this row is left out, as it has no {what}")
        if not kept:
            raise self.header.line.error("there are no values below this header")
        return kept, labels

    def _numbers(self, columns: list[int]) -> list[list[float]]:
        return numbers_in(self.rows, columns, self.header.cells, self.layout.delimiter)

    def tables(self) -> list[Table]:
        found: dict[tuple[str, str], _Cells] = defaultdict(_Cells)
        rows_of: dict[tuple[str, str], list[int]] = defaultdict(list)
        labels = self._column_labels()
        slots, fleets = (
            spelt_alike(self._cell(row, purpose) for row in self.rows)
            for purpose in ("label", "fleet")
        )
        for at, values in enumerate(self._numbers(self.columns)):
            row, (year, age) = self.rows[at], self.labels[at]
            slot, fleet, iteration = slots[at], fleets[at], self._cell(row, "iteration")
            for column, value in zip(self.columns, values, strict=True):
                key = " ".join(filter(None, (slot, labels[column]))), fleet
                cells, own_age = found[key], self.ages.get(column, age)
                assert own_age is not None
                place = self.years.get(column, year), own_age.age, iteration
                if place in cells.values:
                    raise self._repeated(row, cells.values[place][1], place)
                cells.values[place] = value, row
                rows_of[key].append(at)
                if own_age.plus:
                    cells.plus.add(own_age.age)
        beside = {
            purpose: np.array(self._numbers([self.named[purpose]]))[:, 0]
            for purpose in ("start", "end", "effort")
            if purpose in self.named and not self._is_text(self.named[purpose])
        }
        tables = (
            self._table(*key, cells, {name: x[rows_of[key]] for name, x in beside.items()})
            for key, cells in found.items()
        )
        is_alone = len({label for label, _ in found}) == 1
        return [replace(table, is_alone=is_alone) for table in tables]

    def _column_labels(self) -> dict[int, str]:
        if self.ages:
            names = spelt_alike(age.survey for age in self.ages.values())
            return dict(zip(self.ages, names, strict=True))
        headings = {at: "" if self.layout.across else self.header.cells[at] for at in self.columns}
        return {at: re.sub(r"(?i)^(data|values?|obs)$", "", text) for at, text in headings.items()}

    def _repeated(self, row: Row, first: Row, place: tuple[int, int, str]) -> InputError:
        year, age, _ = place
        which = f"age {age}" if age >= 0 else "the total"
        which += f" of {year}" if year != _NO_YEAR else ""
        if row is first:
            return self.header.line.error(f"two columns give {which}; keep one table to a sheet")
        differing = [
            heading
            for at, heading in enumerate(self.header.cells)
            if row.cells[at] != first.cells[at] and at not in self.columns and len(heading) > 1
        ]
        cause = f", with another '{differing[0]}'; combine those first" if differing else ""
        return row.line.error(f"{which} is repeated from line {first.line.number}{cause}")

    def _table(self, label: str, fleet: str, cells: _Cells, beside: dict[str, np.ndarray]) -> Table:
        years, ages, iterations = (np.array(labels) for labels in zip(*cells.values, strict=True))
        first = next(iter(cells.values.values()))[1]
        values = np.array([value for value, _ in cells.values.values()])
        # Totals beside the ages are not needed, and a column of totals is empty at every age.
        kept = ages >= 0 if (~np.isnan(values[ages >= 0])).any() else ages == ages.min()
        years, ages, values = years[kept], ages[kept], values[kept]
        order = {name: at for at, name in enumerate(dict.fromkeys(iterations[kept]))}
        shape = np.ptp(years) + 1, np.ptp(ages) + 1, len(order)
        if np.prod(shape) > _MOST_CELLS:
            raise first.line.error(f"a table of more than {_MOST_CELLS:,} values starts here")
        array = np.full(shape, np.nan)
        array[years - years.min(), ages - ages.min(), [order[x] for x in iterations[kept]]] = values
        table = labelled(array, years.min(), ages.min())
        if years.min() == _NO_YEAR:
            table.attrs["constant_over"] = ("year",)
        if (younger := [age for age in cells.plus if age < ages.max()]) and self.layout.across:
            raise self.header.line.error(f"age {younger[0]}+ is a plus group, but not the last age")
        effort = beside.get("effort", np.zeros(0))
        return Table(
            self.grid.origin,
            table,
            label,
            fleet,
            plus_group=ages.max() in cells.plus or None,
            timing=self._timing(label, first, beside),
            units=self._cell(first, "units"),
            has_effort=np.unique(effort[effort > 0]).size > 1,
            spare_columns=self.spare,
            title=self.grid.title(self.layout.position, self.layout.delimiter),
        )

    def _timing(self, label: str, first: Row, beside: dict[str, np.ndarray]) -> Timing | None:
        """From an `@` in its name, the headings or its first age; or from columns of fractions."""
        shared = [
            x for at, x in enumerate(self.header.cells) if x != label and at not in self.columns
        ]
        across = self.header.cells if self.layout.across else []
        texts = [label, *across, *shared, self._cell(first, "age"), self.grid.origin.name]
        headings = read_headings([text for text in texts if "@" in text])
        timing = next((heading.timing for heading in headings if heading.timing), None)
        times = [
            x[~np.isnan(x)] for name in ("start", "end") if (x := beside.get(name)) is not None
        ]
        if not timing and times and all(x.size and x.max() <= 1 for x in times):
            if max(map(np.ptp, times)) > STEADY_TIMING:
                raise first.line.error("the timing differs between rows; give a survey one timing")
            timing = round(float(times[0].mean()), 9), round(float(times[-1].mean()), 9)
        if timing and not 0 <= timing[0] <= timing[1] <= 1:
            raise first.line.error("the timing should be from 0 to 1, in order")
        return timing


def read_tables(grid: Grid, layout: Layout) -> list[Table]:
    tables = _Reader(grid, layout).tables()
    slots = {table.label.casefold() for table in tables}
    # FLR's data frame of indices has all their slots, and catch.n there is not the stock's.
    if "index" in slots and slots & {"index.var", "index.q", "sel.pattern"}:
        return [table for table in tables if table.label.casefold() == "index"]
    return tables


def labelled(values: np.ndarray, first_year: int, first_age: int) -> xr.DataArray:
    """From (year, age, iteration). A negative value is missing, and so can an iteration be."""
    values = np.where(values < 0, np.nan, values)
    if (filled := ~np.isnan(values).all(axis=(0, 1))).any():
        values = values[..., filled]
    firsts = {"year": first_year, "age": first_age, "iteration": 1}
    coords = {dim: firsts[dim] + np.arange(n) for dim, n in zip(firsts, values.shape, strict=True)}
    table = xr.DataArray(values, dims=tuple(coords), coords=coords)
    return table if filled.sum() > 1 else table.isel(iteration=0, drop=True)


def read_timings(grid: Grid) -> dict[str, Timing]:
    """By survey: a column for each with its start and end, or a row for each."""
    for position, delimiter, _ in grid.headers(fewest=1):
        # A title is tried as the header too.
        with suppress(InputError):
            if timings := _timings_under(*grid.table(position, delimiter), delimiter):
                return timings
    raise InputError(
        f"{grid.origin.path}: expected the columns survey, start and end, with fractions of the "
        "year from 0 to 1, in order"
    )


def _timings_under(header: Row, below: list[Row], delimiter: str) -> dict[str, Timing]:
    rows, named = [x for x in below if any(map(is_number, x.cells))], _named_columns(header.cells)
    if not rows or ("start" not in named and rows[0] is not below[0]):
        return {}
    texts = [at for at, cell in enumerate(rows[0].cells) if not is_number(cell)]
    if "start" in named:
        columns = [named[edge] for edge in ("start", "end") if edge in named]
        names = [row.cells[texts[0]] for row in rows] if texts else []
        times = np.array(numbers_in(rows, columns, header.cells, delimiter))
    else:
        columns = [at for at, text in enumerate(header.cells) if text and at not in texts]
        names = [header.cells[at] for at in columns]
        times = np.array(numbers_in(rows, columns, header.cells, delimiter)).T
    if times.shape[1] > 2 or not all(0 <= own[0] <= own[-1] <= 1 for own in times):
        return {}
    return {x: (float(own[0]), float(own[-1])) for x, own in zip(names, times, strict=False)}
