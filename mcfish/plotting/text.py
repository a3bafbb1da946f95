"""Words and numbers on a figure, and fitting a user's text into the room that it has."""

import logging
import unicodedata
import warnings
from collections.abc import Sequence
from functools import cache

import xarray as xr
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter

from mcfish.analysis.formatting import capitalised, level_text

SMALL, NORMAL, LARGE = 8.5, 9.5, 12.0
"""Font sizes in points."""

_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"
_MOST_CHARACTERS = 1000
_MOST_UNUSED = 22
"""Characters that a line may leave over so as to end at a good place."""
# Hinting widens small text by a few percent over its outlines.
_SLACK = 1.06
_WIDE_FONTS = (
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Hiragino Sans",
    "Arial Unicode MS",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
)
_UNITS = {
    "year-1": "per year",
    "numbers x weight": "numbers \N{MULTIPLICATION SIGN} weight",
    "as catch numbers": "numbers",
    "as catch weight": "weight",
    "as catch numbers times stock weights": "numbers \N{MULTIPLICATION SIGN} weight",
}


def _worth_logging(record: logging.LogRecord) -> bool:
    """Few of the fallback fonts have every weight, and the nearest serves as well."""
    message = record.getMessage()
    return not ("font weight" in message and any(name in message for name in _WIDE_FONTS))


logging.getLogger("matplotlib.font_manager").addFilter(_worth_logging)


@cache
def font_families() -> list[str]:
    """Matplotlib's own font, then whichever are installed for the scripts that it lacks."""
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]


@cache
def _advance(character: str) -> float:
    """In units of the font size."""
    font = FontProperties(family=font_families(), size=1)
    with warnings.catch_warnings():
        # Drawing reports a missing glyph; measuring need not do so as well.
        warnings.simplefilter("ignore")
        widths = [
            text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
            for text in (f"|{character}|", "||")
        ]
    return float(widths[0] - widths[1])


def inches(text: str, size: float) -> float:
    """The width of the longest line."""
    return max(sum(map(_advance, line)) for line in text.split("\n")) * size / 72 * _SLACK


def wrapped(text: object, width: float, size: float = SMALL, lines: int = 2) -> str:
    """`text` within `width` inches. What is too long loses its middle, as names often end apart."""
    shown = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(text))
    rest = " ".join(shown.split())
    found: list[str] = []
    while inches(rest[:_MOST_CHARACTERS], size) > width and len(found) < lines - 1:
        at = _break(rest, _fitting(rest, width, size))
        found.append(rest[:at])
        rest = rest[at:].lstrip()
    if inches(rest[:_MOST_CHARACTERS], size) > width:
        half = (width - inches(_ELLIPSIS, size)) / 2
        start, end = _fitting(rest, half, size), _fitting(rest[::-1], half, size)
        rest = rest[:start] + _ELLIPSIS + rest[-end:]
    return "\n".join([*found, rest])


def _break(text: str, room: int) -> int:
    """Between the items of a list or before units, failing that between words, or else anywhere."""
    for mark, before in ((", ", 1), (" (", 0), (" ", 0)):
        if (at := text.rfind(mark, max(2, room - _MOST_UNUSED), room + 1)) > 0:
            return at + before
    return room


def _fitting(text: str, width: float, size: float) -> int:
    """How many of the first characters fit, and at least one."""
    for count, character in enumerate(text[:_MOST_CHARACTERS]):
        if (width := width - inches(character, size)) < 0:
            return max(count, 1)
    return min(len(text), _MOST_CHARACTERS)


def with_units(name: str, values: xr.DataArray) -> str:
    units = str(values.attrs.get("units", "1"))
    return (
        capitalised(name) if units == "1" else f"{capitalised(name)} ({_UNITS.get(units, units)})"
    )


def level_name(level: object) -> str:
    """Levels that a program worked out can have seventeen digits."""
    return level_text(float(f"{level:.6g}") if isinstance(level, float) else level)


def number_text(value: float, greatest: float = 0) -> str:
    """Short, and in the same unit as the `greatest` beside it. Years are never shortened."""
    size, scaled, suffix = max(abs(value), greatest), value, ""
    for scale, letter in ((1e3, "k"), (1e6, "M"), (1e9, "G")):
        if value and 1e4 <= size < 1e12 and size >= scale:
            scaled, suffix = value / scale, letter
    return f"{scaled:z.6g}{suffix}".replace("-", "\N{MINUS SIGN}")


class Ticks(Formatter):
    """With no offset or power of ten in a corner for the reader to miss."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number_text(x)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        greatest = max(map(abs, values), default=0)
        # A tick at zero can be off by the rounding of its neighbours.
        return [number_text(x if abs(x) > 1e-12 * greatest else 0, greatest) for x in values]
