"""`read_stock`: telling what kind of input a path is, and gathering its files into a Stock."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr

from mcfish.errors import InputError, warn
from mcfish.formats import index_file, roles
from mcfish.formats.asap import is_asap, read_asap
from mcfish.formats.aspic import is_aspic, read_aspic
from mcfish.formats.by_age import find_layout
from mcfish.formats.grid import Grid, Origin
from mcfish.formats.index_file import (
    holds_totals,
    index_files_in,
    is_ssb_file,
    read_listed_tables,
    read_listing,
    read_needed_tables,
    unlisted_files,
)
from mcfish.formats.labelled import (
    CSV_SUFFIXES,
    Found,
    file_and_part,
    is_saved,
    read_without_ages,
)
from mcfish.formats.lowestoft import is_tuning, open_source
from mcfish.formats.sam_settings import with_sam_settings
from mcfish.formats.saving import results_in
from mcfish.formats.sheet import sheet_in
from mcfish.formats.stock import Stock
from mcfish.formats.text import files_in, find_beside, is_file, is_folder, names_of
from mcfish.formats.tuning import checksums_of, grids_in, with_indices

PathLike = str | os.PathLike[str]
_LARGEST_TITLED_FILE = 2**20
_PLAIN_FOLDERS = ("input", "data", "initial", "boot", "bootstrap")


def read_stock(
    path: PathLike, tuning: PathLike | Sequence[PathLike] | None = None, *, all_fleets: bool = False
) -> Stock:
    """Read a stock's catches, biology and abundance indices from its files.

    Parameters
    ----------
    path : str or path
        A Lowestoft index file; a folder of Lowestoft, SAM or CSV tables; a CSV file; an Excel
        workbook; an RData or RDS file, as of an FLStock; or an input file of ASAP 3 or ASPIC.
        "FILE:NAME" is one sheet of a workbook, or one object of R.
    tuning : path or sequence of paths, optional
        Tuning files to use in place of the stock's own. Each is looked for as given, then
        beside the stock's files. An ASPIC stock holds its own indices, and takes none.
    all_fleets : bool, default False
        Also read the fleets beyond the number that a tuning file declares, as is always done in
        a SAM folder, and the indices that an ASAP file switches off.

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
    folder = path if is_folder(path) else path.parent
    files = [_find_tuning(name, folder) for name in given]
    stock = (_read_folder if folder is path else _read_file)(path, files, all_fleets)
    if stock.structure == "age":
        stock = with_sam_settings(stock, folder)
    return _naming_spare_files(stock, path) if folder is path else stock


def _read_file(path: Path, given: list[Path], all_fleets: bool) -> Stock:
    is_csv = path.suffix.lower() in CSV_SUFFIXES
    if not (is_saved(path) or (is_csv and _is_large(path))):
        source = open_source(path)
        if is_asap(source):
            stock = read_asap(source, all_fleets=all_fleets)
            return with_indices(stock, given, all_fleets) if given else stock
        if is_aspic(source) or (path.suffix.lower() == ".inp" and not sheet_in(Grid.of_text(path))):
            if given:
                raise InputError(
                    f"{path}: this file holds its own indices, so it takes no tuning file"
                )
            return read_aspic(source)
        # The rows of a Lowestoft table or a tuning file can look like a header of ages.
        codes = source.lines[0].numbers if source.lines else []
        has_codes = len(codes) <= 2 and (is_tuning(source) or codes[:1] == [1])
        is_index = codes in ([1], [2]) and not (is_csv and find_layout(Grid.of_text(path)))
        if is_index or (has_codes and not is_csv):
            return _read_lowestoft(path, given, all_fleets)
    found = Found.of([path])
    found.raise_faults(all_of_them=not (found.tables or found.grids))
    if found.has_catch and not is_saved(path) and all(map(roles.is_catch, found.tables)):
        # The catch stands for its folder, in place of any other catch there.
        others = Found.of(x for x in _inputs_in(path.parent, CSV_SUFFIXES) if x.name != path.name)
        role = roles.meaning(found.tables[0]).role
        tables = [table for table in others.tables if roles.meaning(table).role != role]
        found = replace(others, tables=found.tables + tables)
    if labelled := _read_labelled(found, file_and_part(path)[0].stem, given, all_fleets):
        return labelled
    found.raise_faults(all_of_them=True)
    if found.tables:
        held = ", ".join(dict.fromkeys(x.fleet or x.label or x.origin.name for x in found.tables))
        raise InputError(
            f"{path}: has tables by age ({held[:200]}), but none is named as the catch in numbers, "
            "such as catch_n, catch.n or catage; give the stock, and indices with --tuning"
        )
    if is_csv or is_saved(path):
        raise InputError(
            f"{path}: found no header with a column 'year' beside catch and an index, "
            "nor a table by age"
        )
    return _read_lowestoft(path, given, all_fleets)


