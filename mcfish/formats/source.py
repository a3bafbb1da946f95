"""A titled file as numbered lines, and the header lines that all such files share."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mcfish.errors import InputError
from mcfish.formats.cells import leading_numbers, split_cells, unquoted
from mcfish.formats.text import decode, read_bytes

YEARS = range(10_000)
AGES = range(201)
_MAX_LINES = 100_000
_MAX_LINE_LENGTH = 100_000


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    text: str
    above: str = ""
    """The line before, which may be blank or a comment."""

    @cached_property
    def cells(self) -> list[str]:
        return split_cells(self.text)

    @cached_property
    def numbers(self) -> list[float]:
        return leading_numbers(self.cells)

    @property
    def all_numbers(self) -> bool:
        return len(self.numbers) == sum(map(bool, self.cells))

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.number}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def unexpected(self, wanted: str) -> InputError:
        return self.error(f"expected {wanted}, found {excerpt(self.text)}")

    def integers(self, count: int, wanted: str) -> list[int]:
        numbers = self.numbers[:count]
        if len(numbers) < count or not all(each.is_integer() for each in numbers):
            raise self.unexpected(wanted)
        return [int(each) for each in numbers]

    def span(self, what: str, allowed: range) -> range:
        """The years or ages from the line's first number to its second."""
        first, last = self.integers(2, f"the first and last {what}")
        for each in (first, last):
            if each not in allowed:
                raise self.error(f"{what} {each:.12g} is outside {allowed[0]} to {allowed[-1]}")
        if last < first:
            raise self.error(f"the last {what}, {last}, is before the first, {first}")
        return range(first, last + 1)


@dataclass(frozen=True)
class Source:
    path: Path
    sha256: str
    title: str
    lines: list[Line]
    """What follows the title, without blank lines and comments."""

    def line(self, position: int, wanted: str) -> Line:
        if position >= len(self.lines):
            raise self.ended(f"the file ends before {wanted}")
        return self.lines[position]

    def ended(self, cause: str) -> InputError:
        last = self.lines[-1].number if self.lines else 1
        return InputError(f"{self.path}, line {last}: {cause}")


def open_source(path: Path) -> Source:
    raw = read_bytes(path)
    texts = decode(raw, path).rstrip().split("\n", _MAX_LINES)
    check_extent(path, texts)
    pairs = enumerate(zip(texts[1:], texts, strict=False), start=2)
    lines = [line for n, (text, above) in pairs if (line := Line(path, n, text, above)).cells]
    title = unquoted(texts[0])
    # Blank lines, or a spreadsheet's note of its separator, can push the title down.
    if (not title or title.startswith(("sep=", "#"))) and _starts_with_title(lines):
        title = unquoted(lines.pop(0).text)
    return Source(path, hashlib.sha256(raw).hexdigest(), title, lines)


def check_sex_code(source: Source) -> None:
    wanted = "the sex code, 1, below a title line"
    line = source.line(0, "the sex code")
    (code,) = line.integers(1, wanted)
    if code == 2:
        raise line.error("sex code 2 marks data split by sex; combine the sexes and use code 1")
    if code != 1:
        raise line.unexpected(wanted)


def excerpt(text: str) -> str:
    text = " ".join(text.split())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _starts_with_title(lines: list[Line]) -> bool:
    return len(lines) > 1 and (not lines[0].numbers or lines[0].numbers[0] >= 1000)


def check_extent(path: Path, texts: list[str]) -> None:
    if texts == [""]:
        raise InputError(f"{path}: the file is empty")
    if len(texts) > _MAX_LINES:
        raise InputError(f"{path}: more than {_MAX_LINES:,} lines is too long for a stock file")
    for number, text in enumerate(texts, start=1):
        if len(text) > _MAX_LINE_LENGTH:
            raise Line(path, number, text).error(f"more than {_MAX_LINE_LENGTH:,} characters")
