import importlib.util
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mcfish import stats
from mcfish.errors import InputError
from mcfish.stats import exporting
from mcfish.stats import reading as blocks
from mcfish.stats.exporting import export
from mcfish.stats.summaries import summarise
from tests.stats.made import noise, results

pytestmark = pytest.mark.filterwarnings("error")

STATUS = [[1, 2, 0, 3, 4], [0, 0, 0, 0, 0], [1, 1, 1, 1, 1]]
FACTORS = {"method": ["=cmd()", "b", "æ,c"], "plus": [True, False, True], "cv": [-0.1, 0.2, 0.3]}


@pytest.fixture
def ds():
    errors = noise(3, 5, 2, 3)
    made = results(errors, STATUS, FACTORS, ["n"]).assign(results(errors[..., 0], STATUS))
    made["iterations"] = made["status"].astype("f4") + 10
    made["ssb_est"][0, 4] = np.nan
    made["ssb_est"][2, :, 0] = made["ssb_true"][2, :, 0] = np.nan
    made.attrs |= {"seed": 7, "years": [2018, 2019], "nested": {"a": None}, "huge": 2**70}
    made = made.assign_coords(method=made["method"].astype(np.dtypes.StringDType()))
    return made.chunk(scenario=1, replicate=2)


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


def test_csv_files_are_tidy_and_hold_what_was_run(ds, tmp_path):
    export(ds, tmp_path / "new" / "out", "csv")
    tables = {each.stem: pd.read_csv(each) for each in tmp_path.glob("new/out/*.csv")}
    assert set(tables) == {"scenarios", "variables", "fits", "by_year", "by_year_age"}
    assert list(tables["scenarios"]["method"]) == ["'=cmd()", "b", "æ,c"]
    fits = tables["fits"]
    assert fits.iloc[1].to_dict() == {
        "scenario": 0,
        "method": "'=cmd()",
        "plus": True,
        "cv": -0.1,
        "replicate": 1,
        "status": "iteration_limit",
        "iterations": 12,
    }
    assert list(fits["replicate"]) == [0, 1, 3, 4, 0, 1, 2, 3, 4]
    assert list(fits["status"][2:5]) == ["on_bound", "failed", "converged"]
    assert len(tables["by_year"]) == 4 * 2 + 5
    assert tables["by_year"]["ssb_est"].isna().sum() == 2
    by_age = tables["by_year_age"].set_index(list(ds["n_est"].dims))["n_est"].to_xarray()
    assert_allclose(by_age, ds["n_est"].where(ds["status"] > 0).sel(scenario=[0, 2]))
    about = tables["variables"].set_index("variable").loc["ssb_est"]
    assert (about["file"], about["units"]) == ("by_year.csv", "t")
    assert json.loads((tmp_path / "new/out/attributes.json").read_text()) == ds.attrs


def test_csv_is_streamed_and_the_blocks_leave_no_mark(ds, tmp_path, monkeypatch):
    export(ds.compute(), tmp_path / "whole", "csv")
    write, lengths = exporting.write_csv, []

    def measuring(table, *args, **options):
        lengths.append(len(table) * ("n_est" in table))
        write(table, *args, **options)

    monkeypatch.setattr(blocks, "BLOCK_VALUES", 1)
    monkeypatch.setattr(exporting, "write_csv", measuring)
    export(ds, tmp_path / "streamed", "csv")
    assert contents(tmp_path / "streamed") == contents(tmp_path / "whole")
    assert max(lengths) == 2 * 2 * 3


def test_a_selection_keeps_its_labels(ds, tmp_path):
    export(ds.sel(scenario=2, year=2019, replicate=3), tmp_path, "csv")
    (row,) = pd.read_csv(tmp_path / "fits.csv").to_dict("records")
    assert (row["scenario"], row["method"], row["replicate"], row["year"]) == (2, "æ,c", 3, 2019)
    assert row["ssb_est"] == pytest.approx(float(ds["ssb_est"][2, 3, 1]))


def test_netcdf_reads_back_and_can_be_analysed(ds, tmp_path):
    pytest.importorskip("h5netcdf")
    before = ds.copy(deep=True)
    export(ds, tmp_path / "out.nc", "netcdf")
    xr.testing.assert_identical(ds, before)
    back = xr.load_dataset(tmp_path / "out.nc", engine="h5netcdf")
    assert_array_equal(back["n_true"], ds["n_true"].where(ds["status"] > 0))
    assert_array_equal(back["status"], STATUS)
    assert {name: back[name].values.tolist() for name in FACTORS} == FACTORS
    assert (back.attrs["seed"], list(back.attrs["years"])) == (7, [2018, 2019])
    for name in ("factors", "nested", "huge"):
        assert json.loads(back.attrs[name]) == ds.attrs[name]
    assert back["ssb_est"].attrs["units"] == "t"
    control = {"method": "æ,c", "cv": 0.3}
    expected = stats.difference(ds, "ssb", control)["mean_difference"]
    assert_allclose(stats.difference(back, "ssb", control)["mean_difference"], expected)


def test_netcdf_without_the_extra_says_what_to_install(ds, tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"mcfish\[netcdf\]"):
        export(ds, tmp_path / "out.nc", "netcdf")


@pytest.mark.parametrize("format", ["csv", "netcdf"])
@pytest.mark.parametrize(
    ("name", "message"),
    [("fits.csv", "exists already"), (".", "exists already"), ("fits.csv/out", "cannot export")],
)
def test_what_exists_is_left_alone(ds, tmp_path, format, name, message):
    (tmp_path / "fits.csv").write_text("mine")
    with pytest.raises(InputError, match=message):
        export(ds, tmp_path / name, format)
    assert contents(tmp_path) == {"fits.csv": b"mine"}


@pytest.mark.parametrize("format", ["csv", "netcdf"])
def test_an_export_that_breaks_leaves_nothing(ds, tmp_path, format):
    def unreadable(block):
        raise RuntimeError("damaged chunk")

    ds["ssb_est"].data = ds["ssb_est"].data.map_blocks(unreadable, meta=np.empty((0, 0, 0)))
    with pytest.raises(RuntimeError, match="damaged chunk"):
        export(ds, tmp_path / "out", format)
    assert contents(tmp_path) == {}


def test_an_unknown_format_names_the_nearest(ds, tmp_path):
    with pytest.raises(InputError, match="did you mean 'netcdf'"):
        export(ds, tmp_path / "out", "netcdf4")


def test_a_dimension_of_fleets_is_exported_and_left_out_of_the_summary(ds, tmp_path):
    fleets = np.array(["trawl", "=æ"], dtype=np.dtypes.StringDType())
    ssq = np.arange(30.0).reshape(3, 5, 2)
    ds = ds.assign(index_ssq=(("scenario", "replicate", "fleet"), ssq))
    ds = ds.assign_coords(fleet=fleets).chunk(scenario=1)
    assert "fleet" not in summarise(ds).table
    export(ds, tmp_path / "out", "csv")
    rows = pd.read_csv(tmp_path / "out" / "by_fleet.csv")[["replicate", "fleet", "index_ssq"]]
    assert rows[-2:].to_numpy().tolist() == [[4, "trawl", 28], [4, "'=æ", 29]]
    pytest.importorskip("h5netcdf")
    export(ds, tmp_path / "out.nc", "netcdf")
    with xr.open_dataset(tmp_path / "out.nc") as back:
        assert back["index_ssq"].sel(scenario=2, replicate=4, fleet="=æ") == 29
