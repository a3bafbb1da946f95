"""Every reader names what a broken copy has lost, and a run repairs it."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numcodecs import Zstd

import mcfish
from mcfish import InputError
from mcfish.reporting.parts import drawn
from mcfish.store import contents
from mcfish.store.claim import Claim
from mcfish.store.location import Location
from tests.studies import GRID, files_of, small

CHUNKS = ["n_est/c.1.1.0.0", "ssb_est/c.0.0.0", "status/c.1.1"]
LABELS = ["cv/c.0", "year/c.0", "replicate/c.0", "last_year/c.0"]
METADATA = ["fbar_true/zarr.json", "cv/zarr.json"]


def run(store):
    return mcfish.run(small(GRID), store, block_size=20, progress=False)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    store = tmp_path_factory.mktemp("whole") / "a.zarr"
    run(store)
    return store


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "a.zarr")


def harm(path, how):
    content = path.read_bytes()
    path.unlink()
    flipped = content[:-6] + bytes([content[-6] ^ 1]) + content[-5:]
    forms = {"empty": b"", "truncated": content[:-3], "zeros": bytes(len(content))}
    if how != "missing":
        path.write_bytes(forms.get(how, flipped))


def assert_repaired(store, whole):
    run(store)
    relative = [
        {p.relative_to(each): b for p, b in files_of(each).items()} for each in (store, whole)
    ]
    assert relative[0] == relative[1]


@pytest.mark.parametrize(
    ("key", "how"),
    [(key, how) for key in CHUNKS + LABELS + METADATA for how in ("missing", "truncated")]
    + [(CHUNKS[0], "empty"), (CHUNKS[0], "zeros"), (LABELS[0], "flipped")],
)
def test_every_command_names_it_and_a_run_repairs_it(whole, store, cli, key, how):
    harm(store / key, how)
    status, out, _ = cli("status", store)
    assert (status, "damaged:" in out, key in out) == (1, True, True)
    if (key, how) != ("status/c.1.1", "missing"):
        for words in (["summary"], ["report", "-o", "out"], ["export", "-o", "out"]):
            status, out, err = cli(*words, store)
            assert (status, out, key in err) == (2, "", True)
        assert not Path("out").exists()
    assert key in cli("replay", store, "-o", "replayed")[2]
    assert_repaired(store, whole)


@pytest.mark.parametrize("folder", ["ssb_est", "year", "status", "cv"])
def test_a_lost_folder_is_named(whole, store, folder):
    shutil.rmtree(store / folder)
    with pytest.raises(InputError, match=f"damaged: {folder}/"):
        mcfish.open_results(store)
    assert_repaired(store, whole)


def test_another_stores_metadata_is_named(whole, store):
    shutil.copy(store / "n_est/zarr.json", store / "ssb_est")
    with pytest.raises(InputError, match=r"ssb_est/zarr\.json is not that of this store"):
        mcfish.open_results(store)
    assert_repaired(store, whole)


@pytest.mark.filterwarnings("error")
def test_a_missing_mark_is_damage_only_in_a_finished_store(store):
    (store / "status/c.1.1").unlink()
    with pytest.warns(mcfish.InputWarning, match=r"status/c\.1\.1 is missing"):
        assert int((mcfish.open_results(store)["status"] == 0).sum()) == 20
    Claim(Location.of(store)).release("interrupted")
    counts = mcfish.open_results(store)["ssb_est"].sel(year=2012).count("replicate")
    assert counts.values.tolist() == [40, 20]


@pytest.mark.parametrize("key", CHUNKS[1:])
@pytest.mark.parametrize("how", ["missing", "flipped"])
def test_damage_after_opening_is_named_when_it_is_read(whole, store, cli, key, how):
    ds = mcfish.open_results(store)
    harm(store / key, how)
    with pytest.raises(InputError, match=re.escape(key)):
        mcfish.stats.bias(ds, "ssb").compute()
    with pytest.raises(InputError, match=re.escape(key)):
        # A report leaves out a figure that has nothing to show, but not one that cannot be read.
        list(drawn(lambda: mcfish.plot.trajectories(ds, "ssb"), "", ""))
    assert key in cli("status", store, "--verify")[1]
    assert_repaired(store, whole)


def test_a_large_store_is_opened_on_a_spread_of_its_blocks(store, cli, monkeypatch):
    monkeypatch.setattr(contents, "_MOST_FILES", 40)
    harm(store / "ssb_est/c.1.1.0", "missing")
    ds = mcfish.open_results(store)
    with pytest.raises(InputError, match=r"ssb_est/c\.1\.1\.0 is missing"):
        ds["ssb_est"].load()
    assert "ssb_est/c.1.1.0" in cli("status", store)[1]
    for path in store.glob("f_est/c.*"):
        path.unlink()
    with pytest.raises(InputError, match=r"f_est/c\.0\.0\.0\.0 is missing"):
        mcfish.open_results(store)


def test_a_store_at_a_url_is_checked_too():
    location = Location.of("memory://damage/a.zarr")
    run(location.url)
    location.remove("n_est/c.1.1.0.0")
    with pytest.raises(InputError, match=r"n_est/c\.1\.1\.0\.0 is missing"):
        mcfish.open_results(location.url)
    assert run(location.url)["n_est"].notnull().all()


@given(st.integers(1, 400_000), st.sampled_from([1, 2, 256]), st.booleans(), st.floats(0, 0.999999))
def test_a_frame_is_whole_only_at_its_own_length(tmp_path_factory, size, kinds, checksum, cut):
    values = np.random.default_rng(size).integers(kinds, size=size, dtype="u1")
    frame, path = Zstd(-5, checksum).encode(values), tmp_path_factory.getbasetemp() / "frame"
    path.write_bytes(frame)
    assert contents._fault_in_file(str(path)) is None
    path.write_bytes(frame[: int(cut * len(frame))])
    assert contents._fault_in_file(str(path))
