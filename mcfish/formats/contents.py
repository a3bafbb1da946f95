"""What was read of a stock, in words, so that its owner can see that nothing was misread."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import xarray as xr

from mcfish.core.settings import describe
from mcfish.formats.columns import timing_text
from mcfish.formats.stock import Stock

_MOST_SPARE_FILES = 40
_WITHOUT_AGES = {"biomass": "biomass", "stage": "by stage"}


Row = tuple[str, str, str, str]


def describe_inputs(stock: Stock, chosen: Collection[str]) -> list[Row]:
    """For each table and index: which it is, its name, what it holds, and its file.

    `chosen` names the indices that the fit was given.
    """
    return _tables(stock) + _indices(stock, chosen)


def _tables(stock: Stock) -> list[Row]:
    rows = []
    for role, table in stock.tables.items():
        extent = [f"years {_span(table['year'])}"]
        if stock.structure == "age" and "age" in table.dims:
            extent.append(f"ages {_span(table['age'])}")
        if "iteration" in table.dims:
            extent.append(f"{table.sizes['iteration']} iterations")
        name = "yield" if stock.structure == "biomass" else role
        rows.append(("Table", name, ", ".join(extent), Path(table.attrs["file"]).name))
    return rows


def _indices(stock: Stock, chosen: Collection[str]) -> list[Row]:
    rows = []
    for name, index in stock.indices.items():
        years = index["year"][index.notnull().any("age")]
        if index["age"][0] >= 0:
            kind = f"ages {_span(index['age'])}"
        else:
            kind = _WITHOUT_AGES["biomass" if index.attrs["biomass"] else "stage"]
        parts = [f"years {_span(years)}" if years.size else "no values", kind]
        parts.append(f"timing {timing_text(index.attrs['timing'])}")
        parts += [] if name in chosen else ["not chosen"]
        rows.append(("Index", name, ", ".join(parts), Path(index.attrs["file"]).name))
    return rows


def describe_spare_files(stock: Stock) -> str:
    names, more = stock.spare_files[:_MOST_SPARE_FILES], len(stock.spare_files) - _MOST_SPARE_FILES
    return ", ".join(names) + (f" and {more} more" if more > 0 else "")


def _span(labels: xr.DataArray) -> str:
    return describe(range(int(np.min(labels)), int(np.max(labels)) + 1))
