import json
import math
import os
import warnings

import numpy as np
import pytest
import xarray as xr

import mcfish
from mcfish import InputError
from mcfish.engine import run as engine
from mcfish.engine import task
from mcfish.engine.target import Target
from mcfish.store.claim import Claim
from mcfish.store.header import read_header
from mcfish.store.location import Location
from mcfish.store.status import store_status
from tests.studies import GRID, NOISY, assert_same_bits, files_of, realised, small

CHANGES = {"population.recruitment.sigma": 0.5, "advice": {}} | GRID


def run(store, changes=None, **options):
    return mcfish.run(small(CHANGES | (changes or {})), store, progress=False, **options)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    store = tmp_path_factory.mktemp("whole") / "a.zarr"
    run(store)
    return store


def test_xarray_reads_a_store_without_mcfish_or_warnings(whole):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ds = xr.open_zarr(whole).load()
    assert ds["n_est"].dims == ("scenario", "replicate", "year", "age")
    assert ds["cv"].dims == ("scenario",)
    assert "cv" in ds.coords
    assert all({"long_name", "units"} <= each.attrs.keys() for each in ds.data_vars.values())
    assert (ds.attrs["seed"], ds.attrs["format_version"]) == (3, 2)
    assert json.loads(ds.attrs["versions"])["mcfish"] == mcfish.__version__
    assert json.loads(ds.attrs["settings"])["assessment"]["min_nse"] == 0.3


def test_the_store_holds_what_the_stages_gave(whole):
    result = realised(NOISY | {"surveys.spring.cv": 0.4}, 40)
    stored = mcfish.open_results(whole).isel(scenario=1)
    np.testing.assert_array_equal(stored["ssb_est"], result.estimate.ssb.T)
    np.testing.assert_array_equal(stored["n_true"], result.true.n.transpose(2, 0, 1).astype("f4"))


@pytest.mark.parametrize("block_size", [1, 7, 16])
def test_the_block_size_changes_no_bit(whole, tmp_path, block_size):
    run(tmp_path / "b.zarr", block_size=block_size)
    assert_same_bits(whole, tmp_path / "b.zarr")


@pytest.mark.parametrize("block_size", [None, 300, 500])
def test_extending_from_500_to_1000_changes_no_bit(tmp_path, block_size):
    run(tmp_path / "a.zarr", replicates=1000)
    run(tmp_path / "b.zarr", replicates=500, block_size=block_size)
    assert run(tmp_path / "b.zarr", replicates=1000).attrs["replicates"] == 1000
    assert_same_bits(tmp_path / "a.zarr", tmp_path / "b.zarr")


def test_asking_for_fewer_replicates_loses_none(tmp_path):
    run(tmp_path / "a.zarr")
    with pytest.warns(mcfish.InputWarning, match="keeps them all"):
        assert run(tmp_path / "a.zarr", replicates=5).sizes["replicate"] == 40


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 4}, "seed is 3 there and 4 here"),
        ({"population.m": 0.3}, "population.m is 0.2 there and 0.3 here"),
        ({"grid.cv.values": [0.1, 0.4, 0.5]}, "grid.cv"),
        ({"output.by_age": False}, "output.by_age"),
        ({"assessment.tol": 0.1, "replicates": 99}, "assessment.tol"),
    ],
)
def test_a_changed_study_is_refused_and_harms_nothing(whole, changes, message):
    before = files_of(whole)
    with pytest.raises(InputError, match=f"holds another study .*{message}"):
        run(whole, changes)
    assert files_of(whole) == before


def test_spelling_out_a_default_is_no_change(whole):
    before = files_of(whole)
    run(whole, {"assessment.maxit": 30, "title": "Renamed"})
    assert files_of(whole) == before


@pytest.mark.parametrize("name", ["notes.txt", "zarr.json", "run/script.R", "run/claim.json"])
def test_a_folder_of_other_files_is_left_alone(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="not an mcfish store"):
        run(tmp_path)
    assert list(files_of(tmp_path)) == [tmp_path / name]


