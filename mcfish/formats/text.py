"""Finding a user's file, and turning it into text and cells, whatever saved it."""

import codecs
import math
import re
import stat
from itertools import takewhile
from pathlib import Path

from mcfish.errors import InputError

# Finding files whose names were written down on another computer.


def is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False


def files_in(folder: Path) -> list[Path]:
    """The files of a folder in order of name, without hidden ones."""
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror})") from None
    return [entry for entry in entries if not entry.name.startswith(".") and is_file(entry)]


def last_component(name: str) -> str:
    return re.split(r"[/\\]|^[A-Za-z]:", name)[-1]


def find_beside(name: str, folder: Path) -> list[Path]:
    """The file in `folder` with the last component of `name`, or all that match case-blind."""
    last = last_component(name)
    if is_file(folder / last):
        return [folder / last]
    return [file for file in files_in(folder) if file.name.casefold() == last.casefold()]


def find_listed(name: str, folder: Path) -> list[Path]:
    """The candidates for a name listed in a file in `folder`."""
    written = Path(name.replace("\\", "/"))
    as_written = [folder / written] if is_file(folder / written) else []
    # In a copied folder, an absolute path still points to the original.
    if written.is_absolute():
        return find_beside(name, folder) or as_written
    return as_written or find_beside(name, folder)


def names_of(paths: list[Path]) -> str:
    return ", ".join(path.name for path in paths)


# Turning a user's file into text, whatever saved it.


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
    b"\xd0\xcf\x11\xe0": "an Excel or Word document of the old kind",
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


def read_bytes(path: Path, most: int = MAX_BYTES) -> bytes:
    """The content of an ordinary file of at most `most` bytes."""
    try:
        info = path.stat()
        problem = _why_not_read(info.st_mode, info.st_size, most)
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
            usable = "mcfish reads plain text, and files named .xlsx, .RData or .rds"
            raise InputError(f"{path}: this is {kind}; {usable}")
    encoding = _wide_encoding(raw)
    text = _decode_wide(raw, encoding, path) if encoding else _decode_narrow(raw)
    text = text.partition("\x1a")[0].lstrip("\ufeff").rstrip("\x00")
    if _CONTROL.search(text):
        raise InputError(f"{path}: this is a binary file, not text")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _why_not_read(mode: int, size: int, most: int) -> str | None:
    if stat.S_ISDIR(mode):
        return "this is a folder, not a file"
    if not stat.S_ISREG(mode):
        return "this is a pipe or a device, not an ordinary file"
    if size > most:
        return f"{size:,} bytes is over the limit of {most // 2**20} MB for an input file"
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


# Splitting a line into cells, and telling which cells are numbers.


_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([ed][-+]?\d+)?", re.ASCII | re.IGNORECASE)
_LOCAL_NUMBER = re.compile(
    r"""[-+]?(
        \d+,\d+([ed][-+]?\d+)?                                      # 0,25
      | \d{1,3}(?P<gap>[\s,])\d{3}((?P=gap)\d{3})*([.,]\d+)?        # 1,234.5 or 1 234,5
      | \d{1,3}(\.\d{3})+,\d+                                       # 1.234,5
    )""",
    re.VERBOSE | re.IGNORECASE,
)
TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, "\ufeff": None})
_PADDING = ",; \t\u00a0"


def split_cells(text: str) -> list[str]:
    """The cells before any comment. A gap between two values gives an empty cell."""
    body = _without_comment(text).replace('"', " ").strip()
    # Splitting on tabs second lets a comma followed by a tab count as one separator.
    fields = [cell for part in re.split("[,;]", body) for cell in part.strip().split("\t")]
    cells = [cell for field in fields for cell in field.split() or [""]]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def has_delimiters(text: str) -> bool:
    """Whether commas or semicolons stand among the cells."""
    return bool(re.search("[,;]", unpadded(_without_comment(text))))


def to_number(cell: str) -> float | None:
    """The number in a cell: NaN for NA, and None for anything that is not a finite number."""
    if cell.upper() in ("NA", "NAN"):
        return math.nan
    if not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def leading_numbers(cells: list[str]) -> list[float]:
    """The numbers before the first word, passing over empty cells."""
    numbers = (to_number(cell) for cell in cells if cell)
    return [number for number in takewhile(lambda n: n is not None, numbers) if number is not None]


def local_number(text: str, width: int) -> str | None:
    """A piece of a row of `width` values that could be one number or several, such as 0,25."""
    body = _without_comment(text)
    bare = body.replace('"', "")
    for parts in (body.split('"'), re.split("[;\t]", bare), re.split("[;\t ]", bare)):
        fields = [field for part in parts if (field := part.strip(_PADDING))]
        # A lone field must be split to give several values, so it has only one reading.
        if len(fields) > 1 or width == 1:
            for field in fields[:width]:
                if _LOCAL_NUMBER.fullmatch(field):
                    return field
    return None


def unpadded(text: str) -> str:
    """A title or name without the separators that a spreadsheet puts after it."""
    return text.strip().rstrip(_PADDING)


def unquoted(text: str) -> str:
    """The content of a cell that a spreadsheet put in quotes."""
    text = unpadded(re.sub(r'[,;\t]""(?=[,;\t]|$)', ",", text))
    inside = text[1:-1]
    if len(text) > 1 and text[0] == text[-1] == '"' and '"' not in inside.replace('""', ""):
        return inside.replace('""', '"').strip()
    return text


def _without_comment(text: str) -> str:
    return text.partition("#")[0].translate(TYPOGRAPHY)
