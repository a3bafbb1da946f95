"""Writing CSV in which a user's text stays text when a spreadsheet opens it."""

import io
from collections.abc import Mapping
from typing import IO

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n")


def as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    # Python's writer can leave a carriage return unquoted, and what follows would start a row.
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def write_csv(table: pd.DataFrame, file: IO[str], *, header: bool = True) -> None:
    """Write the columns of `table`, without its index. A missing value is an empty cell."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.copy(deep=False)
    for name in texts:
        safe[name] = table[name].map(as_text)
    names = [as_text(name) for name in table] if header else False
    safe.to_csv(file, index=False, header=names, lineterminator="\n")


def csv_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """The text of a file for each, by file name."""
    files = {}
    for name, table in tables.items():
        write_csv(table, text := io.StringIO())
        files[f"{name}.csv"] = text.getvalue()
    return files