def test_a_later_format_is_refused(tmp_path):
    run(tmp_path / "a.zarr")
    header = tmp_path / "a.zarr" / "zarr.json"
    header.write_text(header.read_text().replace('version": 2', 'version": 3'))
    with pytest.raises(InputError, match="upgrade"):
        run(tmp_path / "a.zarr", replicates=80)


@pytest.mark.parametrize("left", ["", "claim.json", f"claim.json.{'0' * 32}.partial"])
def test_what_a_kill_at_the_first_write_leaves_is_resumed(whole, tmp_path, monkeypatch, left):
    monkeypatch.setattr("mcfish.store.claim.PAUSES", ())
    (tmp_path / "run").mkdir()
    if left:
        (tmp_path / "run" / left).touch()
    run(tmp_path)
    assert_same_bits(whole, tmp_path)
    assert not (tmp_path / "run").exists()


def test_only_its_own_files_are_cleared_away(tmp_path):
    (tmp_path / "thesis.pdf.partial").write_text("mine")
    with pytest.warns(mcfish.InputWarning, match="thesis.pdf.partial, which is left"):
        run(tmp_path)
    Claim(Location.of(tmp_path)).release("interrupted")
    own = tmp_path / f"ssb_est/c.0.0.0.{'a' * 32}.partial"
    others = [tmp_path / name for name in ("thesis.pdf.partial", "run/a.R", "cv/notes.partial")]
    for path in (own, *others[1:]):
        path.write_text("mine")
    run(tmp_path)
    assert not own.exists()
    assert [path.read_text() for path in others] == ["mine"] * 3
    assert store_status(Location.of(tmp_path))["state"] == "complete"


@pytest.mark.parametrize("name", ["a::b.zarr", "a[1]*.zarr", "a b#c?d%20.zarr"])
def test_any_name_of_a_folder_serves(cli, name):
    assert run(name)["ssb_est"].notnull().all()
    assert run(name, replicates=50)["ssb_est"].notnull().all()
    assert cli("summary", name)[0] == cli("status", name, "--verify")[0] == 0


def test_numpy_integers_serve_as_python_ones(whole, tmp_path):
    numbers = {"block_size": np.int64(10), "replicates": np.int32(40), "seed": np.uint8(3)}
    assert run(tmp_path / "a.zarr", **numbers).attrs["block_size"] == 10
    assert_same_bits(whole, tmp_path / "a.zarr")
    assert type(Target(workers=np.int64(2)).workers) is int
    with pytest.raises(InputError, match=r"a whole number, not '10'"):
        run(tmp_path / "b.zarr", block_size="10")


