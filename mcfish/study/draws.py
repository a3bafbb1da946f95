"""A study's large tables: a file beside the study file, which loading takes into the document.

So a study in memory, and the store that records it, need no other file.
"""

import base64
import binascii
import functools
import hashlib
import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from mcfish.core.schedules.drawn import DrawTables
from mcfish.core.settings import SettingError, Settings, parse, under_key
from mcfish.formats.saving import save_file
from mcfish.formats.text import is_file
from mcfish.study.document import Document

MAX_BYTES = 100_000_000


class DrawsFile(Settings):
    """The tables that a shape's `draws` can name."""

    file: str
    """A NumPy .npz file, from the study file's folder, of arrays by draw, year and age."""
    sha256: str | None = None
    """That of the file, which is refused if it differs."""
    content: str | None = None
    """The file itself in base 64, as a store keeps it."""

    def tables(self) -> DrawTables:
        if self.content is None:
            raise SettingError((), f"the study came without the numbers of {self.file}")
        return _decoded(self.content, self.file)


@functools.lru_cache(maxsize=2)
def _decoded(content: str, file: str) -> DrawTables:
    try:
        with zipfile.ZipFile(io.BytesIO(base64.b64decode(content))) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise SettingError((), f"{file} is over the limit of {MAX_BYTES // 10**6} MB")
            tables = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
            }
    except SettingError:
        raise
    except (ValueError, EOFError, MemoryError, binascii.Error, zipfile.BadZipFile, zlib.error):
        raise SettingError((), f"{file} is not a NumPy .npz file of numbers") from None
    for name, table in tables.items():
        if table.ndim != 3 or not table.size or table.dtype.kind not in "fiu":
            raise SettingError((), f"'{name}' in {file} should be numbers by draw, year and age")
        if not (np.isfinite(table) & (table >= 0)).all():
            raise SettingError((), f"'{name}' in {file} should be finite and not negative")
    return tables


def _holding(content: bytes, file: str | None = None) -> Document:
    digest = hashlib.sha256(content).hexdigest()
    # A name from the content lets studies share a folder, and a study file be renamed.
    file = file or f"draws-{digest[:12]}.npz"
    return {"file": file, "sha256": digest, "content": base64.b64encode(content).decode()}


def draws_section(tables: DrawTables) -> Document:
    """Equal tables give equal bytes."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, table in tables.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            member.create_system = 3
            with archive.open(member, "w") as file:
                np.lib.format.write_array(file, np.ascontiguousarray(table))
    return _holding(content.getvalue())


def with_draws_read(document: Document, folder: Path) -> Document:
    """`folder` is that of the study file."""
    if "draws" not in document:
        return document
    with under_key("draws"):
        own = parse(DrawsFile, document["draws"])
        read = _holding(_content_of(own, folder / own.file), own.file)
        if own.sha256 not in (None, read["sha256"]):
            problem = f"is not that of {own.file}, so this is not the file of this study"
            raise SettingError("sha256", problem)
    return document | {"draws": read}


def _content_of(own: DrawsFile, path: Path) -> bytes:
    try:
        if own.content is not None:
            return base64.b64decode(own.content)
        if not is_file(path):
            raise SettingError("file", f"{path} is missing; it has to stay beside the study file")
        if path.stat().st_size > MAX_BYTES:
            raise SettingError("file", f"{path} is over the limit of {MAX_BYTES // 10**6} MB")
        return path.read_bytes()
    except binascii.Error:
        raise SettingError("content", "should be in base 64") from None
    except OSError as error:
        raise SettingError("file", f"{path} cannot be read ({error.strerror})") from None


def as_written(document: Document) -> Document:
    """Without the numbers of its draws, which have a file of their own."""
    own: Any = document.get("draws")
    if not isinstance(own, dict):
        return document
    return document | {"draws": {key: value for key, value in own.items() if key != "content"}}


def save_draws(document: Document, folder: Path) -> None:
    if own := document.get("draws"):
        save_file(folder / own["file"], base64.b64decode(own["content"]), lambda _: False)
