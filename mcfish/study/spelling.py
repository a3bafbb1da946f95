"""A real stock's settings are spelt alike for every command, and can be read back from a file."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcfish.core.settings import Key, SettingError, plain, shown
from mcfish.errors import InputError
from mcfish.formats.text import read_text
from mcfish.study.document import assign, parse_key, parse_toml
from mcfish.study.experiment import KEYS
from mcfish.study.sections import method_models

_OF_AN_INDEX = {"years", "ages"}


def for_a_fit(changes: Mapping[str, Any]) -> dict[str, Any]:
    """As nested keywords, in which a method's setting has lost any "assessment." before it."""
    document: dict[str, Any] = {"assessment": {}}
    for path, value in changes.items():
        key = parse_key(path)
        key = key if key[0] == "assessment" else ("assessment", *key)
        if len(key) == 1 and not isinstance(value, dict):
            raise SettingError(key, f"should be a table, not {shown(value)}")
        document = assign(document, key, value)
    return dict(document["assessment"])


def for_a_study(changes: Mapping[str, Any] | None) -> dict[str, Any]:
    """With "assessment." before each setting of the method that was given without it."""
    found: dict[str, Any] = {}
    for path, value in (changes or {}).items():
        full = f"assessment.{path}" if _is_of_method(parse_key(path), plain(value)) else path
        # The last word stands, and in its own place among the others.
        found.pop(full, None)
        found[full] = value
    return found


def _is_of_method(key: Key, value: object) -> bool:
    """`fleets` is both the method's choice of indices and a study's table of fishing fleets."""
    if key[0] != "fleets":
        misspelt = len(key) > 1 and difflib.get_close_matches(key[0], KEYS, 1, 0.8)
        return key[0] not in KEYS and not misspelt
    for name in reversed(key[1:]):
        value = {name: value}
    if not isinstance(value, dict):
        return isinstance(value, list)
    return all(isinstance(own, dict) and own.keys() <= _OF_AN_INDEX for own in value.values())


def read_settings(path: str | os.PathLike[str], table: str = "assessment") -> dict[str, Any]:
    """Read back the settings of a fit, to give in place of typing them.

    Parameters
    ----------
    path : str or path
        The `settings.toml` that `mcfish assess -o` writes, its folder, or any TOML file with an
        `[assessment]` table.
    table : str, default "assessment"
        The table to read. The file may also have "reference_points".

    Returns
    -------
    dict
        Keywords for `mcfish.assess` and `mcfish.forecast`, with `method` among them, or the
        `changes` of `mcfish.stress`. It is empty for another table that the file lacks.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> fit = mcfish.write_assessment(cod, "cod", "sca", fbar_ages=[3, 7])
    >>> mcfish.assess(cod, **mcfish.read_settings("cod/settings.toml")).equals(fit)
    True
    """
    file = Path(path, "settings.toml") if Path(path).is_dir() else Path(path)
    record = parse_toml(read_text(file), str(file))
    for name, own in (("assessment", record.get("assessment")), (table, record.get(table, {}))):
        if not isinstance(own, dict):
            raise InputError(f"{file}: has no [{name}] table, as a fit's settings.toml has")
    found = dict(record.get(table, {}))
    model = method_models().get(str(found.get("method")))
    limit = model.model_fields.get("maxit") if model else None
    # A fit records its defaults too, and the usual limit must not pass for one that the user set.
    recorded = "mcfish_version" in record and "maxit" not in str(record.get("chosen"))
    if limit and recorded and found.get("maxit") == limit.default:
        del found["maxit"]
    return found
