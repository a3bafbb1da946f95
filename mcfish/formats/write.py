"""`write_stock`: a stock as Lowestoft files or, without ages, as CSV."""

import csv
import io
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mcfish.core.records import Array, Data, Index
from mcfish.errors import InputError
from mcfish.formats.headings import BIOLOGY, STAGE_WORDS
from mcfish.formats.lowestoft import AGES, COUNT_OFFSET, ROLES, YEARS
from mcfish.formats.saving import as_text, save_folder
from mcfish.formats.stock import STAGE_AGES, Stock, ages_of

TABLE_FILES = {
    1: "caton.txt",
    2: "canum.txt",
    3: "weca.txt",
    4: "west.txt",
    5: "natmor.txt",
    6: "matprop.txt",
    7: "fprop.txt",
    8: "mprop.txt",
    21: "discards_caton.txt",
    22: "discards_canum.txt",
    23: "discards_weca.txt",
    24: "total_caton.txt",
    25: "total_canum.txt",
    26: "total_weca.txt",
}


def lowestoft_files(data: Data, title: str) -> dict[str, str]:
    """`index.txt`, `fleet.txt` and the tables, from which the same numbers read back.

    With discards, the standard catch tables hold the landings, and six more are written for
    the discards and the total catch.
    """
    title = one_line(title) or "Untitled"
    files = {
        TABLE_FILES[code]: [title, *_table(code, values, data)]
        for code, values in _tables(data).items()
    }
    fleets = [line for index in data.indices for line in _fleet(index)]
    files["fleet.txt"] = [title, str(COUNT_OFFSET + len(data.indices)), *fleets]
    files["index.txt"] = [title, "1", *files]
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}


def _tables(data: Data) -> dict[int, Array]:
    """(year, age) values by type code; a total has one column."""
    biology, shape = data.biology, (len(data.years), len(data.ages))

    def pick(values: Array, name: str) -> Array:
        return np.broadcast_to(writable(values, name), shape)

    catch, weight = pick(data.catch_n, "catch_n"), pick(biology.catch_wt, "catch_wt")
    standard = {
        4: pick(biology.stock_wt, "stock_wt"),
        5: pick(biology.m, "m"),
        6: pick(biology.maturity, "maturity"),
        7: pick(biology.f_before_spawning, "f_before_spawning"),
        8: pick(biology.m_before_spawning, "m_before_spawning"),
    }
    if data.discards_n is None:
        return _catch_tables(1, catch, weight) | standard
    discards = pick(data.discards_n, "discards_n")
    return (
        _catch_tables(1, np.maximum(catch - discards, 0), weight)
        | standard
        | _catch_tables(21, discards, weight)
        | _catch_tables(24, catch, weight)
    )


def _catch_tables(first_code: int, numbers: Array, weight: Array) -> dict[int, Array]:
    with np.errstate(over="ignore"):
        total = np.where(numbers == 0, 0, numbers * weight).sum(axis=1, keepdims=True)
    return dict(enumerate((total, numbers, weight), start=first_code))


def writable(values: Array, name: str) -> Array:
    chosen = values[..., 0]
    if (chosen < 0).any() or np.isinf(chosen).any():
        raise InputError(f"{name} has negative or infinite values, which these files cannot hold")
    return chosen


def _table(code: int, values: Array, data: Data) -> list[str]:
    format_code = "5" if ROLES[code].endswith("_total") else "1"
    spans = [_span(data.years, YEARS, "years"), _span(data.ages, AGES, "ages")]
    return [f"1 {code}", *spans, format_code, *map(_row, values)]


def _fleet(index: Index) -> list[str]:
    values = writable(index.values, f"index {index.name!r}")
    return [
        one_line(index.name) or "unnamed",
        _span(index.years, YEARS, "years"),
        f"1 1 {_row(index.timing)}",
        _span(ages_of(index), range(STAGE_AGES.start, AGES.stop), "ages"),
        *(f"1 {_row(row)}" for row in values),
    ]


def _span(span: range, allowed: range, what: str) -> str:
    if span[0] not in allowed or span[-1] not in allowed:
        raise InputError(
            f"these files cannot hold {what} {span[0]} to {span[-1]}, only 0 to {allowed[-1]}"
        )
    return f"{span[0]} {span[-1]}"


def _row(values: Iterable[float]) -> str:
    return " ".join(repr(float(value)) if np.isfinite(value) else "-1" for value in values)


def one_line(text: str) -> str:
    return "".join(char if char.isprintable() or char == "\t" else " " for char in text).strip()


# Writing the first replicate of data without ages as a table with a row for each year.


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


DATA_FILES = ("index.txt", "fleet.txt", *TABLE_FILES.values(), "data.csv")


def write_stock(stock: Stock, folder: str | os.PathLike[str]) -> Path:
    """Write a stock as Lowestoft files or, if it has no ages, as CSV.

    The files hold the catches, biology and indices that a fit uses. Lowestoft files do not say
    whether the last age is a plus group.

    Parameters
    ----------
    stock : Stock
        From `mcfish.read_stock`, or as your own estimator is given it.
    folder : str or path
        Where to write. A file in the way that mcfish did not write, or that has been edited, is
        kept as NAME.kept.

    Returns
    -------
    pathlib.Path
        The file to give to `mcfish.read_stock`: "index.txt" or "data.csv" in that folder.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> path = mcfish.write_stock(cod, "copy")
    >>> path.as_posix()
    'copy/index.txt'
    >>> list(mcfish.read_stock(path).indices)
    ['autumn']
    """
    if not isinstance(stock, Stock):
        raise InputError(f"the stock should be a Stock, not {type(stock).__name__}")
    return write_data(stock.to_data(), Path(folder), stock.name)


def write_data(data: Data, folder: Path, title: str) -> Path:
    """Write data in the files that suit their structure, and give the path for `read_stock`."""
    save_folder(folder, data_files(data, title), "stock")
    return folder / main_file(data)


def write_lowestoft(data: Data, folder: Path, title: str) -> None:
    save_folder(folder, lowestoft_files(data, title), "stock")


def data_files(data: Data, title: str) -> dict[str, str]:
    """The text of each, by name."""
    if data.structure == "age":
        return lowestoft_files(data, title)
    return {main_file(data): yearly_text(data, title)}


def main_file(data: Data) -> str:
    """The one of `data_files` to give to `read_stock`."""
    return "index.txt" if data.structure == "age" else "data.csv"
