import codecs
import io

import pandas as pd
import pytest

from mcfish.errors import InputError
from mcfish.formats import read_stock
from mcfish.formats.saving import write_csv
from tests.formats.samples import assert_same_stock, save

MARKS = {"utf-8": codecs.BOM_UTF8, "utf-16-le": codecs.BOM_LE, "utf-16-be": codecs.BOM_BE}
ENCODINGS = [*((name, b"") for name in [*MARKS, "latin-1"]), *MARKS.items()]
LINE_ENDS = {
    "lf": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "crlf twice converted": lambda text: text.replace("\n", "\r\r\n"),
    "mixed": lambda text: text.replace("\n", "\r\n", 3),
    "no last one": str.rstrip,
    "ctrl-z": lambda text: text.rstrip() + "\x1a9 9 9",
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return read_stock(save(tmp_path_factory.mktemp("plain")))


@pytest.mark.parametrize("ends", LINE_ENDS)
@pytest.mark.parametrize(("encoding", "mark"), ENCODINGS)
def test_any_encoding_and_line_ends_give_the_same_stock(tmp_path, plain, encoding, mark, ends):
    path = save(tmp_path, encode=lambda text: mark + LINE_ENDS[ends](text).encode(encoding))
    assert_same_stock(read_stock(path), plain)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"PK\x03\x04...", "this is an Excel workbook"),
        (b"\x01\x02\x03 binary", "this is a binary file"),
        (codecs.BOM_LE + b"a\x00b", "damaged UTF-16"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"canum.txt: {message}"):
        read_stock(save(tmp_path, {"canum.txt": content}))


def test_a_name_in_csv_output_cannot_become_a_formula():
    file = io.StringIO()
    write_csv(pd.DataFrame({"fleet": ["=1+1", "Q1"], "residual": [-0.5, None]}), file)
    assert file.getvalue() == "fleet,residual\n'=1+1,-0.5\nQ1,\n"
