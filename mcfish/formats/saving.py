"""Saving output where the user says, without losing their files or running their text."""

import hashlib
import io
import json
import os
import re
import secrets
import shutil
import stat
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd

from mcfish.errors import InputError, warn

# Saving output where the user says, without losing a file of theirs.
#
# A file may be replaced only if mcfish wrote it and nobody has changed it since. A folder's record
# of checksums shows that, or for a single file a checksum inside it. Any other file in the way is
# renamed, with a warning.


RECORD = ".mcfish-files.json"
_KEPT = re.compile(r".*\.kept\d*")


@dataclass(frozen=True)
class _Output:
    """What one command left in a folder."""

    sha256: dict[str, str]
    """By path from the folder, with forward slashes. Empty for a file that was there already."""
    fit: str = ""
    """Tells one fit from another. Empty for files that are not the results of a fit."""


def is_kept_copy(path: Path) -> bool:
    return bool(_KEPT.fullmatch(path.name))


def results_in(folder: Path) -> set[str]:
    """The names of the files there that are mcfish's results of a fit, and so no one's input."""
    outputs = (_read_record(folder) or {}).values()
    return {name for own in outputs if own.fit for name, sha256 in own.sha256.items() if sha256}


def is_empty(folder: Path) -> bool:
    """`rm folder/*` leaves the record behind, and the folder looks empty all the same."""
    return folder.is_dir() and all(path.name == RECORD for path in folder.iterdir())


def save_folder(
    folder: Path,
    files: Mapping[str, str],
    kind: str,
    *,
    fit: str = "",
    inputs: Collection[str] = (),
    unrecorded: Mapping[str, Iterable[str]] | None = None,
) -> None:
    """Write all of `files`, or none, in place of the folder's earlier output of the same `kind`.

    Output of another kind stays, unless it is of another `fit`. `inputs` are the SHA-256 of the
    files that the command read, which are never lost. `unrecorded` names, by kind, the files of
    outputs that must not stay, for when the folder has no record of that kind.
    """
    contents = {name: _encoded(text) for name, text in files.items()}
    with _reporting(folder):
        _make_room(folder, [RECORD, *contents])
        record = _read_record(folder)
        outputs = dict(record or {})
        earlier = outputs.pop(kind, None)
        own = earlier.sha256 if earlier else {}
        stale = [*own]
        for other, names in (unrecorded or {}).items():
            stale += () if other in (record or {}) else names
        for other, output in list(outputs.items()):
            if fit and output.fit not in ("", fit):
                stale += outputs.pop(other).sha256
        staying = {name for output in outputs.values() for name in output.sha256}
        stale = [name for name in stale if name not in staying and not _through_link(folder, name)]
        written = {name: _sha256(content) for name, content in contents.items()}

        with _Change() as change:
            drafts = {name: change.draft(folder / name, each) for name, each in contents.items()}
            for name in dict.fromkeys([*contents, *stale]):
                path, found = folder / name, _checksum(folder / name)
                if not os.path.lexists(path):
                    continue
                if name not in contents and (found in inputs or path.is_dir()):
                    continue
                unchanged = found is not None and found == own.get(name)
                if unchanged and found not in inputs and not _through_link(folder, name):
                    change.discard(path)
                elif found is not None and found == written.get(name):
                    # It needs no writing, and whoever made it, it stays theirs.
                    del drafts[name]
                    written[name] = found if unchanged else ""
                else:
                    change.keep(path)
            if os.path.lexists(folder / RECORD):
                (change.keep if record is None else change.discard)(folder / RECORD)
            outputs[kind] = _Output(written, fit)
            listing = json.dumps({output: asdict(outputs[output]) for output in outputs}, indent=1)
            drafts = {RECORD: change.draft(folder / RECORD, _encoded(listing + "\n")), **drafts}
            for name, draft in drafts.items():
                if os.path.lexists(folder / name):
                    raise InputError(
                        f"{folder / name}: this disk cannot tell the name from that of another "
                        "of the results; use names that differ in more than case"
                    )
                change.move(draft, folder / name)
        _remove_emptied(folder, own.keys() - contents.keys())
    _tell_kept(folder, change.kept)


def save_file(path: Path, content: bytes, is_unchanged: Callable[[bytes], bool]) -> None:
    """Write the whole file or none of it. `is_unchanged` knows mcfish's own by their content."""
    with _reporting(path):
        target = path.resolve() if path.is_symlink() else path
        target.parent.mkdir(parents=True, exist_ok=True)
        with _Change() as change:
            draft = change.draft(target, content)
            if os.path.lexists(target):
                there = _checksum(target)
                if not (there and (there == _sha256(content) or is_unchanged(target.read_bytes()))):
                    change.keep(target)
            draft.replace(target)
    _tell_kept(target.parent, change.kept)


