"""A SAM folder, where a file's name says what it holds."""

import re
from pathlib import Path

from mcfish.errors import InputError
from mcfish.formats.locate import files_in, names_of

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
        found = [each for each in _first_matches(folder, patterns) if each != catch]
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
