"""`write_stock`: choosing the files that suit a stock, as `read_stock` tells them apart."""

import os
from pathlib import Path

from mcfish.core.records import Data
from mcfish.errors import InputError
from mcfish.formats.lowestoft_output import write_lowestoft
from mcfish.formats.stock import Stock
from mcfish.formats.yearly_output import write_yearly


def write_stock(stock: Stock, folder: str | os.PathLike[str]) -> Path:
    """Write a stock as Lowestoft files or, without ages, as CSV; give the path for `read_stock`."""
    if not isinstance(stock, Stock):
        raise InputError(f"the stock should be a Stock, not {type(stock).__name__}")
    return write_data(stock.to_data(), Path(folder), stock.name)


def write_data(data: Data, folder: Path, title: str) -> Path:
    """Write data in the files that suit their structure, and give the path for `read_stock`."""
    if data.structure == "age":
        write_lowestoft(data, folder, title)
        return folder / "index.txt"
    write_yearly(data, folder / "data.csv", title)
    return folder / "data.csv"
