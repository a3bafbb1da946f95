"""A study file as plain tables, and changes to it by key."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from mcfish.core.settings import Key, SettingError, dotted, shown
from mcfish.errors import InputError, suggest

Document = dict[str, Any]

NAMED_TABLES = ("fleets", "surveys", "ageing", "stocks", "mixed_surveys")
"""The sections whose keys are the user's own names, and where `*` stands for all of them."""

SCHEDULE_KEYS = {"shape", "by_age", "by_year"}

_MAX_DEPTH = 24
_DEPTH_LIMIT = f", with over {_MAX_DEPTH} parts"
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|"(?:[^"\\\n]|\\.)*+"?|'''
    r"""'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*""",
    re.DOTALL,
)
_PART = r"""\s*(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|([^."'=\s](?:[^."'=]*[^."'=\s])?))\s*"""
_KEY = re.compile(rf"{_PART}(?:\.{_PART})*")


def parse_toml(text: str, origin: str) -> Document:
    if line := _line_of_long_key(text):
        raise InputError(f"{origin}: line {line}: a key is too deeply nested{_DEPTH_LIMIT}")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{origin}: not valid TOML: {error}{_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{origin}: a value is too deeply nested or too long") from None
    return document


def _line_of_long_key(text: str) -> int | None:
    """tomllib's memory grows with the square of a dotted key's parts, so they are counted first."""
    bare = _TEXT_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for found in re.finditer(r"[^=,\[\]{}\n]+", bare):
        # Numbers with no commas between them are another mistake, which tomllib names.
        if found[0].count(".") >= _MAX_DEPTH and not re.search(r"\w\s++\w", found[0]):
            return bare.count("\n", 0, found.start()) + 1
    return None


def _hint(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return f': {line[:80]} (use straight quotes, ")'
    if "\u00a0" in line:
        return f": {line[:80]} (it holds a non-breaking space; retype its spaces)"
    if re.search(r"=\s*\d+,\d+\s*$", line):
        return f": {line[:80]} (use a decimal point)"
    return f": {line[:80]}" if line else ""


def check_plain(value: object, key: Key = ()) -> None:
    """Refuse what no setting takes and a store could not record, such as dates and NaN."""
    if len(key) > _MAX_DEPTH:
        raise SettingError(key[:3], "is too deeply nested")
    if isinstance(value, dict):
        for name, each in value.items():
            if not isinstance(name, str):
                raise SettingError(key, f"keys should be text, not {shown(name)}")
            check_plain(each, (*key, name))
    elif isinstance(value, list):
        for each in value:
            try:
                check_plain(each, (*key, ""))
            except SettingError as error:
                raise SettingError(tuple(filter(None, error.key)), error.problem) from None
    elif not isinstance(value, str | int | float):
        raise SettingError(key, f"should be a number, text, a list or a table, not {shown(value)}")
    elif not isinstance(value, str) and not abs(value) < 1e308:
        raise SettingError(key, f"should be a finite number, not {str(value)[:20]}")


def parse_key(text: str) -> Key:
    """A dotted path, in which a name that holds a dot is quoted."""
    if not _KEY.fullmatch(text):
        raise SettingError((), f"{shown(text)} is not a key such as surveys.autumn.cv")
    key = tuple(
        re.sub(r"\\(.)", r"\1", double) or single or bare
        for double, single, bare in re.findall(_PART, text)
    )
    if len(key) > _MAX_DEPTH:
        raise SettingError((), f"the key {dotted(key[:3])}... is too deeply nested{_DEPTH_LIMIT}")
    return key


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE` from the command line. The value is TOML, but one word needs no quotes."""
    found = _KEY.match(text)
    if not found or text[found.end() : found.end() + 1] != "=":
        raise InputError(f"--set {text}: should be KEY=VALUE, such as population.m=0.3")
    key, value = found[0].strip(), text[found.end() + 1 :].strip()
    try:
        return key, parse_toml(f"value = {value}", "--set")["value"]
    except InputError:
        if value in ("True", "TRUE", "False", "FALSE"):
            return key, value.lower() == "true"
        if re.fullmatch(r"[^\W\d][\w -]*", value):
            return key, value
    raise InputError(
        f'--set {text}: the value should be TOML, such as 0.3, "text", [2, 6] or {{ a = 1 }}'
    )


def assign(table: Mapping[str, Any], key: Key, value: object) -> Document:
    """A copy of `table` with `value` at `key`. Tables off that path are shared, not copied.

    `false` removes a setting that is not itself true or false.
    """
    return _assign(table, key, value, (), table)


def _assign(
    table: Mapping[str, Any], key: Key, value: object, above: Key, top: Mapping[str, Any]
) -> Document:
    name, rest, changed = key[0], key[1:], dict(table)
    section = above[2:] if above[:1] == ("stocks",) and len(above) > 1 else above
    named = len(section) == 1 and section[0] in NAMED_TABLES
    # A stock also has the fleets and surveys at the top of the study.
    inherited = top.get(section[0]) if named and section != above else None
    known = {**inherited, **table} if isinstance(inherited, dict) else table
    if named and name == "*":
        for each in known:
            changed = _assign(changed, (each, *rest), value, above, top)
    elif named and name not in known and (rest or value is False):
        raise SettingError(
            (*above, name),
            f"is not in the study; {suggest(name, known)} "
            f'(to add it, set "{dotted((*above, name))}" to a whole table)',
        )
    elif rest:
        inner = table.get(name, {})
        if not isinstance(inner, dict):
            inner = _as_table((*above, name), inner, rest[0])
        changed[name] = _assign(inner, rest, value, (*above, name), top)
    elif value is False and name != "plus_group" and not isinstance(table.get(name, False), bool):
        del changed[name]
    else:
        changed[name] = value
    return changed


def _as_table(key: Key, value: object, wanted: str) -> Document:
    """The long form of a number or list, so that a key can be set inside it."""
    if key[-1] == "recruitment":
        return {"recruits": value}
    if wanted == "by_year":
        return {"by_age": value}
    if wanted == "noise" and isinstance(value, list):
        return {"shape": "list", "values": value}
    if wanted == "noise":
        return {"shape": "constant", "value": value}
    raise SettingError(key, f"is {shown(value)}, not a table, so it has no key '{wanted}'")


def laid_over(shared: object, own: object) -> Any:
    """Tables merge key by key. A schedule, or a table of another model or rule, replaces,
    and `false` removes a table."""
    if not (isinstance(shared, dict) and isinstance(own, dict)) or own.keys() & SCHEDULE_KEYS:
        return own
    if any(shared[tag] != own[tag] for tag in shared.keys() & own.keys() & {"model", "rule"}):
        return own
    merged = shared | {name: laid_over(shared.get(name), value) for name, value in own.items()}
    return {
        name: value
        for name, value in merged.items()
        if not (value is False and isinstance(shared.get(name), dict))
    }


def first_difference(a: object, b: object, key: Key = ()) -> str | None:
    """The first key at which two documents differ, with both values."""
    if isinstance(a, dict) and isinstance(b, dict):
        found = (first_difference(a.get(name), b.get(name), (*key, name)) for name in a | b)
        return next(filter(None, found), None)
    if a == b:
        return None
    there, here = ("absent" if each is None else shown(each) for each in (a, b))
    return f"{dotted(key)} is {there} there and {here} here"


def with_given(changes: Mapping[str, Any] | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """Changes by dotted key, and over them those options that are not None."""
    return {
        **(changes or {}),
        **{key: value for key, value in options.items() if value is not None},
    }
