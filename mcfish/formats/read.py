"""`read_stock`: telling what kind of input a path is, and gathering its files into a Stock."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from mcfish.errors import InputError, warn
from mcfish.formats import sam
from mcfish.formats.aspic import is_aspic, read_aspic
from mcfish.formats.ica import is_ssb_file, read_ssb_file, read_ssb_sheet
from mcfish.formats.index_file import index_files_in, read_listed_tables, read_listing
from mcfish.formats.locate import find_beside, is_file, is_folder, names_of
from mcfish.formats.sheet import open_sheet
from mcfish.formats.source import Source, open_source
from mcfish.formats.stock import Stock
from mcfish.formats.table import read_table
from mcfish.formats.tuning import read_tuning
from mcfish.formats.yearly import read_yearly

PathLike = str | os.PathLike[str]
_SHEET_SUFFIXES = (".csv", ".tsv")


def read_stock(
    path: PathLike, tuning: PathLike | Sequence[PathLike] | None = None, *, all_fleets: bool = False
) -> Stock:
    """Read a Lowestoft index file or a folder with one, a SAM folder, an ASPIC file or a CSV file.

    `tuning` is one or more tuning files to use in place of the stock's own. Each is looked for
    as given, then beside the stock's files. `all_fleets` also reads the fleets beyond the number
    that a tuning file declares, as is always done in a SAM folder.
    """
    given = [tuning] if isinstance(tuning, str | os.PathLike) else list(tuning or ())
    path = _expanded(path)
    if not is_folder(path):
        if (stock := _read_without_ages(path)) is None:
            return _read_lowestoft(path, given, all_fleets)
        if given:
            raise InputError(f"{path}: this file holds its own indices, so it takes no tuning file")
        return stock
    if index := _index_file_to_use(path):
        stock = _read_lowestoft(index, given, all_fleets)
        # A SAM folder that is shared with FLR gains an index file, which leaves out the surveys.
        if not (stock.indices or given) and (surveys := sam.survey_files(path)):
            return _with_surveys(stock, surveys)
        return stock
    return _read_sam(path, given)


def _read_without_ages(path: Path) -> Stock | None:
    """None for what is, or is best reported as, one of the Lowestoft files."""
    source, suffix = open_source(path), path.suffix.lower()
    if is_aspic(source):
        return read_aspic(source)
    after_title = source.lines[0].numbers if source.lines else []
    if after_title in ([1], [2]):
        return None
    if sheet := open_sheet(path):
        return read_yearly(sheet)
    if suffix in _SHEET_SUFFIXES:
        raise InputError(f"{path}: found no header with a column 'year' beside catch and an index")
    return read_aspic(source) if suffix == ".inp" else None


def _read_lowestoft(path: Path, given: list[PathLike], all_fleets: bool) -> Stock:
    index = open_source(path)
    sources, listed = read_listing(index)
    tables = read_listed_tables(sources)
    tuning = [open_source(_find_tuning(name, path.parent)) for name in given] or listed
    checksums = _checksums([index, *sources.values(), *tuning])
    return Stock(index.title or path.stem, tables, _indices(tuning, all_fleets), checksums)


def _read_sam(folder: Path, given: list[PathLike]) -> Stock:
    sources = {role: open_source(path) for role, path in sam.table_files(folder).items()}
    tables = {role: read_table(source, role) for role, source in sources.items()}
    stock = Stock(folder.resolve().name, tables, {}, _checksums([*sources.values()]))
    paths = [_find_tuning(name, folder) for name in given] or sam.survey_files(folder)
    return _with_surveys(stock, paths)


def _with_surveys(stock: Stock, paths: list[Path]) -> Stock:
    tuning = [open_source(path) for path in paths]
    indices = _indices(tuning, all_fleets=True)
    return replace(stock, indices=indices, checksums=stock.checksums | _checksums(tuning))


def _index_file_to_use(folder: Path) -> Path | None:
    """The index file through which to read a folder, or None for a SAM folder."""
    indexes = index_files_in(folder)
    listed = set().union(*indexes.values())
    # Lowestoft sets often have names like had6bcn.dat, which SAM's pattern matches as well.
    if any(each.stem.lower() == "cn" or each not in listed for each in sam.catch_files(folder)):
        return None
    if not indexes:
        raise InputError(f"{folder}: holds neither a Lowestoft index file nor SAM's cn.dat")
    if len(indexes) > 1:
        raise InputError(f"{folder}: holds several index files; give one of {names_of([*indexes])}")
    return next(iter(indexes))


def _find_tuning(name: PathLike, folder: Path) -> Path:
    path = _expanded(name)
    found = [path] if is_file(path) else find_beside(str(path), folder)
    if not found:
        raise InputError(f"{path}: no such tuning file, either as given or in {folder.resolve()}")
    if len(found) > 1:
        raise InputError(f"{path}: could be any of {names_of(found)}; match the case of one")
    return found[0]


def _indices_in(source: Source, all_fleets: bool) -> list[xr.DataArray]:
    if is_ssb_file(source):
        return read_ssb_file(source)
    # A tuning file that a spreadsheet saved has its count of fleets alone on its second line.
    counts_fleets = bool(source.lines) and len(source.lines[0].numbers) == 1
    if (
        source.path.suffix.lower() == ".csv"
        and not counts_fleets
        and (sheet := open_sheet(source.path))
    ):
        return read_ssb_sheet(sheet)
    return list(read_tuning(source, all_fleets=all_fleets))


def _indices(sources: list[Source], all_fleets: bool) -> dict[str, xr.DataArray]:
    indices: dict[str, xr.DataArray] = {}
    for source in sources:
        for index in _indices_in(source, all_fleets):
            name, repeat = str(index.name), 1
            while name in indices:
                repeat += 1
                name = f"{index.name} ({repeat})"
            if repeat > 1:
                warn(f"{source.path}: the name {index.name!r} is repeated, so one is now {name!r}")
            indices[name] = index.rename(name)
    return indices


def _checksums(sources: list[Source]) -> dict[str, str]:
    return {source.path.name: source.sha256 for source in sources}


def _expanded(path: PathLike) -> Path:
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        return Path(path)
