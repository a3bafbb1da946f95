"""Study files as text that reads well."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from mcfish.errors import InputError
from mcfish.formats.saving import save_new_file
from mcfish.study.document import NAMED_TABLES, Document

_DEPTHS = {"grid": 2, "source": 1, "stocks": 3}


def _value(value: object) -> Any:
    """Tables go on one line, and a table of numbers gets a line for each row."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({name: _value(each) for name, each in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_value, value))
        return array.multiline(any(isinstance(each, list | dict) for each in value))
    return value


def inline_toml(value: object) -> str:
    """A value on one line, as `--set` takes it."""
    if isinstance(value, Mapping):
        pairs = (f"{tomlkit.key(key).as_string()}={inline_toml(value[key])}" for key in value)
        return "{" + ",".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(inline_toml, value)) + "]"
    return str(tomlkit.item(value).as_string())


def _section(table: Mapping[str, Any], depth: int) -> Any:
    """`depth` is how many more levels get headings of their own."""
    section = tomlkit.table()
    for name, value in table.items():
        section[name] = (
            _section(value, depth - 1) if depth and isinstance(value, dict) else _value(value)
        )
    return section


def _top_level(name: str, value: object) -> Any:
    if not isinstance(value, dict):
        return _value(value)
    return _section(value, depth=_DEPTHS.get(name, int(name in NAMED_TABLES)))


def to_toml(document: Document, comment: str = "") -> str:
    file = tomlkit.document()
    for name, value in document.items():
        file[name] = _top_level(name, value)
    heading = "".join(f"# {line}".rstrip() + "\n" for line in comment.splitlines())
    return (heading + "\n" if heading else "") + tomlkit.dumps(file)


def edited(text: str, document: Document) -> str:
    """The text of a study changed to say what `document` does, with its comments kept."""

    def update(table: Any, old: Document, new: Document, at_top: bool) -> None:
        for name in old.keys() - new.keys():
            del table[name]
        for name, value in new.items():
            if isinstance(value, dict) and isinstance(old.get(name), dict):
                update(table[name], old[name], value, at_top=False)
            elif name not in old or old[name] != value:
                table[name] = _top_level(name, value) if at_top else _value(value)

    file = tomlkit.parse(text)
    update(file, tomllib.loads(text), document, at_top=True)
    result = tomlkit.dumps(file)
    # tomlkit can misplace a key among dotted or scattered tables.
    try:
        return result if tomllib.loads(result) == document else to_toml(document)
    except tomllib.TOMLDecodeError:
        return to_toml(document)


def save_study(path: Path, text: str) -> None:
    try:
        save_new_file(path, text)
    except FileExistsError:
        raise InputError(f"{path}: exists already; choose another name") from None
