"""`read_stock`: telling what kind of input a path is, and gathering its files into a Stock."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from mcfish.errors import InputError, warn
from mcfish.formats import index_file
from mcfish.formats.aspic import is_aspic, read_aspic
from mcfish.formats.index_file import (
    holds_totals,
    index_files_in,
    is_ssb_file,
    read_listed_tables,
    read_listing,
    read_ssb_file,
)
from mcfish.formats.lowestoft import TitledFile, is_tuning, open_source, read_table, read_tuning
from mcfish.formats.sheet import open_sheet
from mcfish.formats.stock import Stock
from mcfish.formats.text import files_in, find_beside, is_file, is_folder, names_of
from mcfish.formats.tuning_sheet import read_tuning_sheet
from mcfish.formats.yearly import read_yearly

PathLike = str | os.PathLike[str]
Arrays = dict[str, xr.DataArray]
_SHEET_SUFFIXES = (".csv", ".tsv")


def read_stock(
    path: PathLike, tuning: PathLike | Sequence[PathLike] | None = None, *, all_fleets: bool = False
) -> Stock:
    """Read a stock's catches, biology and abundance indices from its files.

    Parameters
    ----------
    path : str or path
        A Lowestoft index file or a folder with one, a SAM folder, an ASPIC input file, or a CSV
        file with a row for each year.
    tuning : path or sequence of paths, optional
        Tuning files to use in place of the stock's own. Each is looked for as given, then
        beside the stock's files. An ASPIC or CSV stock holds its own indices, and takes none.
    all_fleets : bool, default False
        Also read the fleets beyond the number that a tuning file declares, as is always done in
        a SAM folder.

    Returns
    -------
    Stock
        Its `tables` and `indices` are DataArrays by `year` and `age`, with NaN where a value is
        missing.

    Raises
    ------
    InputError
        If a file is missing, wrong or ambiguous. The message names the file and the cause.

    Warns
    -----
    InputWarning
        If input is left out or looks unintended.

    Examples
    --------
    A replay writes the files of a simulated stock.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> _ = mcfish.replay("quickstart.zarr", "cod")
    >>> stock = mcfish.read_stock("cod/index.txt")
    >>> stock.tables["catch_n"].dims, stock.tables["catch_n"].shape
    (('year', 'age'), (30, 10))
    >>> list(stock.indices)
    ['autumn']
    """
    given = [tuning] if isinstance(tuning, str | os.PathLike) else list(tuning or ())
    path = _expanded(path)
    if not is_folder(path):
        if (stock := _read_without_ages(path)) is None:
            return _read_lowestoft(path, given, all_fleets)
        if given:
            raise InputError(f"{path}: this file holds its own indices, so it takes no tuning file")
        return stock
    return _naming_spare_files(_read_folder(path, given, all_fleets), path)


def _read_folder(folder: Path, given: list[PathLike], all_fleets: bool) -> Stock:
    if not (index := _index_file_to_use(folder)):
        return _read_sam(folder, given)
    stock = _read_lowestoft(index, given, all_fleets)
    # A SAM folder that is shared with FLR gains an index file, which leaves out the surveys.
    if stock.indices or given or not (surveys := index_file.survey_files(folder)):
        return stock
    if not any(file.name in stock.checksums for file in index_file.catch_files(folder)):
        warn(f"{index}: lists no tuning file, so the surveys are read from {names_of(surveys)}")
    return _with_surveys(stock, surveys)


def _naming_spare_files(stock: Stock, folder: Path) -> Stock:
    """Only those whose names a user could expect to be read deserve a warning."""
    spare = [path for path in files_in(folder) if path.name not in stock.checksums]
    if tempting := [path for path in spare if index_file.is_named_for_role(path)]:
        catch = stock.tables["catch_n"].attrs["file"]
        warn(f"{folder}: left out {names_of(tempting)}; the stock is that of {catch}")
    return replace(stock, spare_files=tuple(path.name for path in spare))


def _read_without_ages(path: Path) -> Stock | None:
    """None for what is, or is best reported as, one of the Lowestoft files."""
    source, suffix = open_source(path), path.suffix.lower()
    if re.match(r"#\s*ASAP VERSION", source.title, re.IGNORECASE):
        raise InputError(f"{path}: this is an ASAP input file, which mcfish does not read")
    if is_aspic(source):
        return read_aspic(source)
    after_title = source.lines[0].numbers if source.lines else []
    if after_title in ([1], [2]):
        return None
    if sheet := open_sheet(path):
        return read_yearly(sheet)
    if suffix in _SHEET_SUFFIXES:
        raise InputError(
            f"{path}: found no header with a column 'year' beside catch and an index; "
            "mcfish reads a row for each year, and a column for each series"
        )
    return read_aspic(source) if suffix == ".inp" else None


def _read_lowestoft(path: Path, given: list[PathLike], all_fleets: bool) -> Stock:
    index = open_source(path)
    sources, listed = read_listing(index)
    tables = read_listed_tables(sources)
    tuning = [open_source(_find_tuning(name, path.parent)) for name in given] or listed
    checksums = _checksums([index, *sources.values(), *tuning])
    return Stock(index.title or path.stem, tables, _indices(tuning, all_fleets, tables), checksums)


def _read_sam(folder: Path, given: list[PathLike]) -> Stock:
    sources = {role: open_source(path) for role, path in index_file.table_files(folder).items()}
    tables = {role: read_table(source, role) for role, source in sources.items()}
    stock = Stock(folder.resolve().name, tables, {}, _checksums([*sources.values()]))
    paths = [_find_tuning(name, folder) for name in given] or index_file.survey_files(folder)
    return _with_surveys(stock, paths)


def _with_surveys(stock: Stock, paths: list[Path]) -> Stock:
    tuning = [open_source(path) for path in paths]
    indices = _indices(tuning, True, stock.tables)
    return replace(stock, indices=indices, checksums=stock.checksums | _checksums(tuning))


def _index_file_to_use(folder: Path) -> Path | None:
    """The index file through which to read a folder, or None for a SAM folder."""
    indexes = index_files_in(folder)
    if index_file.catch_files(folder) and (
        not indexes or any(_lists_sam_files(folder, listed) for listed in indexes.values())
    ):
        return None
    if not indexes:
        sheets = sum(path.suffix.lower() in _SHEET_SUFFIXES for path in files_in(folder))
        hint = "; tables by age are not read from CSV files" if sheets > 2 else ""
        raise InputError(f"{folder}: holds neither a Lowestoft index file nor SAM's cn.dat{hint}")
    if len(indexes) > 1:
        raise InputError(f"{folder}: holds several index files; give one of {names_of([*indexes])}")
    return next(iter(indexes))


def _lists_sam_files(folder: Path, listed: set[Path]) -> bool:
    """Whether an index file only repeats a SAM folder's names, whose type codes are often wrong."""
    plain = {path for path in listed if index_file.has_standard_name(path)}
    return "cn" in {path.stem.lower() for path in plain} and all(
        path.parent == folder if path in plain else holds_totals(path) for path in listed
    )


