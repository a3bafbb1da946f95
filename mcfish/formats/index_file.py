"""Which file holds what: a Lowestoft index file, ICA's additions to it, and a SAM folder."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.errors import InputError, warn
from mcfish.formats.lowestoft import (
    AGES,
    ROLES,
    YEARS,
    Block,
    Line,
    TitledFile,
    check_sex_code,
    excerpt,
    is_tuning,
    open_source,
    read_rows,
    read_table,
    type_code,
)
from mcfish.formats.roles import meaning_of
from mcfish.formats.saving import is_kept_copy
from mcfish.formats.stock import BIOMASS_AGES, index_array
from mcfish.formats.text import files_in, find_listed, names_of, unquoted

# ICA's file of spawning biomass indices: a row a year, a column an index.


_QUOTED = re.compile(r"""['"]([^'"]+)['"]""")
_FIRST_ROW = 2
_LEADING_COLUMNS = 2


def is_ssb_file(source: TitledFile) -> bool:
    lines = source.lines
    return len(lines) > 1 and len(lines[0].numbers) == 3 and _names_columns(source)


def read_ssb_file(source: TitledFile) -> list[xr.DataArray]:
    """The indices, each under its column's name. The file gives no timing, so it is (0, 0)."""
    count, length = source.lines[0].integers(2, "the numbers of indices and of years")
    names = _QUOTED.findall(source.lines[1].text)[_LEADING_COLUMNS:]
    if count != len(names) or length < 1:
        raise source.lines[0].unexpected(f"{len(names)}, for the named indices, then the years")
    rows = _rows(source, length, count)
    years = range(int(rows[0, 0]), int(rows[-1, 0]) + 1)
    values = np.full((len(years), count), np.nan)
    values[rows[:, 0].astype(int) - years[0]] = rows[:, _LEADING_COLUMNS:]
    return _ssb_indices(names, values, years, source.path.name)


def _ssb_indices(names: list[str], values: Array, years: range, file: str) -> list[xr.DataArray]:
    effort = np.ones(len(years))
    return [
        index_array(values[:, [column]], effort, years, BIOMASS_AGES, (0.0, 0.0), file).rename(name)
        for column, name in enumerate(names)
    ]


def _names_columns(source: TitledFile) -> bool:
    line = source.lines[1]
    return not line.numbers and _LEADING_COLUMNS < len(_QUOTED.findall(line.text)) < 100


def _rows(source: TitledFile, length: int, count: int) -> np.ndarray:
    lines = source.lines[_FIRST_ROW : _FIRST_ROW + length]
    if len(lines) < length:
        raise source.ended(f"expected {length:.12g} rows, found {len(lines)}")
    block = Block(_LEADING_COLUMNS + count, None, "the year, an unused value, then each index")
    rows, previous = [], -1
    for position, line in enumerate(lines, start=_FIRST_ROW):
        (year,) = line.integers(1, "a year")
        if year not in YEARS or year <= previous:
            raise line.unexpected("years in increasing order")
        rows.append(read_rows(source, position, block)[0][0])
        previous = year
    return np.array(rows)


# A SAM folder, where a file's name says what it holds.


_ROLES = {
    "cn": "catch_n",
    "cw": "catch_wt",
    "sw": "stock_wt",
    "nm": "natural_mortality",
    "mo": "maturity",
    "pf": "f_before_spawning",
    "pm": "m_before_spawning",
    "lf": "landed_fraction",
    "lw": "landings_wt",
    "dw": "discards_wt",
}


def catch_files(folder: Path) -> list[Path]:
    """The files best named for catch numbers. A SAM folder has one."""
    return _first_matches(folder, ["cn", _as_word("cn"), ".*cn([^a-z].*)?", ".*cn.*"])


def table_files(folder: Path) -> dict[str, Path]:
    """The file for each role that has one."""
    catch = _only(catch_files(folder), "catch_n")
    prefix, _, suffix = map(re.escape, catch.stem.lower().rpartition("cn"))
    files = {"catch_n": catch}
    for key, role in _ROLES.items():
        # Two letters turn up inside many words, so a loose match must resemble the catch file.
        patterns = [prefix + key + suffix, key, f"{prefix}{key}([^a-z].*)?", _as_word(key)]
        found = [path for path in _first_matches(folder, patterns) if path != catch]
        if found and role not in files:
            files[role] = _only(found, role)
    return files


def survey_files(folder: Path) -> list[Path]:
    """The tuning file, if there is one."""
    found = _first_matches(folder, ["survey", ".*survey.*"])
    return [_only(found, "the surveys")] if found else []


