"""Stores on shared file systems, and on those of Windows and macOS."""

import errno
import os
import random
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import mcfish
from mcfish import InputError, RunError
from mcfish.store import location as locations
from mcfish.store.location import Location
from tests.studies import GRID, assert_same_bits, small


def run(store, changes=GRID):
    return mcfish.run(small(changes), store, block_size=20, progress=False)


def factors(*names):
    keys = ("surveys.spring.cv", "population.m")
    return {
        f"grid.{name}": {"set": key, "values": [0.1, 0.3]}
        for name, key in zip(names, keys, strict=False)
    }


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(locations, "PAUSES", (0.001,) * len(locations.PAUSES))


def pretend_windows(monkeypatch, module="location"):
    monkeypatch.setattr(f"mcfish.store.{module}.sys", SimpleNamespace(platform="win32"))


@pytest.mark.parametrize("code", [errno.ESTALE, errno.EIO, errno.EACCES])
def test_passing_errors_change_nothing(tmp_path, monkeypatch, code):
    run(tmp_path / "calm")
    chance, raised = random.Random(1), []

    def unreliable(action):
        def act(path, *arguments, **options):
            if "shared" in Path(path).parts and chance.random() < 0.07:
                raised.append(action)
                raise OSError(code, os.strerror(code))
            return action(path, *arguments, **options)

        return act

    with monkeypatch.context() as patch:
        if code == errno.EACCES:
            pretend_windows(patch)
        for owner, name in ((Path, "open"), (Path, "replace"), (Path, "unlink"), (os, "listdir")):
            patch.setattr(owner, name, unreliable(getattr(owner, name)))
        run(tmp_path / "shared").load()
    assert len(raised) > 20
    assert_same_bits(tmp_path / "calm", tmp_path / "shared")
    assert not (tmp_path / "shared" / "run").exists()


@pytest.mark.parametrize(("code", "tries"), [(errno.EIO, 10), (errno.EACCES, 1), (errno.ENOSPC, 1)])
def test_a_lasting_error_is_raised(tmp_path, monkeypatch, code, tries):
    tried = []

    def fail(*_):
        tried.append(code)
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "replace", fail)
    with pytest.raises(OSError, match=os.strerror(code)):
        Location.of(tmp_path).write("key", b"1")
    assert (len(tried), list(tmp_path.iterdir())) == (tries, [])


def test_a_block_whose_flush_failed_once_is_not_marked(tmp_path, monkeypatch):
    fsync, failed = os.fsync, []

    def fail_once(descriptor):
        chunk = tmp_path / "ssb_est" / "c.0.0.0"
        if not failed and chunk.exists() and chunk.stat().st_ino == os.fstat(descriptor).st_ino:
            failed.append(chunk)
            raise OSError(errno.EIO, "Input/output error")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fail_once)
    with pytest.raises(RunError, match="Input/output error"):
        run(tmp_path)
    assert not (tmp_path / "status" / "c.0.0").exists()


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("file:///C:/x/a.zarr", "C:/x/a.zarr"),
        ("file://C:/x", "C:/x"),
        ("file://localhost/c:/my%20files", "c:/my files"),
        ("file://server/share/a.zarr", "//server/share/a.zarr"),
    ],
)
def test_a_file_url_on_windows(monkeypatch, url, path):
    pretend_windows(monkeypatch)
    assert Location.of(url).name == path


def test_a_file_url_is_decoded_unless_it_names_a_store_as_it_is(tmp_path):
    store = tmp_path / "sjö räkning"
    assert Location.of(store.as_uri()).url == str(store)
    (tmp_path / "a%20b").mkdir()
    assert Location.of(f"file://{tmp_path}/a%20b").url == str(tmp_path / "a%20b")


@pytest.mark.parametrize("names", [("Year",), ("SSB_est",), ("Run",), ("m", "M")])
def test_names_that_differ_only_in_case(tmp_path, monkeypatch, names):
    if not Location.of(tmp_path).ignores_case():
        ds = run(tmp_path / "a", factors(*names))
        assert (set(ds[names[-1]].values), ds["year"].values[-1]) == ({0.1, 0.3}, 2012)
    monkeypatch.setattr(Location, "ignores_case", lambda _: True)
    for store in ("a", "b"):
        with pytest.raises(InputError, match=rf"grid\.{names[-1]}: .* cannot tell this name from"):
            run(tmp_path / store, factors(*names))
    assert not (tmp_path / "b").exists()


def test_a_copy_in_which_one_name_has_replaced_another_is_damaged(tmp_path):
    run(tmp_path, factors("cv", "m"))
    shutil.copytree(tmp_path / "cv", tmp_path / "m", dirs_exist_ok=True)
    with pytest.raises(InputError, match=r"m/zarr\.json is not that of this store"):
        mcfish.open_results(tmp_path)


def test_the_name_of_a_device_is_refused_on_windows(tmp_path, monkeypatch):
    pretend_windows(monkeypatch, "prepare")
    with pytest.raises(InputError, match=r"grid\.aux: Windows keeps this name"):
        run(tmp_path, factors("aux"))


def test_a_folder_that_finder_has_shown_is_still_empty(tmp_path):
    (tmp_path / ".DS_Store").write_bytes(b"1")
    assert run(tmp_path)["status"].all()
    assert (tmp_path / ".DS_Store").exists()