def interrupt(store, monkeypatch, blocks, **options):
    monkeypatch.setattr(engine, "warn_if_disk_is_short", lambda *_: None)
    write_block, left = task.write_block, iter(range(blocks))

    def write_or_stop(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        write_block(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(task, "write_block", write_or_stop)
        patch.setattr(engine, "_SMALL_JOB_SECONDS", math.inf)
        run(store, block_size=25, **options)


@pytest.mark.parametrize(
    ("before", "blocks", "kept"), [(0, 0, 40), (0, 1, 40), (0, 5, 75), (60, 0, 60), (30, 3, 75)]
)
def test_a_mistaken_number_of_replicates_is_given_up(tmp_path, monkeypatch, before, blocks, kept):
    store = tmp_path / "a.zarr"
    if before:
        run(store, block_size=25, replicates=before)
    interrupt(store, monkeypatch, blocks, replicates=4_000_000)
    with pytest.warns(mcfish.InputWarning, match=f"short of 4,000,000 .* cut back to {kept}"):
        assert run(store).sizes["replicate"] == kept
    run(tmp_path / "b.zarr", replicates=kept)
    assert_same_bits(store, tmp_path / "b.zarr")
    assert store_status(Location.of(store), verify=True)["state"] == "complete"


def test_a_precision_does_not_take_up_a_mistaken_number(tmp_path, monkeypatch):
    interrupt(tmp_path, monkeypatch, 2, replicates=4_000_000)
    with pytest.warns(mcfish.InputWarning, match="cut back"):
        assert run(tmp_path, precision="5%").sizes["replicate"] == 100


def test_a_block_is_on_the_disk_before_its_mark(tmp_path, monkeypatch):
    flushed, unflushed, fsync, write = set(), [], os.fsync, Location.write

    def note_flush(descriptor):
        fsync(descriptor)
        flushed.add(os.fstat(descriptor).st_ino)

    def check_mark(location, key, content, **options):
        if key.startswith("status/c."):
            files = list(tmp_path.glob(f"*/{key.removeprefix('status/')}*"))
            assert len(files) == len(read_header(location).layout.variables) - 1
            files.append(tmp_path / "zarr.json")
            unflushed.append([each for each in files if each.stat().st_ino not in flushed])
        write(location, key, content, **options)

    monkeypatch.setattr(os, "fsync", note_flush)
    monkeypatch.setattr(Location, "write", check_mark)
    run(tmp_path, block_size=20)
    assert unflushed == [[]] * 4


class Killed(BaseException):
    pass


@pytest.mark.parametrize("extending", [False, True])
@pytest.mark.parametrize("writes", [1, 2, 3, 9, 30, 40, 55, 70])
def test_a_run_stopped_at_any_write_is_finished_by_a_rerun(
    whole, tmp_path, monkeypatch, writes, extending
):
    store, write, left = tmp_path / "b.zarr", Location.write, iter(range(writes))
    if extending:
        run(store, replicates=15, block_size=10)

    def write_or_die(*args, **options):
        if next(left, None) is None:
            raise Killed
        write(*args, **options)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Location, "write", write_or_die)
        run(store, block_size=10)
    if (claim := store / "run" / "claim.json").exists():
        # This process lives on, which a killed one would not.
        claim.write_text(json.dumps(json.loads(claim.read_text()) | {"state": "failed"}))
    run(store, block_size=10)
    assert_same_bits(whole, store)
    assert not (store / "run").exists()


def test_what_has_not_run_is_nan_and_counted(tmp_path):
    store = tmp_path / "a.zarr"
    run(store, block_size=10)
    for path in list(store.glob("*/c.1.*")):
        path.unlink()
    Claim(Location.of(store)).release("interrupted")
    unrun = mcfish.open_results(store).isel(scenario=1)
    assert unrun["ssb_true"].isnull().all()
    assert store_status(Location.of(store))["counts"]["not_run"] == 40


def test_a_failed_fit_is_a_result_and_stops_nothing(tmp_path):
    blind = {"grid.q": {"set": "surveys.spring.q", "values": [0, 1]}, "assessment.shk_f": False}
    ds = run(tmp_path / "a.zarr", blind).load()
    failed = ds.where(ds["q"] == 0, drop=True)
    assert (failed["status"] == 4).all()
    assert failed["ssb_est"].isnull().all()
    assert failed["tac_est"].isnull().all()
    assert failed["ssb_true"].notnull().all()
    assert ds.where(ds["q"] == 1, drop=True)["ssb_est"].notnull().all()


def test_scenarios_with_other_years_and_ages_share_axes(tmp_path):
    short = {"assessment.years": [2003, 2010], "assessment.plus_group": 5}
    ds = run(tmp_path / "a.zarr", {"grid": {"data": {"all": {}, "short": short}}})
    assert ds["last_year"].values.tolist() == [2012, 2010]
    known = ds["n_est"].isel(scenario=1, replicate=0).dropna("year", how="all").dropna("age")
    assert (known["year"].values[[0, -1]].tolist(), known["age"].values[-1]) == ([2003, 2010], 5)
    totals = ds["n_true"].sum("age")
    np.testing.assert_allclose(totals[0], totals[1], rtol=1e-6)


def test_arrays_by_age_can_be_left_out(tmp_path):
    ds = run(tmp_path / "a.zarr", {"output.by_age": False})
    assert "age" not in ds.dims
    assert ds["ssb_est"].notnull().all()