def _read_folder(folder: Path, given: list[Path], all_fleets: bool) -> Stock:
    indexes = index_files_in(folder)
    if index_file.catch_files(folder) and (
        not indexes or any(_lists_sam_files(folder, listed) for listed in indexes.values())
    ):
        return _read_sam(folder, given)
    if len(indexes) > 1:
        raise InputError(f"{folder}: holds several index files; give one of {names_of([*indexes])}")
    if not indexes:
        return _read_unlisted(folder, given, all_fleets)
    (index,) = indexes
    stock = _read_lowestoft(index, given, all_fleets)
    # A SAM folder that is shared with FLR gains an index file, which leaves out the surveys.
    if stock.indices or given or not (surveys := index_file.survey_files(folder)):
        return stock
    if not any(file.name in stock.checksums for file in index_file.catch_files(folder)):
        warn(f"{index}: lists no tuning file, so the surveys are read from {names_of(surveys)}")
    return with_indices(stock, surveys, True)


def _read_unlisted(folder: Path, given: list[Path], all_fleets: bool) -> Stock:
    """Lowestoft tables come first, then CSV files, then what Excel and R saved."""
    whole, inputs = folder.resolve(), _inputs_in(folder)
    name = whole.parent.name if whole.name == "data" else whole.name
    tables, tuning = unlisted_files(inputs)
    if sum(not is_ssb_file(source) for source in tuning) > 1 and not given:
        files = names_of([source.path for source in tuning])
        warn(f"{folder}: left out {files}; name those that are to be used with --tuning")
        tuning = []
    own = given or [source.path for source in tuning]
    if {"catch_n", "total_catch_n"} & tables.keys():
        sources = index_file.one_for_each_role(tables)
        stock = Stock(name, read_listed_tables(sources), {}, checksums_of(sources.values()))
        return _with_estimates(with_indices(stock, own, all_fleets), folder)

    sheets, faults = _inputs_in(folder, CSV_SUFFIXES), []
    # TAF keeps the inputs in one folder and the estimates in another.
    if not sheets and is_folder(folder / "data") and not any(map(is_saved, inputs)):
        stock = _read_folder(folder / "data", given, all_fleets)
        return _with_estimates(stock, folder / "output")
    for paths in (sheets, [*sheets, *filter(is_saved, inputs)]):
        found = Found.of(paths)
        if found.has_catch or len(paths) == len(sheets) + sum(map(is_saved, inputs)):
            named = given or ([] if found.surveys() else own)
            if labelled := _read_labelled(found, name, named, all_fleets):
                return labelled
            faults = found.faults
    cause = f" ({faults[0][1]})" if faults else ""
    raise InputError(
        f"{folder}: holds no table of catch that mcfish knows: a Lowestoft index file or table of "
        f"type 2, SAM's cn.dat, a table named as catage.csv is, or an FLStock{cause}"
    )


def _read_labelled(found: Found, name: str, given: list[Path], all_fleets: bool) -> Stock | None:
    found.raise_faults()
    if not found.has_catch:
        tuning = [grid for path in given for grid in grids_in(path)]
        return read_without_ages(found.grids, tuning)
    chosen = roles.choose(found.tables)
    stock = roles.stock_of(chosen, name)
    found.report_left_out(stock)
    surveys = [] if given else found.surveys()
    last_age = int(stock.tables["catch_n"]["age"][-1])
    indices: dict[str, xr.DataArray] = {}
    for survey in surveys:
        index = roles.index_of(survey, last_age, found.timings)
        if (other := indices.setdefault(str(index.name), index)) is not index:
            raise InputError(
                f"{survey.origin.path}: '{index.name}' is in {other.file} too; "
                "name the indices to use with --tuning"
            )
    origins = [*(table.origin for table in (*chosen.values(), *surveys)), *found.timed_by]
    stock = replace(stock, indices=indices, checksums=checksums_of(origins))
    return with_indices(stock, given, all_fleets, found.timings) if given else stock


