"""`write_stock`: choosing the files that suit a stock, as `read_stock` tells them apart."""

import os
from pathlib import Path

from mcfish.core.records import Data
from mcfish.errors import InputError
from mcfish.formats.lowestoft_output import TABLE_FILES, lowestoft_files
from mcfish.formats.saving import save_folder
from mcfish.formats.stock import Stock
from mcfish.formats.yearly_output import yearly_text

DATA_FILES = ("index.txt", "fleet.txt", *TABLE_FILES.values(), "data.csv")


def write_stock(stock: Stock, folder: str | os.PathLike[str]) -> Path:
    """Write a stock as Lowestoft files or, without ages, as CSV; give the path for `read_stock`.

    A file in the way that mcfish did not write, or that has been edited, is kept as NAME.kept.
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
