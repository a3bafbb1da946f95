"""A tuning file as CSV: indices of spawning biomass, or a survey with a column for each age."""

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.errors import warn
from mcfish.formats.by_age import Timing
from mcfish.formats.columns import Column, Columns, falls_with_age
from mcfish.formats.headings import AgeHeading, doubt_about, read_age, read_headings
from mcfish.formats.roles import timing_of
from mcfish.formats.sheet import Sheet
from mcfish.formats.stock import BIOMASS_AGES, index_array

Survey = dict[Column, AgeHeading]

_NUMBERED = re.compile(r"(.*\D)(\d\d?)(\+?)")
_OF_BIOMASS = {"ssb", "biomass"}
_IN_NUMBERS = {"n", "no", "count", "counts", "catch"}
_WHOLE_YEAR, _AT_SPAWNING = (0.0, 1.0), (0.0, 0.0)


def read_tuning_sheet(
    sheet: Sheet, last_age: int, known: Mapping[str, Timing]
) -> list[xr.DataArray]:
    """The indices, each under its name. `last_age` is that of the catch.

    The file was given as one of indices, so a heading need not say that it is one. `known`
    are the timings from another file.
    """
    sheet.refuse_long_form()
    columns = Columns(sheet)
    for column in [used for used in columns.used if not used.text]:
        columns.leave_out(column, "")
    surveys = _surveys(columns)
    aged = {column for survey in surveys.values() for column in survey}
    others = [column for column in columns.used if column not in aged]
    if surveys:
        _check_effort(columns, others, surveys)
    columns.judge_headings(others)
    for column in others:
        if column in columns.used and column.heading.stage is not None:
            columns.leave_out(
                column, "it is not of spawning biomass; head it with its age, as 'age 1'"
            )
    columns.read(others)
    if not surveys:
        _check_numbered(sheet, [column for column in others if column in columns.used])
    columns.judge_values(others)
    for column in others:
        if surveys and column in columns.used and not column.heading.explicit:
            columns.leave_out(column, "it is not one of the survey's ages")
    single = [column for column in others if column in columns.used]
    groups = {name: [*survey] for name, survey in surveys.items()}
    timings = columns.timings({alone.heading.name: [alone] for alone in single} | groups)
    for name in (*groups, *(alone.heading.name for alone in single)):
        if timing := timing_of(name, known):
            timings.setdefault(name, timing)
    columns.report()
    if not (surveys or single):
        raise sheet.header.line.error("there is no index beside the year")
    indices = [
        _by_age(sheet, name, survey, timings.get(name), last_age)
        for name, survey in surveys.items()
    ]
    for column in single:
        name, values = column.heading.name, column.values[:, None]
        indices.append(_index(sheet, name, values, BIOMASS_AGES, timings.get(name, _AT_SPAWNING)))
    return indices


def _surveys(columns: Columns) -> dict[str, Survey]:
    """By name, those with a column for each age. A table of their CVs or weights is left out."""
    groups: dict[str, Survey] = {}
    for column in columns.used:
        if age := read_age(column.heading):
            groups.setdefault(age.survey.casefold(), {})[column] = age
    for prefix, run in _runs(columns.used).items():
        # Surveys are not numbered from 0, or up to a plus.
        if prefix.casefold() not in groups and any(age.plus or not age.age for age in run.values()):
            groups[prefix.casefold()] = run
    surveys = {}
    names = [next(iter(group.values())).survey for group in groups.values()]
    headings = [
        heading._replace(
            role="index", words=tuple(w for w in heading.words if w not in _IN_NUMBERS)
        )
        if heading.role in ("", "catch") and {*heading.words} & _IN_NUMBERS
        else heading
        for heading in read_headings(names)
    ]
    for name, heading, group in zip(names, headings, groups.values(), strict=True):
        column, age = next(iter(group.items()))
        if len(group) == 1 and (age.plus or not age.worded or column.words & _OF_BIOMASS):
            continue
        if not column.heading.explicit and (doubt := doubt_about(heading, headings)):
            for column in group:
                columns.leave_out(column, f"its heading is that of {doubt.meaning}")
        else:
            surveys[name or columns.sheet.origin.name] = group
    return surveys


def _runs(columns: list[Column]) -> dict[str, Survey]:
    """By their shared start, three or more headings such as 'IBTS_1', 'IBTS_2' and 'IBTS_3'."""
    runs: dict[str, Survey] = {}
    for column in columns:
        found = _NUMBERED.fullmatch(column.heading.name)
        if found and not (column.heading.explicit or read_age(column.heading)):
            prefix = found[1].strip(" ._-")
            age = AgeHeading(prefix, int(found[2]), bool(found[3]), worded=False)
            runs.setdefault(prefix, {})[column] = age
    return {prefix: run for prefix, run in runs.items() if len(run) > 2}


def _check_numbered(sheet: Sheet, columns: list[Column]) -> None:
    for prefix, run in _runs(columns).items():
        first, *_, last = run
        which = f"'{first.text}' to '{last.text}'"
        remedy = f"head ages like '{prefix} age 1', and indices of biomass 'index: NAME'"
        if first.words & _OF_BIOMASS:
            continue
        if falls_with_age([column.values for column in run]):
            raise sheet.header.line.error(f"{which} could be ages or separate indices; {remedy}")
        if first.heading.role != "index":
            warn(f"{sheet.path}: {which} are read as separate indices of biomass; {remedy}")


def _check_effort(columns: Columns, others: list[Column], surveys: dict[str, Survey]) -> None:
    """A Lowestoft fleet saved as CSV has catches beside its effort, and other tables have rates."""
    headings = [column.heading for survey in surveys.values() for column in survey]
    if all(
        {*heading.words} & {"index", "cpue", "lpue"} or heading.explicit for heading in headings
    ):
        return
    for column in (other for other in others if other.heading.role == "effort"):
        effort = columns.sheet.numbers([column.position])
        if np.unique(effort[effort > 0]).size > 1:
            raise columns.sheet.header.line.error(
                f"the ages may or may not have been divided by '{column.text}' already; "
                "give them per unit of effort, and remove that column"
            )


def _by_age(
    sheet: Sheet, name: str, survey: Survey, timing: tuple[float, float] | None, last_age: int
) -> xr.DataArray:
    by_age: dict[int, Column] = {}
    for column, age in survey.items():
        if age.age in by_age:
            raise sheet.header.line.error(
                f"'{by_age[age.age].text}' and '{column.text}' are both of age {age.age}"
            )
        if age.plus and (age.age < last_age or any(age.age < x.age for x in survey.values())):
            warn(
                f"{sheet.path}: the column '{column.text}' is left out, as it pools ages "
                f"that the catch or the survey keeps apart"
            )
        else:
            by_age[age.age] = column
    if not by_age:
        raise sheet.header.line.error(f"'{name}' has no column for a single age")
    if timing is None:
        warn(
            f"{sheet.path}: '{name}' has no timing, so it is taken as a mean over the year; "
            f"give one in any of its headings, as in '{next(iter(survey)).text} @ 0.5-0.75'"
        )
    ages = range(min(by_age), max(by_age) + 1)
    gap = np.full(len(sheet.years), np.nan)
    values = np.stack([by_age[age].values if age in by_age else gap for age in ages], axis=1)
    return _index(sheet, name, values, ages, timing or _WHOLE_YEAR)


def _index(
    sheet: Sheet, name: str, values: Array, ages: range, timing: tuple[float, float]
) -> xr.DataArray:
    known, effort = np.where(values < 0, np.nan, values), np.ones(len(values))
    return index_array(known, effort, sheet.years, ages, timing, sheet.path.name).rename(name)