def save_new_file(path: Path, text: str) -> None:
    """Write the whole file or none of it. Raises `FileExistsError` if the name is taken."""
    with _reporting(path):
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with _Change() as change:
            if not (taken := os.path.lexists(path)):
                change.move(change.draft(path, _encoded(text)), path)
    if taken:
        raise FileExistsError(path)


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`, from which large output can be renamed into place.

    Python's temporary folders are private, and on Windows so is all that was made in one.
    """
    work = _hidden(folder)
    work.mkdir()
    try:
        yield work
    finally:
        shutil.rmtree(work, ignore_errors=True)


class _Change:
    """Renames that are all undone if one fails. Nothing is deleted until all have been made."""

    def __init__(self) -> None:
        self.kept: dict[Path, Path] = {}
        self._moves: list[tuple[Path, Path]] = []
        self._drafts: list[Path] = []
        self._discarded: list[Path] = []

    def __enter__(self) -> "_Change":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        for source, target in reversed(self._moves) if failure else ():
            with suppress(OSError):
                if not os.path.lexists(source):
                    target.rename(source)
        for path in self._drafts + ([] if failure else self._discarded):
            with suppress(OSError):
                path.unlink()

    def draft(self, target: Path, content: bytes) -> Path:
        """Beside its target, since a rename cannot cross file systems."""
        self._drafts.append(draft := _hidden(target.parent))
        draft.write_bytes(content)
        return draft

    def move(self, source: Path, target: Path) -> None:
        self._moves.append((source, target))
        source.rename(target)

    def discard(self, path: Path) -> None:
        self._discarded.append(hidden := _hidden(path.parent))
        self.move(path, hidden)

    def keep(self, path: Path) -> None:
        """Under the first free name, unless an earlier copy holds the same bytes."""
        checksum = _checksum(path)
        for number in count(1):
            copy = self.kept[path] = path.with_name(
                f"{path.name}.kept{number if number > 1 else ''}"
            )
            if not os.path.lexists(copy):
                return self.move(path, copy)
            if checksum is not None and checksum == _checksum(copy):
                return self.discard(path)


def _hidden(folder: Path) -> Path:
    return folder / f".mcfish-{secrets.token_hex(6)}.partial"


def _encoded(text: str) -> bytes:
    """A name from the command line can hold bytes that UTF-8 cannot."""
    return text.encode("utf-8", "replace")


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _checksum(path: Path) -> str | None:
    """None for what mcfish never leaves: a link, a pipe, or a file that its owner has locked."""
    try:
        mode = path.lstat().st_mode
        if not (stat.S_ISREG(mode) and mode & stat.S_IWUSR):
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _through_link(folder: Path, name: str) -> bool:
    """Whether the file is really in another folder, of which this one's record says nothing."""
    return any((folder / parent).is_symlink() for parent in PurePosixPath(name).parents[:-1])


def _make_room(folder: Path, names: Iterable[str]) -> None:
    for path in (folder / name for name in names):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except FileExistsError:
            raise InputError(
                f"{path.parent}: this is a file; give a folder for the results"
            ) from None
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, so a file cannot be written in its place")


def _read_record(folder: Path) -> dict[str, _Output] | None:
    """By kind. None if there is no record, or none that can be trusted."""
    if _checksum(folder / RECORD) is None:
        return None
    try:
        listing = json.loads((folder / RECORD).read_bytes())
        outputs = {kind: _Output(**output) for kind, output in listing.items()}
        names = [name for output in outputs.values() for name, _ in output.sha256.items()]
    except (ValueError, TypeError, AttributeError, RecursionError):
        return None
    # The record may have come with a folder from someone else, and must not lead out of it.
    inside = all(not Path(name).anchor and ".." not in Path(name).parts for name in names)
    return outputs if inside else None


def _remove_emptied(folder: Path, names: Iterable[str]) -> None:
    parents = {parent for name in names for parent in PurePosixPath(name).parents[:-1]}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()


@contextmanager
def _reporting(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        named = error.filename and not str(error.filename).endswith(".partial")
        where = error.filename if named else place
        raise InputError(f"{where}: cannot be written ({error.strerror})") from None


def _tell_kept(folder: Path, kept: Mapping[Path, Path]) -> None:
    if kept:
        moves = (f"{old.relative_to(folder)} as {new.name}" for old, new in kept.items())
        warn(
            f"{folder}: kept {', '.join(moves)}, to make way for the new output without losing "
            f"{'it' if len(kept) == 1 else 'them'}"
        )


# Writing CSV in which a user's text stays text when a spreadsheet opens it.


_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n")


def as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    # Python's writer can leave a carriage return unquoted, and what follows would start a row.
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def write_csv(table: pd.DataFrame, file: IO[str], *, header: bool = True) -> None:
    """Write the columns of `table`, without its index. A missing value is an empty cell."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.copy(deep=False)
    for name in texts:
        safe[name] = table[name].map(as_text)
    names = [as_text(name) for name in table] if header else False
    safe.to_csv(file, index=False, header=names, lineterminator="\n")


def csv_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """The text of a file for each, by file name."""
    files = {}
    for name, table in tables.items():
        write_csv(table, text := io.StringIO())
        files[f"{name}.csv"] = text.getvalue()
    return files
