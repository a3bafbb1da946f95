"""No file of the user's is lost, and a folder holds one output of each kind."""

import json
import os
import stat
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcfish
from mcfish.errors import InputError, InputWarning
from mcfish.formats.saving import RECORD, save_folder
from tests.formats.samples import FILES, save

pytestmark = pytest.mark.filterwarnings("error")


def texts(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != RECORD)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_own_files_are_replaced_and_those_left_over_removed(tmp_path):
    save_folder(tmp_path, {"a": "1", "b": "1", "deep/er/c": "1"}, "fit")
    (tmp_path / "notes").write_text("mine")
    save_folder(tmp_path, {"a": "2"}, "fit")
    assert texts(tmp_path) == {"a": "2", "notes": "mine"}
    assert not (tmp_path / "deep").exists()


def test_edited_files_are_kept_and_a_kept_copy_is_never_replaced(tmp_path):
    save_folder(tmp_path, {"a": "1", "b": "1"}, "fit")
    for edit, told in (("x", "a as a.kept, b as b.kept,"), ("y", "a.kept2"), ("x", "a as a.kept,")):
        for name in "ab":
            (tmp_path / name).write_text(edit)
        with pytest.warns(InputWarning, match=told):
            save_folder(tmp_path, {"a": "2"}, "fit")
    assert texts(tmp_path) == {"a": "2", "a.kept": "x", "a.kept2": "y", "b.kept": "x", "b": "x"}


NAMES = st.sampled_from(["a", "b", "a.kept", "sub/a"])
OUTPUTS = st.tuples(
    st.dictionaries(NAMES.filter(lambda name: "kept" not in name), st.sampled_from("123")),
    st.sampled_from(["assess", "forecast"]),
    st.sampled_from(["", "one", "other"]),
)


@given(st.lists(NAMES | OUTPUTS, max_size=8))
def test_whatever_the_order_nothing_typed_is_lost_and_a_rerun_adds_nothing(tmp_path_factory, steps):
    folder = tmp_path_factory.mktemp("out")
    for number, step in enumerate(steps):
        if isinstance(step, str):
            (folder / step).parent.mkdir(exist_ok=True)
            (folder / step).write_text(f"typed {number}")
            continue
        files, kind, fit = step
        typed = {text for text in texts(folder).values() if text.startswith("typed")}
        with warnings.catch_warnings(action="ignore"):
            save_folder(folder, files, kind, fit=fit)
        after = texts(folder)
        assert typed <= set(after.values()) and files.items() <= after.items()
        save_folder(folder, files, kind, fit=fit)
        assert texts(folder) == after


def test_links_and_what_they_lead_to_are_left_whole(tmp_path):
    out, other = tmp_path / "out", tmp_path / "other"
    save_folder(out, {"a": "1", "sub/c": "1"}, "fit")
    (out / "sub").rename(other)
    (out / "sub").symlink_to(other)
    (other / "mine").write_text("mine")
    (out / "b").symlink_to(other / "mine")
    (out / "d").symlink_to("nowhere")
    os.link(out / "a", other / "a")
    with pytest.warns(InputWarning, match="b as b.kept, d as d.kept"):
        save_folder(out, dict.fromkeys("abd", "2"), "fit")
    assert texts(other) == {"a": "1", "c": "1", "mine": "mine"}
    assert (out / "b.kept").is_symlink() and not (out / "nowhere").exists()


@pytest.mark.parametrize("failing", range(1, 8))
def test_a_write_that_fails_changes_nothing(tmp_path, monkeypatch, failing):
    save_folder(tmp_path, {"a": "1", "b": "1"}, "fit")
    (tmp_path / "c").write_text("mine")
    before, record = texts(tmp_path), (tmp_path / RECORD).read_text()
    rename, calls = Path.rename, iter(range(1, 100))

    def unreliable(path, target):
        if next(calls) == failing:
            raise PermissionError(13, "open in a spreadsheet")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", unreliable)
    with pytest.raises(InputError, match="open in a spreadsheet"):
        save_folder(tmp_path, {"a": "2", "c": "2"}, "fit")
    assert (texts(tmp_path), (tmp_path / RECORD).read_text()) == (before, record)


def test_a_record_that_is_damaged_or_leads_outside_is_not_trusted(tmp_path):
    save_folder(tmp_path, {"a": "1"}, "fit")
    outside = (tmp_path / RECORD).read_text().replace('"a"', '"../a"')
    for number, record in enumerate([outside, "{", "[]", json.dumps({"fit": {"sha256": 1}})]):
        (out := tmp_path / str(number)).mkdir()
        (out / RECORD).write_text(record)
        with pytest.warns(InputWarning, match="kept"):
            save_folder(out, {"b": "2"}, "fit")
    assert (tmp_path / "a").read_text() == "1"


def test_permissions_follow_the_umask(tmp_path):
    usual = os.umask(0o027)
    try:
        save_folder(tmp_path, {"sub/a": "1"}, "fit")
    finally:
        os.umask(usual)
    modes = [stat.S_IMODE((tmp_path / name).stat().st_mode) for name in ("sub", "sub/a")]
    assert modes == [0o750, 0o640]


def test_a_stock_written_over_its_own_files_keeps_them_and_reads_back(tmp_path):
    stock = mcfish.read_stock(save(tmp_path))
    with pytest.warns(InputWarning, match="canum.txt as canum.txt.kept"):
        mcfish.write_stock(stock, tmp_path)
    mcfish.write_stock(stock, tmp_path)
    # The index file came out the same, so it is moved only when it would differ.
    with pytest.warns(InputWarning, match="index.txt as index.txt.kept"):
        mcfish.write_stock(replace(stock, name="Other"), tmp_path)
    kept = {name[:-5]: text for name, text in texts(tmp_path).items() if ".kept" in name}
    assert kept == FILES
    assert mcfish.read_stock(tmp_path).tables["catch_n"].equals(stock.tables["catch_n"])
