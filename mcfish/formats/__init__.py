"""Reading and writing the files in which stocks are exchanged."""

from mcfish.formats.read import read_stock
from mcfish.formats.stock import Stock
from mcfish.formats.write import write_data, write_lowestoft, write_stock

__all__ = ["Stock", "read_stock", "write_data", "write_lowestoft", "write_stock"]