def _read_lowestoft(path: Path, given: list[Path], all_fleets: bool) -> Stock:
    index = open_source(path)
    sources, listed = read_listing(index)
    checksums = checksums_of([index, *sources.values()])
    stock = Stock(index.title or path.stem, read_listed_tables(sources), {}, checksums)
    stock = with_indices(stock, given or [source.path for source in listed], all_fleets)
    return _with_estimates(stock, path.parent)


def _name_of(folder: Path) -> str:
    """Groups keep a stock's files in a folder such as `data`, inside one named for the stock."""
    path = folder.resolve()
    names = (each.name for each in (path, *path.parents))
    return next((name for name in names if name.lower() not in _PLAIN_FOLDERS), "") or path.name


def _read_sam(folder: Path, given: list[Path]) -> Stock:
    sources = {role: open_source(path) for role, path in index_file.table_files(folder).items()}
    tables = read_needed_tables(sources)
    stock = Stock(_name_of(folder), tables, {}, checksums_of(sources.values()))
    stock = with_indices(stock, given or index_file.survey_files(folder), True)
    return _with_estimates(stock, folder)


def _lists_sam_files(folder: Path, listed: set[Path]) -> bool:
    """Whether an index file only repeats a SAM folder's names, whose type codes are often wrong."""
    plain = {path for path in listed if index_file.has_standard_name(path)}
    return "cn" in {path.stem.lower() for path in plain} and all(
        path.parent == folder if path in plain else holds_totals(path) for path in listed
    )


def _with_estimates(stock: Stock, folder: Path) -> Stock:
    """With another program's N and F, if they lie in the folder and the stock has none."""
    if not is_folder(folder) or stock.tables.keys() & {*roles.ESTIMATES}:
        return stock
    spare = [path for path in _inputs_in(folder) if path.name not in stock.checksums]
    named = [x for x in spare if roles.meaning_of(x.stem) in [(x, ()) for x in roles.ESTIMATES]]
    found = Found.of(path for path in named if path.suffix.lower() in CSV_SUFFIXES)
    for _, error in found.faults:
        warn(f"{error}; it is left out")
    unlisted = unlisted_files([x for x in spare if x.suffix.lower() not in CSV_SUFFIXES])[0]
    tables, checksums = dict(stock.tables), dict(stock.checksums)
    for role in roles.ESTIMATES:
        own = [table for table in found.tables if roles.meaning(table).role == role]
        sources = unlisted.get(role, [])
        if len(own) + len(sources) > 1:
            files = names_of([table.origin.path for table in own] + [x.path for x in sources])
            warn(f"{folder}: left out {files}, as each could hold {role}")
            continue
        if own:
            tables[role] = roles.table_of(own[0], role)
        elif sources:
            tables |= read_needed_tables({role: sources[0]})
        if role in tables:
            checksums |= checksums_of([*(table.origin for table in own), *sources])
    return replace(stock, tables=tables, checksums=checksums)


def _inputs_in(folder: Path, suffixes: tuple[str, ...] = ("",)) -> list[Path]:
    """Without mcfish's own results, and the file with which Excel marks an open workbook."""
    results = results_in(folder)
    paths = (path for path in files_in(folder) if path.name.lower().endswith(suffixes))
    return [path for path in paths if path.name not in results and not path.name.startswith("~$")]


def _naming_spare_files(stock: Stock, folder: Path) -> Stock:
    """Only those whose names a user could expect to be read deserve a warning."""
    spare = [path for path in files_in(folder) if path.name not in stock.checksums]
    if tempting := [path for path in spare if index_file.is_named_for_role(path)]:
        catch = stock.tables["catch_n"].attrs["file"]
        warn(f"{folder}: left out {names_of(tempting)}; the stock is that of {catch}")
    return replace(stock, spare_files=tuple(path.name for path in spare))


def _find_tuning(name: PathLike, folder: Path) -> Path:
    path, part = file_and_part(_expanded(name))
    found = [path] if is_file(path) else find_beside(str(path), folder)
    if not found:
        raise InputError(f"{path}: no such tuning file, either as given or in {folder.resolve()}")
    if len(found) > 1:
        raise InputError(f"{path}: could be any of {names_of(found)}; match the case of one")
    return Origin(found[0], "", part).path


def _is_large(path: Path) -> bool:
    return is_file(path) and path.stat().st_size > _LARGEST_TITLED_FILE


def _expanded(path: PathLike) -> Path:
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        return Path(path)
