"""A Lowestoft tuning file: effort and catch at age for each of several fleets."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mcfish.errors import InputError, warn
from mcfish.formats.cells import unpadded, unquoted
from mcfish.formats.rows import Block, check_unambiguous, is_row, read_rows
from mcfish.formats.source import AGES, YEARS, Line, Source
from mcfish.formats.stock import BIOMASS_AGES, STAGE_AGES, index_array

COUNT_OFFSET = 100
_MAX_FLEETS = 899


@dataclass(frozen=True)
class _Header:
    years: range
    timing: tuple[float, float]
    ages: range


def is_tuning(source: Source) -> bool:
    numbers = source.lines[0].numbers if source.lines else []
    return bool(numbers) and COUNT_OFFSET <= numbers[0] <= COUNT_OFFSET + _MAX_FLEETS


def read_tuning(source: Source, *, all_fleets: bool) -> list[xr.DataArray]:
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


def _declared(source: Source) -> int:
    wanted = f"{COUNT_OFFSET} plus the number of fleets"
    line = source.line(0, "the number of fleets")
    (code,) = line.integers(1, wanted)
    if not is_tuning(source):
        raise line.unexpected(f"{wanted}, as in a tuning file")
    return code - COUNT_OFFSET


def _read_fleet(source: Source, position: int) -> tuple[xr.DataArray, int]:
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


def _name(source: Source, position: int) -> tuple[str, int]:
    """A fleet's name, and the position of its years."""
    line = source.lines[position]
    # A name that is blank or begins with # is not among the lines.
    if _header_at(source, position) and not _header_at(source, position + 1):
        return unpadded(line.above) or "unnamed", position
    years = source.line(position + 1, "the years of a fleet")
    from_spreadsheet = any(mark in years.text for mark in '",;')
    return (unquoted if from_spreadsheet else unpadded)(line.text), position + 1


def _header(source: Source, position: int) -> _Header:
    return _Header(
        source.line(position, "the years").span("year", YEARS),
        _timing(source.line(position + 1, "the timing")),
        _ages(source.line(position + 2, "the ages")),
    )


def _header_at(source: Source, position: int) -> bool:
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


def _pass_spare_rows(source: Source, start: int, fleet: xr.DataArray) -> int:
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


def _numbers_remain(source: Source, start: int) -> bool:
    """Whether there is more to the file than notes."""
    return any(is_row(source.lines[at], 2) for at in range(start, len(source.lines)))


def _report_undeclared(source: Source, position: int, declared: int) -> None:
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


def _undeclared_names(source: Source, position: int) -> list[str]:
    """Found by their headers alone, because fleets that are not used are often out of repair."""
    names = []
    while position < len(source.lines):
        if _header_at(source, position + 1):
            names.append(_name(source, position)[0])
            position += 3
        position += 1
    return names
