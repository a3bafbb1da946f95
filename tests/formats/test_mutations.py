"""Whatever is done to a file, the outcome is a result or an `InputError`."""

import re
import warnings
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcfish.errors import FitWarning, InputError, InputWarning
from mcfish.fits import assess
from mcfish.formats import read_stock, write_data
from tests.formats.samples import FILES, save
from tests.studies import NOISY, data_of

PIECES = [
    *("", " ", "\t", "\n", "\r", ",", ";", "#", '"', "'", "\x00", "\x1a", "\u2028", "٣", "é"),
    *("0", "1", "2", "5", "-1", "101", "2002", "9999", "0.5", "1,5", "NA", "nan", "inf", "*"),
    *("1e308", "1e-320", "1e999", "9" * 400, "x" * 300, "..", "index.txt", "fleet.txt"),
]
NUMBERS = ["0", "-1", "1", "2", "12", "2005", "NA", "1e-30", "1e30", "1e-300", "1e300"]
METHODS = {"xsa": {}, "sca": {}, "ica": {}, "tsa": {"maxit": 2}, "csa": {}, "production": {}}


@st.composite
def edited_text(draw, text, pieces=()):
    """The text with a few words, separators or whole lines replaced, repeated or dropped."""
    for _ in range(draw(st.integers(1, 3))):
        parts = re.split(draw(st.sampled_from([r"(\s)", r"(?<=\n)"])), text)
        at = draw(st.integers(0, len(parts) - 1))
        parts[at] = draw(st.sampled_from([*PIECES, *pieces, parts[at] * 2, parts[at - 1]]))
        text = "".join(parts)
    return text


@st.composite
def edited_bytes(draw, text):
    raw = text.encode(draw(st.sampled_from(["utf-8", "utf-16"])))
    start = draw(st.integers(0, len(raw)))
    return raw[:start] + draw(st.binary(max_size=4)) + raw[draw(st.integers(start, len(raw))) :]


@pytest.mark.parametrize(
    "name", ["index.txt", "canum.txt", "caton.txt", "natmor.txt", "west.txt", "fleet.txt"]
)
def test_a_damaged_file_gives_a_fit_or_an_input_error(tmp_path, name):
    @settings(max_examples=100)
    @given(edited_text(FILES[name]) | edited_bytes(FILES[name]), st.booleans())
    def attempt(content, by_folder):
        path = save(tmp_path, {name: content})
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", InputWarning)
            warnings.simplefilter("ignore", FitWarning)
            fit = assess(read_stock(tmp_path if by_folder else path, all_fleets=by_folder))
            assert (fit["f"] >= 0).all()

    attempt()


@st.composite
def edited_numbers(draw, text):
    """The text with one number, or every number of a line, replaced. It usually still reads."""
    lines = text.split("\n")
    for _ in range(draw(st.integers(1, 3))):
        at, number = draw(st.integers(2, len(lines) - 1)), draw(st.sampled_from(NUMBERS))
        words = lines[at].split() or [""]
        chosen = draw(st.none() | st.integers(0, len(words) - 1))
        lines[at] = " ".join(number if chosen in (None, i) else w for i, w in enumerate(words))
    return "\n".join(lines)


def simulated_files(folder):
    """Long enough for every method, which the sample set is not."""
    write_data(data_of(NOISY), folder, "Simulated")
    return {path.name: path.read_text() for path in sorted(folder.iterdir())}


def edited_set(files):
    def edited(name):
        texts = edited_numbers(files[name]) | edited_text(files[name])
        return texts.map(lambda text: {name: text})

    return st.one_of(map(edited, files))


def fit_or_refuse(folder, files, method):
    """Whether it gave a fit."""
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore", InputWarning)
        warnings.simplefilter("ignore", FitWarning)
        warnings.simplefilter("error", RuntimeWarning)
        assess(read_stock(save(folder, files)), method, **METHODS[method])
        return True
    return False


@pytest.mark.parametrize("method", METHODS)
def test_odd_numbers_give_any_method_a_fit_or_an_input_error(tmp_path, method):
    files = simulated_files(tmp_path / "whole")
    assert fit_or_refuse(tmp_path, files, method)

    @settings(max_examples=10)
    @given(edited_set(files))
    def attempt(changed):
        fit_or_refuse(tmp_path, files | changed, method)

    attempt()
