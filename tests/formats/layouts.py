"""The invented dab, as rows in each of the layouts in which groups keep a stock."""

from pathlib import Path

import numpy as np
import openpyxl

from mcfish.formats import read_stock

DAB = Path(__file__).parent / "dab"
STOCK = read_stock(DAB / "dab.idx")
(SURVEY,) = STOCK.indices.values()
START, END = SURVEY.attrs["timing"]
NAMES = {
    "catch_n": ("catage", "catch.n", "Catch numbers at age"),
    "catch_wt": ("wcatch", "catch.wt", "Mean weight in the catch (kg)"),
    "stock_wt": ("wstock", "stock.wt", "Stock weights"),
    "natural_mortality": ("natmort", "m", "Natural mortality"),
    "maturity": ("maturity", "mat", "Proportion mature"),
    "f_before_spawning": ("propf", "harvest.spwn", "F before spawning"),
    "m_before_spawning": ("propm", "m.spwn", "M before spawning"),
}
"""As TAF, FLR and a person name them."""
TAF, FLR, WORDS = (
    {names[at]: STOCK.tables[role] for role, names in NAMES.items()} for at in range(3)
)


def across(table, corner="Year", age="{}"):
    header = [corner, *map(age.format, table["age"].values)]
    return [header, *([int(row["year"]), *row.values.tolist()] for row in table)]


def down(table):
    return [list(column) for column in zip(*across(table, "Age"), strict=True)]


def long(table):
    """Year, age and value."""
    return [[*map(int, at), value] for at, value in table.to_series().items()]


def taf(layout=across):
    timing = [["trawl"], [START], [END]]
    tables = TAF | {"survey_trawl": SURVEY}
    return {name: layout(table) for name, table in tables.items()} | {"surveytime": timing}


def by_year_and_age():
    columns = [[row[2] for row in long(STOCK.tables[role])] for role in NAMES]
    labels = [row[:2] for row in long(STOCK.tables["catch_n"])]
    rows = [[*label, *values] for label, *values in zip(labels, *columns, strict=True)]
    survey = [["trawl", *row, START, END] for row in long(SURVEY)]
    return {
        "stock": [["year", "age", *NAMES], *rows],
        "surveys": [["survey", "year", "age", "value", "start", "end"], *survey],
    }


def flr_frames():
    header = ["slot", "age", "year", "unit", "season", "area", "iter", "data"]

    def rows(slot, table):
        return [[slot, a, y, "unique", "all", "unique", 1, x] for y, a, x in long(table)]

    slots = (*rows("index", SURVEY), *rows("catch.n", SURVEY * 2), *rows("index.var", SURVEY))
    return {
        "stock": [header, *(row for slot, table in FLR.items() for row in rows(slot, table))],
        "indices": [[*header, "cname"], *([*row, "trawl"] for row in slots)],
        "timing": [["survey", "start", "end"], ["trawl", START, END]],
    }


def stacked():
    survey = across(SURVEY)
    survey[0][1] += f" @ {START}-{END}"
    tables = {name: across(table) for name, table in WORDS.items()} | {"Trawl survey": survey}
    titled = ([[f"Table {n}. {name}"], *rows, []] for n, (name, rows) in enumerate(tables.items()))
    return {"stock": [row for rows in titled for row in rows]}


def text_of(rows, separator=",", mark=".", case=str, title=False, blank=False):
    def cell(value):
        return repr(value).replace(".", mark) if isinstance(value, float) else case(str(value))

    lines = [separator.join(map(cell, row)) for row in rows]
    if blank:
        lines[1:1] = lines[-1:-1] = ["", separator * 3]
    return "\n".join(["Bay dab, by year and age", ""] * title + lines) + "\n"


def save_csv(folder, sheets, **form):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in sheets.items():
        (folder / f"{form.get('case', str)(name)}.csv").write_text(text_of(rows, **form))
    return folder


def save_workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def asap(shares=(1.0,), scale=1.0):
    """The catch is split among fleets, and the ages of catch and survey multiplied by `scale`."""
    tables = {role: table.values for role, table in STOCK.tables.items()}
    catch, (years, ages), fleets = tables["catch_n"], tables["catch_n"].shape, len(shares)
    survey = np.pad(SURVEY.values, ((0, 0), (0, 1)), constant_values=-999)
    ones, selectivity = np.ones((years, 1)), np.ones((ages + 6, 4))
    tonnes = (catch * tables["catch_wt"]).sum(axis=1, keepdims=True)
    index = [SURVEY["year"], SURVEY.values.sum(axis=1), 0.2 * ones, survey * scale, 50 * ones]
    parts = [
        *(years, 2001, ages, fleets, 1, 1, tables["natural_mortality"], 0),
        *(tables["m_before_spawning"][0, 0], tables["maturity"], 3),
        *(tables["catch_wt"], tables["stock_wt"], tables["stock_wt"] / 2),
        *([1, 1] * (fleets + 1), 2, 3, np.ones((fleets, years)), 1, selectivity),
        *([1] * fleets, [ages] * fleets, [2, 4], 1, 0, [0] * fleets),
        *(np.hstack([catch * scale, tonnes]) * share for share in shares),
        *(np.zeros((years * fleets, ages + 1)), np.zeros((years * fleets, ages))),
        *(2, 2, 1, 7, -1, 1, 1, ages - 1, 1, 1, selectivity, np.column_stack(index), -23456),
    ]
    rows = [["# ASAP VERSION 3.0"]]
    for part in parts:
        rows += [["# Next"], *np.atleast_2d(part).tolist()]
    return [*rows, *[["#$boats"]] * fleets, ["#$trawl"]]
