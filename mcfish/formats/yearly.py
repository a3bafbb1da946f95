"""A stock without ages, from a table with a row for each year."""

import numpy as np
import xarray as xr

from mcfish.core.records import ONE_CLASS, STAGES, Array
from mcfish.core.settings import describe
from mcfish.errors import warn
from mcfish.formats.headings import BIOLOGY, STAGE_WORDS, Heading, read_heading
from mcfish.formats.sheet import Sheet
from mcfish.formats.stock import (
    BIOMASS_AGES,
    STAGE_AGES,
    TABLE_FOR_FIELD,
    Stock,
    index_array,
    table_array,
)

Columns = list[tuple[Heading, Array]]


def _headings(sheet: Sheet) -> dict[int, Heading]:
    """By column, those that are understood."""
    headings: dict[int, Heading] = {}
    seen: dict[tuple[object, ...], str] = {}
    for column, text in enumerate(sheet.header.cells):
        heading = read_heading(text)
        if not heading.role:
            if text or any(row.cells[column] for row in sheet.rows.values()):
                which = f"the column '{text}'" if text else "a column without a heading"
                warn(f"{sheet.path}: {which} is left out; if it is an index, head it 'index: NAME'")
            continue
        key = heading[: 3 if heading.role == "index" else 2]
        if key in seen:
            raise sheet.header.line.error(
                f"'{seen[key]}' and '{text}' give the same thing; keep one, or sum or rename them"
            )
        if heading.timing and not 0 <= heading.timing[0] <= heading.timing[1] <= 1:
            raise sheet.header.line.error(f"the timing in '{text}' should be from 0 to 1, in order")
        seen[key], headings[column] = text, heading
    return headings


def _columns(sheet: Sheet) -> Columns:
    headings = _headings(sheet)
    values = sheet.numbers(list(headings)).T
    for (column, heading), own in zip(headings.items(), values, strict=True):
        if (negative := own < 0).any():
            year, text = sheet.years[negative.argmax()], sheet.header.cells[column]
            line, value = sheet.rows[year].line, own[negative][0]
            if heading.role in ("catch", "yield"):
                raise line.error(f"the catch of {year} is negative ({value:g} under '{text}')")
            warn(f"{line.place}: negative values under '{text}' are taken to be missing")
            own[negative] = np.nan
    return list(zip(headings.values(), values, strict=True))


def _by_stage(sheet: Sheet, columns: Columns, what: str) -> Array:
    """(year, stage), from a column for each stage or one for both."""
    given = {heading.stage: values for heading, values in columns}
    for stage in STAGES:
        if stage not in given and None not in given:
            raise sheet.header.line.error(f"{what} has no column for the {STAGE_WORDS[stage]}s")
    return np.stack([given[stage if stage in given else None] for stage in STAGES], axis=1)


def _having(columns: Columns, role: str) -> Columns:
    return [column for column in columns if column[0].role == role]


def _indices(sheet: Sheet, columns: Columns) -> dict[str, xr.DataArray]:
    groups: dict[str, Columns] = {}
    for column in _having(columns, "index"):
        groups.setdefault(column[0].name, []).append(column)
    indices = {}
    for name, group in groups.items():
        stages, timings = {each.stage for each, _ in group}, {each.timing for each, _ in group}
        if len(timings - {None}) > 1 or (None in stages and len(stages) > 1):
            raise sheet.header.line.error(f"the columns of '{name}' differ in timing or in kind")
        if None in stages:
            values, ages, usual = group[0][1][:, None], BIOMASS_AGES, (0.0, 1.0)
        else:
            values, ages, usual = _by_stage(sheet, group, f"'{name}'"), STAGE_AGES, (0.0, 0.0)
        timing = next(filter(None, timings), usual)
        effort = np.ones(len(values))
        indices[name] = index_array(values, effort, sheet.years, ages, timing, str(sheet.path))
    return indices


def _biomass_tables(sheet: Sheet, columns: Columns) -> dict[str, Array]:
    catches = _having(columns, "yield") + _having(columns, "catch")
    if len(catches) > 1:
        raise sheet.header.line.error("several columns give catch or yield; keep one, or sum them")
    return {"catch_n": catches[0][1][:, None]}


def _stage_tables(sheet: Sheet, columns: Columns) -> dict[str, Array]:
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
    surveyed = any((index[after] > 0).any() for index in staged)
    early = not any(any(index.attrs["timing"]) for index in staged)
    has_m = not np.isnan(tables.get("natural_mortality", np.zeros(0))[after]).any()
    rows = slice(known[0], after.stop if surveyed and early and has_m else after.start)
    if (years := sheet.years[rows]) != sheet.years:
        warn(f"{sheet.path}: some years have no catch, so the assessment covers {describe(years)}")
    return rows


@np.errstate(all="ignore")
def read_yearly(sheet: Sheet) -> Stock:
    """Any column for a stage makes the stock one of stages; otherwise it is one of biomass."""
    columns = _columns(sheet)
    if not (catches := _having(columns, "yield") + _having(columns, "catch")):
        raise sheet.header.line.error("no column is headed catch, yield or landings")
    staged = any(heading.stage is not None for heading, _ in columns)
    if effort := _having(columns, "effort"):
        if staged or _having(columns, "index"):
            warn(f"{sheet.path}: effort is left out, because there is an index")
        else:
            cpue = np.where(effort[0][1] > 0, catches[0][1] / effort[0][1], np.nan)
            columns.append((Heading("index", name="cpue"), cpue))
    if not (indices := _indices(sheet, columns)):
        raise sheet.header.line.error(
            "there is no abundance index: head a column index, cpue or effort, "
            "or two columns recruit_index and postrecruit_index"
        )
    arrays = (_stage_tables if staged else _biomass_tables)(sheet, columns)
    rows = _assessed_rows(sheet, arrays, indices)
    ages, file = STAGES if staged else ONE_CLASS, str(sheet.path)
    tables = {
        role: table_array(x[rows], sheet.years[rows], ages, file) for role, x in arrays.items()
    }
    name, checksums = sheet.title or sheet.path.stem, {sheet.path.name: sheet.sha256}
    return Stock(name, tables, indices, checksums, "stage" if staged else "biomass")
