"""Splitting a line into cells, and telling which cells are numbers."""

import math
import re
from itertools import takewhile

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
    fields = [each for part in re.split("[,;]", body) for each in part.strip().split("\t")]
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
    return [each for each in takewhile(lambda n: n is not None, numbers) if each is not None]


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