def _find_tuning(name: PathLike, folder: Path) -> Path:
    path = _expanded(name)
    found = [path] if is_file(path) else find_beside(str(path), folder)
    if not found:
        raise InputError(f"{path}: no such tuning file, either as given or in {folder.resolve()}")
    if len(found) > 1:
        raise InputError(f"{path}: could be any of {names_of(found)}; match the case of one")
    return found[0]


def _indices_in(source: TitledFile, all_fleets: bool, last_age: int) -> list[xr.DataArray]:
    if is_ssb_file(source):
        return read_ssb_file(source)
    # A tuning file that a spreadsheet saved has its count of fleets alone on its second line.
    counts_fleets = is_tuning(source) and len(source.lines[0].numbers) == 1
    if source.path.suffix.lower() in _SHEET_SUFFIXES and not counts_fleets:
        if sheet := open_sheet(source.path):
            return read_tuning_sheet(sheet, last_age)
        if not is_tuning(source):
            raise InputError(
                f"{source.path}: found no header with a column 'year' beside the indices, "
                "nor the count of fleets that a Lowestoft tuning file has on its second line"
            )
    return list(read_tuning(source, all_fleets=all_fleets))


def _indices(sources: list[TitledFile], all_fleets: bool, tables: Arrays) -> Arrays:
    last_age = int(tables["catch_n"]["age"][-1])
    indices: dict[str, xr.DataArray] = {}
    for source in sources:
        for index in _indices_in(source, all_fleets, last_age):
            name, repeat = str(index.name), 1
            while name in indices:
                repeat += 1
                name = f"{index.name} ({repeat})"
            if repeat > 1:
                warn(f"{source.path}: the name {index.name!r} is repeated, so one is now {name!r}")
            indices[name] = index.rename(name)
    return indices


def _checksums(sources: list[TitledFile]) -> dict[str, str]:
    return {source.path.name: source.sha256 for source in sources}


def _expanded(path: PathLike) -> Path:
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        return Path(path)
