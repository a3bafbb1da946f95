"""Writing the first replicate of `Data` as a set of Lowestoft files."""

from collections.abc import Iterable

import numpy as np

from mcfish.core.records import Array, Data, Index
from mcfish.errors import InputError
from mcfish.formats.source import AGES, YEARS
from mcfish.formats.stock import STAGE_AGES, ages_of
from mcfish.formats.table import ROLES
from mcfish.formats.tuning import COUNT_OFFSET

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
    return "".join(each if each.isprintable() or each == "\t" else " " for each in text).strip()
