"""How many files a store has, and what other readers make of them."""

import json
from dataclasses import replace

import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import mcfish
from mcfish.engine.plan import Plan
from mcfish.store.layout import layout_of
from mcfish.store.location import Location
from mcfish.study.load import load_experiment
from tests.studies import GRID, small


def run(store, **options):
    return mcfish.run(small(GRID), store, block_size=15, progress=False, **options)


def test_check_counts_the_files_that_a_run_makes(cli, tmp_path):
    study = ("quickstart", "--replicates", "2001")
    assert cli("run", *study, "-o", "a.zarr", "--quiet")[0] == 0
    made = len(list((tmp_path / "a.zarr").rglob("*")))
    assert f"in {made:,} files and folders" in cli("check", *study)[1]


@pytest.mark.parametrize("begun_with", [1, 100, 1000, 10_000])
def test_a_sweep_stays_far_within_a_quota_however_it_was_begun(begun_with):
    """For each scenario, a tenth of what store format 1 took."""
    layout = layout_of(load_experiment("method-comparison", changes={"replicates": begun_with}))
    assert replace(layout, replicates=10_000).files(factors=2) <= 24 * 3655


@settings(max_examples=20)
@given(st.integers(1, 30), st.integers(0, 6).map(lambda power: 10**power))
def test_a_kill_loses_little(levels, replicates):
    grid = {"grid.cv": {"set": "surveys.spring.cv", "values": [n / 50 for n in range(levels)]}}
    study = load_experiment(small(grid | {"assessment.method": "tsa", "replicates": replicates}))
    assert layout_of(study).block_size * study.scenario(0).seconds <= 20


def test_a_small_study_of_slow_fits_is_shared_out():
    grid = {"grid": {"method": {"set": "assessment.method", "values": ["tsa"]}}}
    study = load_experiment("method-comparison", changes=grid | {"replicates": 500})
    assert len(list(Plan(study, layout_of(study)).tasks(100))) >= 25


@pytest.mark.filterwarnings("error", "ignore::mcfish.InputWarning")
def test_consolidated_metadata_is_never_stale(tmp_path, monkeypatch):
    write, lengths = Location.write, set()

    def write_and_compare(location, key, content, **options):
        write(location, key, content, **options)
        if key.endswith("zarr.json") and (tmp_path / "zarr.json").exists():
            copies = json.loads((tmp_path / "zarr.json").read_text()).get("consolidated_metadata")
            for name, copy in copies["metadata"].items() if copies else ():
                assert copy == json.loads((tmp_path / name / "zarr.json").read_text())
            lengths.add(copies and copies["metadata"]["status"]["shape"][1])

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Location, "write", write_and_compare)
    run(tmp_path, replicates=20)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("mcfish.engine.run.fill_store", interrupt)
        run(tmp_path, replicates=900)
    ours = run(tmp_path, replicates=50)
    assert lengths == {None, 20, 900, 50}
    theirs = xr.open_zarr(tmp_path)
    assert set(theirs.variables) == set(ours.variables)
    assert all(theirs[name].variable.equals(ours[name].variable) for name in ours.data_vars)


def test_what_a_user_adds_is_still_found_after_a_run(tmp_path):
    run(tmp_path)
    mine = zarr.open_group(tmp_path, use_consolidated=False).create_group("mine")
    mine.create_array("weights", shape=(2,), dtype="f8", fill_value=7)
    run(tmp_path, replicates=50)
    assert zarr.open_consolidated(tmp_path)["mine/weights"][:].tolist() == [7, 7]


def test_no_array_declares_a_level_that_gdal_refuses(tmp_path):
    run(tmp_path)
    for _, array in zarr.open_group(tmp_path).arrays():
        assert [1 <= codec.level <= 22 for codec in array.compressors] == [True]
