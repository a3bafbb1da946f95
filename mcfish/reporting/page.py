"""A page as plain records, and how it becomes one HTML file that opens offline.

Every string is text, never markup: the template escapes them all.
"""

import base64
import hashlib
import io
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from mcfish.errors import InputError
from mcfish.formats.saving import save_file
from mcfish.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARK = b'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n' + (
    b'<meta name="generator" content="mcfish '
)
"""How the template begins, by which an earlier report is told from any other file."""
_DPI = 144
_CSS_DPI = 96
_UNSHOWABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Preformatted:
    text: str


@dataclass(frozen=True)
class Picture:
    png: bytes
    caption: str
    alt: str
    """What the figure shows, for a reader who cannot see it."""

    @classmethod
    def of(cls, figure: "Figure", caption: str, alt: str) -> "Picture":
        image = io.BytesIO()
        # Without matplotlib's own note, whose web address would be the only one in the file.
        figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
        return cls(image.getvalue(), caption, alt)

    @property
    def uri(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"

    @property
    def size(self) -> tuple[int, ...]:
        """Width and height on the page, from those in the PNG's header."""
        return tuple(int.from_bytes(self.png[at : at + 4]) * _CSS_DPI // _DPI for at in (16, 20))


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    left: Collection[int] = ()
    """The columns that hold words. The rest hold numbers, and are aligned to the right."""


@dataclass(frozen=True)
class Details:
    """Closed until the reader opens it."""

    summary: str
    blocks: Sequence["Block"]


Block = Paragraph | Preformatted | Picture | Table | Details


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    findings: Sequence[str]
    sections: Sequence[Section]
    subtitle: str = ""
    cautions: Sequence[str] = ()
    """What a reader must know before trusting the findings, and so sees first."""


def render(page: Page) -> str:
    # Here, as the terminal shows some of these tables too, and need not wait for it.
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mcfish.reporting", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    html = templates.get_template("page.html").render(page=page, version=__version__)
    # A user's text can hold control codes, some of which would reverse the text after them.
    html = _UNSHOWABLE.sub(" ", html)
    return html + _checksum_line(html)


def check_destination(path: str | os.PathLike[str]) -> None:
    """Refuse a path that holds anything but an earlier report. Call it before slow work."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file, such as report.html")
        if path.exists() and not _is_report(path):
            raise InputError(f"{path}: exists and is not an mcfish report; choose another name")
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        # Mail and version control can change line ends.
        return file.read(2 * len(_MARK)).replace(b"\r\n", b"\n").startswith(_MARK)


def write_page(page: Page, path: str | os.PathLike[str]) -> None:
    """Write the whole file or none of it. An earlier report is replaced or, if edited, kept."""
    content = render(page).encode()
    check_destination(path)
    save_file(Path(path), content, _is_unchanged)


def _checksum_line(html: str) -> str:
    return f"<!-- sha256 {hashlib.sha256(html.encode()).hexdigest()} -->\n"


def _is_unchanged(content: bytes) -> bool:
    text = content.decode(errors="replace").replace("\r\n", "\n")
    html = text[: -len(_checksum_line(""))]
    return text == html + _checksum_line(html)
