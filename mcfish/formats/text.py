"""Turning a user's file into text, whatever saved it."""

import codecs
import re
import stat
from pathlib import Path

from mcfish.errors import InputError

MAX_BYTES = 16 * 2**20

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTAINERS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x1f\x8b": "a gzip archive or an R data file",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
# From the escape of each byte that is not UTF-8. Windows-1252 leaves five bytes undefined; these
# keep their Latin-1 meaning.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}


def read_text(path: Path) -> str:
    """The text of a file, with line feeds for line ends and nothing after a Ctrl-Z.

    Split the result on line feeds: `str.splitlines` also splits on characters found in titles.
    """
    return decode(read_bytes(path), path)


def read_bytes(path: Path) -> bytes:
    """The content of an ordinary file of at most `MAX_BYTES`."""
    try:
        info = path.stat()
        problem = _why_not_read(info.st_mode, info.st_size)
        if not problem:
            return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        problem = "no such file"
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    raise InputError(f"{path}: {problem}")


def decode(raw: bytes, path: Path) -> str:
    """What `read_text` gives for a file with this content."""
    for signature, kind in _CONTAINERS.items():
        if raw.startswith(signature):
            raise InputError(f"{path}: this is {kind}; save its content as plain text")
    encoding = _wide_encoding(raw)
    text = _decode_wide(raw, encoding, path) if encoding else _decode_narrow(raw)
    text = text.partition("\x1a")[0].lstrip("\ufeff").rstrip("\x00")
    if _CONTROL.search(text):
        raise InputError(f"{path}: this is a binary file, not text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _why_not_read(mode: int, size: int) -> str | None:
    if stat.S_ISDIR(mode):
        return "this is a folder, not a file"
    if not stat.S_ISREG(mode):
        return "this is a pipe or a device, not an ordinary file"
    if size > MAX_BYTES:
        return f"{size:,} bytes is over the limit of {MAX_BYTES // 2**20} MB for an input file"
    return None


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of Latin letters and digits.
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_wide(raw: bytes, encoding: str, path: Path) -> str:
    # DOS tools end even a wide file with a one-byte Ctrl-Z.
    whole = raw.removesuffix(b"\x1a") if len(raw) % 2 else raw
    try:
        return whole.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: damaged {encoding.upper()} text at byte {error.start}; save it as UTF-8"
        ) from None


def _decode_narrow(raw: bytes) -> str:
    # Cut first: what follows a Ctrl-Z is often not valid in the encoding of what precedes it.
    raw = raw.partition(b"\x1a")[0].removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Byte by byte, since a file that was edited in two programs can hold both encodings.
        return raw.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
