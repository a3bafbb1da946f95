"""The manual's pages, and their parts."""

import re
from pathlib import Path

TOP = Path(__file__).parents[2]
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]
_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return [code for kind, code in _FENCE.findall(page.read_text()) if kind == language]


def section(place):
    """The text under a heading, down to the next, from "page.md#Heading". Or a whole page."""
    name, _, heading = place.partition("#")
    text = (TOP / "docs" / name).read_text()
    if not heading:
        return text
    (found,) = re.findall(rf"^#+ `?{re.escape(heading)}`?\n(.*?)(?=^#+ |\Z)", text, re.S | re.M)
    return found


def tables(text):
    """Each table as rows of cells, with its headings first."""
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        headings, _, *rows = table.splitlines()
        yield [
            [cell.strip() for cell in re.split(r"(?<!\\)\|", row)[1:-1]]
            for row in (headings, *rows)
        ]


def code_in(text):
    return re.findall(r"`([^`\n]+)`", text)
