from pathlib import Path

import pytest
from matplotlib.figure import Figure

from mcfish.errors import InputError
from mcfish.reporting.page import (
    Details,
    Page,
    Paragraph,
    Picture,
    Preformatted,
    Section,
    Table,
    write_page,
)
from tests.reporting.reading import Parsed

MARKUP = '"></title></pre><script>alert(1)</script>{{ 7 * 7 }}'


def test_every_string_stays_text_and_nothing_is_fetched(tmp_path):
    picture = Picture.of(Figure(figsize=(2, 1)), MARKUP, MARKUP)
    table = Table([MARKUP], [[MARKUP]], MARKUP)
    blocks = [Paragraph(MARKUP), Details(MARKUP, [Preformatted(MARKUP), picture, table])]
    page = Page(MARKUP, [MARKUP], [Section(MARKUP, blocks)], MARKUP, [MARKUP])
    write_page(page, tmp_path / "a.html")
    found = Parsed(tmp_path / "a.html")
    assert "script" not in found.tags
    assert found.texts.count(MARKUP) == 13
    assert {("alt", MARKUP), ("width", "192"), ("height", "96")} <= {*found.attributes}
    assert [each[:5] for each in found.addresses] == ["data:", "data:"]


def test_control_codes_become_spaces(tmp_path):
    write_page(Page("a\u202eb\x00c\udc80d", [], []), tmp_path / "a.html")
    assert "a b c d" in Parsed(tmp_path / "a.html").texts


def test_only_an_earlier_report_is_replaced(tmp_path):
    report, other = tmp_path / "new" / "a.html", tmp_path / "mine.html"
    for title in ("first", "second"):
        write_page(Page(title, [], []), report)
    assert "second" in Parsed(report).texts
    other.write_text("<!DOCTYPE html>\nnotes on mcfish")
    for path, message in ((other, "not an mcfish report"), (tmp_path, "a folder")):
        with pytest.raises(InputError, match=message):
            write_page(Page("third", [], []), path)
    with pytest.raises(InputError, match="cannot be written"):
        write_page(Page("third", [], []), other / "a.html")
    assert other.read_text().endswith("notes on mcfish")


def test_a_write_that_fails_leaves_the_earlier_report(tmp_path, monkeypatch):
    def half(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    write_page(Page("first", [], []), tmp_path / "a.html")
    monkeypatch.setattr(Path, "write_bytes", half)
    with pytest.raises(InputError, match="No space left"):
        write_page(Page("second", [], []), tmp_path / "a.html")
    assert [each.name for each in tmp_path.iterdir()] == ["a.html"]
    assert "first" in Parsed(tmp_path / "a.html").texts