def has_standard_name(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and path.stem.lower() in (*_ROLES, "survey")


def is_named_for_role(path: Path) -> bool:
    """Whether the name could be taken for one of SAM's."""
    patterns = (".*cn([^a-z].*)?", ".*survey.*", *map(_as_word, _ROLES))
    return path.suffix.lower() == ".dat" and bool(
        re.fullmatch("|".join(patterns), path.stem.lower())
    )


def _as_word(key: str) -> str:
    return f"(.*[^a-z])?{key}([^a-z].*)?"


def _first_matches(folder: Path, patterns: list[str]) -> list[Path]:
    files = [path for path in files_in(folder) if path.suffix.lower() == ".dat"]
    for pattern in patterns:
        if found := [path for path in files if re.fullmatch(pattern, path.stem.lower())]:
            return found
    return []


def _only(found: list[Path], what: str) -> Path:
    if len(found) > 1:
        raise InputError(
            f"{found[0].parent}: any of {names_of(found)} could hold {what}; keep one in the folder"
        )
    return found[0]


# A Lowestoft index file: the list of a stock's other files.


_MAX_ENTRIES = 100
_MAX_BYTES_WHEN_SEARCHING = 20_000
_STANDARD_TABLES = 8
_SELDOM_USED = ("f_oldest_age", "f_last_year", "f", "n", "landings_wt", "discards_wt")
_PLACEHOLDER = re.compile(r"[*\s]+")


@dataclass(frozen=True)
class _Entry:
    line: Line
    position: int
    """Counted from 1, which makes it the type code of a table in its standard place."""
    source: TitledFile
    code: int | None


def read_listing(index: TitledFile) -> tuple[dict[str, TitledFile], list[TitledFile]]:
    """The listed data files by role, and the listed tuning files."""
    _check_is_index(index)
    entries, tuning = [], []
    for position, line in enumerate(index.lines[1:], start=1):
        if _PLACEHOLDER.fullmatch(unquoted(line.text.partition("#")[0])):
            continue
        source = open_source(_find(line))
        if is_tuning(source) or is_ssb_file(source):
            tuning.append(source)
        else:
            entries.append(_Entry(line, position, source, type_code(source)))
    sources = _by_role(entries, listed=len(index.lines) - 1)
    if not {"catch_n", "total_catch_n"} & sources.keys():
        raise InputError(f"{index.path}: lists no table of catch numbers (type code 2 or 25)")
    return sources, tuning


def read_needed_tables(sources: dict[str, TitledFile]) -> dict[str, xr.DataArray]:
    """By role. Tables that no fit needs are often left behind when a year is added."""
    tables = {}
    for role, source in sources.items():
        try:
            tables[role] = read_table(source, role)
        except InputError as error:
            if role not in _SELDOM_USED and not role.endswith("_total"):
                raise
            warn(f"{error}; this table of {role} is left out")
    return tables


def read_listed_tables(sources: dict[str, TitledFile]) -> dict[str, xr.DataArray]:
    """The tables by role, with `catch_n` and `catch_wt` the total catch where that is given."""
    tables = read_needed_tables(sources)
    if "total_catch_n" not in tables:
        if "discards_n" in tables:
            warn(
                f"{sources['discards_n'].path}: with no table of total catch (type code 25), "
                f"{sources['catch_n'].path.name} is taken to include these discards already"
            )
        return tables
    if "catch_wt" in tables and "total_catch_wt" not in tables:
        warn(
            f"{sources['catch_wt'].path}: with no weights for the total catch (type code 26), "
            "these weights of the landings are used for it"
        )
    for kind in ("n", "wt"):
        if f"catch_{kind}" in tables:
            tables[f"landings_{kind}"] = tables[f"catch_{kind}"]
        if f"total_catch_{kind}" in tables:
            tables[f"catch_{kind}"] = tables[f"total_catch_{kind}"]
    return tables


def index_files_in(folder: Path) -> dict[Path, set[Path]]:
    """Each index file in a folder, with the files that it lists and that exist."""
    paths = (path for path in files_in(folder) if not is_kept_copy(path))
    return {path: listed for path in paths if (listed := _listed_by(path))}


def holds_totals(path: Path) -> bool:
    """Whether it is a table of yearly totals in weight, which no fit needs."""
    try:
        return ROLES.get(type_code(open_source(path)) or 0, "").endswith("_total")
    except InputError:
        return False


def _listed_by(path: Path) -> set[Path]:
    try:
        if path.stat().st_size > _MAX_BYTES_WHEN_SEARCHING:
            return set()
        source = open_source(path)
    except (InputError, OSError):
        return set()
    if not source.lines or source.lines[0].numbers not in ([1], [2]):
        return set()
    names = [line for line in source.lines[1:_MAX_ENTRIES] if not line.all_numbers]
    return {found for line in names for found in _candidates(line)}


def _check_is_index(index: TitledFile) -> None:
    advice = "give the index file that lists the stock's files, or a SAM folder"
    if is_tuning(index):
        raise InputError(f"{index.path}: this is a tuning file; {advice}")
    check_sex_code(index)
    if len(index.line(1, "the names of the data files").numbers) > 1:
        raise InputError(f"{index.path}: this is a data file; {advice}")
    if len(index.lines) > _MAX_ENTRIES + 1:
        raise index.ended(f"more than {_MAX_ENTRIES} names is too many for an index file")


def _candidates(line: Line) -> list[Path]:
    """A name may hold a #, so the whole line is tried before the line without its comment."""
    whole, before_comment = unquoted(line.text), unquoted(line.text.partition("#")[0])
    return find_listed(whole, line.path.parent) or find_listed(before_comment, line.path.parent)


def _find(line: Line) -> Path:
    found, name = _candidates(line), excerpt(unquoted(line.text))
    if not found:
        raise line.error(
            f"lists {name}, which is not in {line.path.parent.resolve()}; "
            "correct the name, or write **** in its place if the file is not needed"
        )
    if len(found) > 1:
        raise line.error(f"{name} could be any of {names_of(found)}; match the case of one")
    return found[0]


def _by_role(entries: list[_Entry], listed: int) -> dict[str, TitledFile]:
    doubtful = [entry for entry in entries if _needs_position(entry, entries)]
    in_order = listed >= _STANDARD_TABLES and all(
        entry.code == entry.position
        for entry in entries
        if entry.position <= _STANDARD_TABLES and entry not in doubtful
    )
    sources: dict[str, TitledFile] = {}
    for entry in entries:
        code = _code_by_position(entry, in_order) if entry in doubtful else entry.code
        name = entry.source.path.name
        if code not in ROLES:
            warn(f"{entry.line.place}: left out {name}, whose type code {code} is not known")
        elif (role := ROLES[code]) in sources:
            raise entry.line.error(
                f"{name} and {sources[role].path.name} both hold {role} (type code {code}); "
                "list one of them, or correct the type code on line 2 of the other"
            )
        else:
            sources[role] = entry.source
    return sources


def _needs_position(entry: _Entry, entries: list[_Entry]) -> bool:
    """Whether the type code is absent, or belongs to another table that is in its own place."""
    taken = {other.code for other in entries if other.code == other.position}
    return entry.code is None or (entry.code in taken and entry.code != entry.position)


def _code_by_position(entry: _Entry, in_order: bool) -> int | None:
    name = entry.source.path.name
    if entry.code is None:
        # The two places after the standard tables are for starting values of F.
        if in_order and entry.position <= _STANDARD_TABLES + 2:
            return entry.position
        raise entry.source.lines[0].error(
            f"there is no type code, and the place of this file in {entry.line.path.name} "
            "does not show what it holds; add the code after the sex code"
        )
    if not in_order or entry.position > _STANDARD_TABLES:
        return entry.code
    warn(
        f"{entry.line.place}: {name} repeats type code {entry.code}, "
        f"so it is read as {ROLES[entry.position]}, from its place in the list"
    )
    return entry.position


# Lowestoft files that no index file lists, which say themselves what they hold.


_MAX_BYTES_UNLISTED = 2**20


def unlisted_files(paths: list[Path]) -> tuple[dict[str, list[TitledFile]], list[TitledFile]]:
    """The tables by role, and the tuning files."""
    tables: dict[str, list[TitledFile]] = {}
    tuning = []
    for path in paths:
        with suppress(InputError, OSError):
            if is_kept_copy(path) or path.stat().st_size > _MAX_BYTES_UNLISTED:
                continue
            source = open_source(path)
            if is_ssb_file(source) or (is_tuning(source) and len(source.lines[0].numbers) == 1):
                tuning.append(source)
            elif role := _own_role(source):
                tables.setdefault(role, []).append(source)
    return tables, tuning


def _own_role(source: TitledFile) -> str | None:
    """A usual name outranks the type code, which is often that of the file it was copied from."""
    coded = ROLES.get(type_code(source) or 0)
    source.line(1, "the years").span("year", YEARS)
    if not (coded and coded.endswith("_total")):
        source.line(2, "the ages").span("age", AGES)
    role, rest = meaning_of(source.path.stem)
    if (
        rest
        or role not in ROLES.values()
        or (coded and (coded.startswith("total_") or coded.endswith("_total")))
    ):
        return coded
    return role


def one_for_each_role(tables: dict[str, list[TitledFile]]) -> dict[str, TitledFile]:
    sources = {}
    for role in (role for role in dict.fromkeys(ROLES.values()) if role in tables):
        first, *others = tables[role]
        if not others:
            sources[role] = first
            if (code := type_code(first)) and ROLES.get(code) != role:
                warn(
                    f"{first.path}: is read as {role} from its name, though its type code is {code}"
                )
        elif role not in _SELDOM_USED and not role.endswith("_total"):
            _only([source.path for source in tables[role]], role)
    return sources
