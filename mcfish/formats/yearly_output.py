"""Writing the first replicate of data without ages as a table with a row for each year."""

import csv
import io

import numpy as np

from mcfish.core.records import Array, Data
from mcfish.errors import InputError
from mcfish.formats.csv_output import as_text
from mcfish.formats.headings import BIOLOGY, STAGE_WORDS
from mcfish.formats.lowestoft_output import one_line, writable

Columns = dict[str, dict[int, float]]


def _named(label: str, values: Array, years: range) -> Columns:
    """One column, or one for each stage."""
    prefixes = [f"{word}_" for word in STAGE_WORDS] if values.shape[1] > 1 else [""]
    return {
        prefix + label: dict(zip(years, column.tolist(), strict=True))
        for prefix, column in zip(prefixes, values.T, strict=True)
    }


def _columns(data: Data) -> Columns:
    catch = writable(data.catch_n, "catch_n")
    biology = {
        name: np.broadcast_to(writable(getattr(data.biology, name), name), catch.shape)
        for name in BIOLOGY
    }
    in_weight = {"yield": catch * biology["catch_wt"]}
    tables = in_weight if data.structure == "biomass" else {"catch": catch} | biology
    columns: Columns = {}
    for label, values in tables.items():
        columns |= _named(label, values, data.years)
    for index in data.indices:
        if index.structure not in ("biomass", data.structure):
            raise InputError(f"a table of {data.structure} data cannot hold '{index.name}'")
        season = "-".join(dict.fromkeys(repr(float(time)) for time in index.timing))
        values = writable(index.values, f"index {index.name!r}")
        columns |= _named(f"index: {one_line(index.name)} @ {season}", values, index.years)
    return columns


def yearly_text(data: Data, title: str) -> str:
    """A CSV file from which the same numbers read back."""
    columns = _columns(data)
    rows: list[list[object]] = [[as_text(one_line(title) or "Untitled")], ["year", *columns]]
    for year in sorted(set().union(*columns.values())):
        values = (column.get(year, np.nan) for column in columns.values())
        rows.append([year, *("" if np.isnan(value) else repr(value) for value in values)])
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()
