import json
import warnings

import numpy as np
import pytest
import xarray as xr

import mcfish
from mcfish import InputError
from mcfish.store.claim import Claim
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
        ds = xr.open_zarr(whole, consolidated=False).load()
    assert ds["n_est"].dims == ("scenario", "replicate", "year", "age")
    assert ds["cv"].dims == ("scenario",)
    assert "cv" in ds.coords
    assert all({"long_name", "units"} <= each.attrs.keys() for each in ds.data_vars.values())
    assert (ds.attrs["seed"], ds.attrs["format_version"]) == (3, 1)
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


@pytest.mark.parametrize("name", ["notes.txt", "zarr.json", "run/script.R"])
def test_a_folder_of_other_files_is_left_alone(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="not an mcfish store"):
        run(tmp_path)
    assert list(files_of(tmp_path)) == [tmp_path / name]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [(mcfish.__version__, "0.0.1", "mcfish 0.0.1"), ('version": 1', 'version": 2', "upgrade")],
)
def test_another_version_does_not_add_to_a_store(tmp_path, old, new, message):
    run(tmp_path / "a.zarr")
    header = tmp_path / "a.zarr" / "zarr.json"
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        run(tmp_path / "a.zarr", replicates=80)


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
        claim.write_text(json.dumps(json.loads(claim.read_text()) | {"process_started": 0}))
    run(store, block_size=10)
    assert_same_bits(whole, store)
    assert not (store / "run").exists()


@pytest.mark.parametrize("key", ["n_est/c/1/2/0/0", "ssb_true/c/0/0/0", "status/c/1/3", "cv/c/0"])
@pytest.mark.parametrize("harm", ["missing", "empty", "truncated", "flipped"])
def test_a_damaged_chunk_is_found_and_a_rerun_repairs_it(whole, cli, tmp_path, key, harm):
    store = tmp_path / "b.zarr"
    run(store, block_size=10)
    content = (store / key).read_bytes()
    (store / key).unlink()
    if harm != "missing":
        flipped = content[:-6] + bytes([content[-6] ^ 1]) + content[-5:]
        (store / key).write_bytes({"empty": b"", "truncated": content[:-3]}.get(harm, flipped))
    status, out, _ = cli("status", store, "--verify")
    assert status == 1
    assert key in out
    run(store)
    assert_same_bits(whole, store)
    assert cli("status", store, "--verify")[0] == 0


def test_a_summary_names_the_chunk_that_it_cannot_read(cli, tmp_path):
    run(tmp_path / "a.zarr")
    (tmp_path / "a.zarr/ssb_est/c/1/0/0").write_bytes(b"\x28\xb5")
    status, _, err = cli("summary", "a.zarr")
    assert status == 2
    assert "ssb_est/c/1/0/0 is truncated" in err


def test_what_has_not_run_is_nan_and_counted(tmp_path):
    store = tmp_path / "a.zarr"
    run(store, block_size=10)
    for path in [path for path in store.glob("*/c/1/**/*") if path.is_file()]:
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
