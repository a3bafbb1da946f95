"""A stock without ages, from a table with a row for each year."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mcfish.core.records import ONE_CLASS, STAGES, Array
from mcfish.core.settings import describe
from mcfish.errors import warn
from mcfish.formats.columns import Column, Columns
from mcfish.formats.headings import BIOLOGY, STAGE_WORDS, Heading, names_date, read_age
from mcfish.formats.roles import CATCHES, meaning_of
from mcfish.formats.sheet import Sheet
from mcfish.formats.stock import (
    BIOMASS_AGES,
    STAGE_AGES,
    TABLE_FOR_FIELD,
    Stock,
    index_array,
    table_array,
)

Series = list[tuple[Heading, Array]]


def _choose(sheet: Sheet, *, of_indices: bool, has_indices: bool) -> Columns:
    """The columns that are understood and needed, with their values.

    In a file that was given as one `of_indices`, a heading need not say that it is one.
    """
    columns = Columns(sheet)
    ages = {column: age for column in columns.used if (age := read_age(column.heading))}
    if len(ages) > 2 and not columns.having("catch", "yield"):
        raise sheet.header.line.error(
            "this is a table by age, but the catch has no ages"
            if of_indices
            else "this is a table by age, and its name does not say that it is the catch. Give the "
            "folder of a stock's tables, named as catage.csv is, and a survey by age with --tuning"
        )
    for column, age in ages.items():
        one_of_many = sum(other.survey == age.survey for other in ages.values()) > 1
        if one_of_many and column.heading.stage is None and not column.heading.explicit:
            columns.leave_out(column, "it is of one age, and this stock has no ages")
    if of_indices:
        unnamed = [column for column in columns.having("") if column.text]
        columns.judge_headings(unnamed)
        for column in unnamed:
            column.heading = column.heading._replace(role="index")
        for column in columns.having("catch", "yield", *BIOLOGY):
            columns.leave_out(column, "only indices are read from this file")
    elif not has_indices:
        for column in columns.having("index", "effort"):
            columns.leave_out(column, "the indices are those of the tuning files")
        # A file of catches alone may head them with the name of the stock, or 'total'.
        if len(columns.used) == 1 and meaning_of(sheet.origin.name).role in CATCHES:
            columns.used[0].heading = columns.used[0].heading._replace(role="catch")
    # Of those without a role, the dates are still needed: they can be another column's years.
    unknown = columns.having("")
    columns.judge_headings(columns.having("index"))
    for column in unknown:
        columns.leave_out(column, "", is_date=names_date(column.heading))
    columns.judge_others()
    columns.read(columns.having("index"))
    columns.judge_values(columns.having("index"))
    staged = any(column.heading.stage is not None for column in columns.used)
    for column in columns.having("effort") if staged or columns.having("index") else ():
        columns.leave_out(column, "there is an index")
    for column in [] if staged or not has_indices else columns.having(*BIOLOGY):
        columns.leave_out(column, "only a stock by stage uses it")
    return columns


def _series(sheet: Sheet, columns: list[Column]) -> Series:
    seen: dict[tuple[object, ...], str] = {}
    for column in columns:
        heading, text, values = column.heading, column.text, column.values
        key = heading[: 3 if heading.role == "index" else 2]
        if key in seen:
            raise sheet.header.line.error(
                f"'{seen[key]}' and '{text}' give the same thing; keep one, or sum or rename them"
            )
        seen[key] = text
        if (negative := values < 0).any():
            year = sheet.years[negative.argmax()]
            line, value = sheet.rows[year].line, values[negative][0]
            if heading.role in ("catch", "yield"):
                raise line.error(f"the catch of {year} is negative ({value:g} under '{text}')")
            warn(f"{line.place}: negative values under '{text}' are taken to be missing")
            values[negative] = np.nan
    return [(column.heading, column.values) for column in columns]


def _by_stage(sheet: Sheet, columns: Series, what: str) -> Array:
    """(year, stage), from a column for each stage or one for both."""
    given = {heading.stage: values for heading, values in columns}
    for stage in STAGES:
        if stage not in given and None not in given:
            raise sheet.header.line.error(f"{what} has no column for the {STAGE_WORDS[stage]}s")
    return np.stack([given[stage if stage in given else None] for stage in STAGES], axis=1)


def _having(columns: Series, role: str) -> Series:
    return [column for column in columns if column[0].role == role]


def _indices(
    sheet: Sheet, columns: Series, timings: dict[str, tuple[float, float]]
) -> dict[str, xr.DataArray]:
    groups: dict[str, Series] = {}
    for column in _having(columns, "index"):
        groups.setdefault(column[0].name, []).append(column)
    indices = {}
    for name, group in groups.items():
        stages = {each.stage for each, _ in group}
        if None in stages and len(stages) > 1:
            raise sheet.header.line.error(f"the columns of '{name}' differ in kind")
        if None in stages:
            values, ages, usual = group[0][1][:, None], BIOMASS_AGES, (0.0, 1.0)
        else:
            values, ages, usual = _by_stage(sheet, group, f"'{name}'"), STAGE_AGES, (0.0, 0.0)
        timing = timings.get(name, usual)
        effort = np.ones(len(values))
        indices[name] = index_array(values, effort, sheet.years, ages, timing, str(sheet.path))
    return indices


def _biomass_tables(sheet: Sheet, columns: Series) -> dict[str, Array]:
    catches = _having(columns, "yield") + _having(columns, "catch")
    if len(catches) > 1:
        raise sheet.header.line.error("several columns give catch or yield; keep one, or sum them")
    return {"catch_n": catches[0][1][:, None]}


def _stage_tables(sheet: Sheet, columns: Series) -> dict[str, Array]:
    """A catch that is not split by stage is put with the fully recruited."""
    catch, weighed = _having(columns, "catch"), _having(columns, "yield")
    if not catch:
        raise sheet.header.line.error("indices by stage need a column 'catch', in numbers")
    tables = {"catch_n": _by_stage(sheet, catch, "the catch")}
    if [heading.stage for heading, _ in catch] == [None]:
        tables["catch_n"][:, 0] = 0
    elif any(heading.stage is None for heading, _ in catch):
        raise sheet.header.line.error("give the catch either in total or by stage, not both")
    for field in BIOLOGY:
        if given := _having(columns, field):
            tables[TABLE_FOR_FIELD[field]] = _by_stage(sheet, given, field)
    if weighed and "catch_wt" not in tables:
        mean = sum(values for _, values in weighed) / tables["catch_n"].sum(axis=1)
        tables["catch_wt"] = np.stack([mean, mean], axis=1)
    return tables


def _assessed_rows(
    sheet: Sheet, tables: dict[str, Array], indices: dict[str, xr.DataArray]
) -> slice:
    """Those of the catch, and one more if stages were surveyed on 1 January after the last."""
    known = np.flatnonzero(~np.isnan(tables["catch_n"][:, -1]))
    if not known.size:
        raise sheet.header.line.error("the catch is missing in every year")
    after = slice(known[-1] + 1, known[-1] + 2)
    staged = [index for index in indices.values() if index.shape[1] > 1]
    surveyed = any((index.reindex(year=sheet.years[after]) > 0).any() for index in staged)
    early = not any(any(index.attrs["timing"]) for index in staged)
    has_m = not np.isnan(tables.get("natural_mortality", np.zeros(0))[after]).any()
    rows = slice(known[0], after.stop if surveyed and early and has_m else after.start)
    if (years := sheet.years[rows]) != sheet.years:
        warn(f"{sheet.path}: some years have no catch, so the assessment covers {describe(years)}")
    return rows


def _read(
    sheet: Sheet, catch: xr.DataArray | None, *, of_indices: bool = False, has_indices: bool = True
) -> tuple[Series, dict[str, xr.DataArray]]:
    """Its columns and its indices. Effort is turned into an index by its own catch, or `catch`."""
    chosen = _choose(sheet, of_indices=of_indices, has_indices=has_indices)
    groups: dict[str, list[Column]] = {}
    for column in chosen.having("index"):
        groups.setdefault(column.heading.name, []).append(column)
    timings = chosen.timings(groups)
    chosen.report()
    columns = _series(sheet, chosen.used)
    caught = _catch(sheet, columns) if catch is None else catch.reindex(year=sheet.years)
    if effort := _having(columns, "effort"):
        cpue = np.where(effort[0][1] > 0, caught.values / effort[0][1], np.nan)
        columns.append((Heading("index", name="cpue"), cpue))
    indices = _indices(sheet, columns, timings)
    if has_indices and not indices:
        raise sheet.header.line.error(
            "there is no abundance index in this file: head a column index, cpue or effort, "
            "or two columns recruit_index and postrecruit_index"
            + ("" if of_indices else ", or name a file of indices with --tuning")
        )
    return columns, indices


def _catch(sheet: Sheet, columns: Series) -> xr.DataArray:
    if not (catches := _having(columns, "yield") + _having(columns, "catch")):
        raise sheet.header.line.error("no column is headed catch, yield or landings")
    return xr.DataArray(catches[0][1], dims="year", coords={"year": np.array(sheet.years)})


@np.errstate(all="ignore")
def read_yearly(sheet: Sheet, tuning: Sequence[Sheet] = ()) -> Stock:
    """Any column for a stage makes the stock one of stages; otherwise it is one of biomass.

    The indices of `tuning` take the place of the sheet's own.
    """
    columns, indices = _read(sheet, None, has_indices=not tuning)
    for other in tuning:
        found = _read(other, _catch(sheet, columns), of_indices=True)[1]
        for name, index in found.items():
            indices[f"{name} ({other.origin.name})" if name in indices else name] = index
    staged = any(heading.stage is not None for heading, _ in columns)
    staged |= any(index.shape[1] > 1 for index in indices.values())
    if not staged and any(heading.role in BIOLOGY for heading, _ in columns):
        warn(f"{sheet.path}: its biology is left out, as only a stock by stage uses it")
    arrays = (_stage_tables if staged else _biomass_tables)(sheet, columns)
    rows = _assessed_rows(sheet, arrays, indices)
    ages, file = STAGES if staged else ONE_CLASS, str(sheet.path)
    tables = {
        role: table_array(x[rows], sheet.years[rows], ages, file) for role, x in arrays.items()
    }
    name = sheet.title or sheet.origin.file.stem
    checksums = {own.origin.file.name: own.origin.sha256 for own in (sheet, *tuning)}
    return Stock(name, tables, indices, checksums, "stage" if staged else "biomass")
