"""Summaries and exports of closed loops, several stocks, and methods without ages."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from mcfish import stats
from mcfish.cli.options import parse_periods
from mcfish.cli.summary import print_summary
from mcfish.errors import InputError
from mcfish.stats.exporting import export
from mcfish.stats.summaries import summarise, summarise_loop
from tests.stats.made import loop, noise, of_stocks, results, with_advice, with_values

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ds():
    """Two stocks, assessed 10% high and 20% low, with one failed fit. Scenario 1 has not run."""

    def stock(error, ssb):
        fits, status = [[0, 1, 1], [0, 1, 4]], [[1, 4], [0, 0]]
        series = {"ssb_true": ssb, "ssb_est": ssb * (1 + error), "realised_catch": [1.0, 30, 50]}
        made = loop(np.zeros((2, 2, 3)), fits, status, {"period": [0.1, 0.2]}, 1, **series)
        return with_values(made, b_lim_true=np.full((2, 2), 150.0))

    return of_stocks(north=stock(0.1, 100.0), south=stock(-0.2, 200.0))


def test_a_loop_has_a_table_for_each_stock(ds, capsys):
    print_summary(ds)
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 100
    assert [each for each in lines if "loop" in each] == [
        "north, loop (2019-2020)",
        "south, loop (2019-2020)",
    ]
    rows = [" ".join(each.split()) for each in lines if each.startswith("0 ")]
    assert rows[0] == "0 0.1 2 0 100.0 (0.0) 100.0 (0.0) 100.0 (0.0) 40.0 (0.0) 50.0 (0.0)"
    assert rows[-1].startswith("0 0.1 2 0 200 (0)")
    assert rows[-1].endswith("0.800 (0.000) 25.0")


def test_csv_and_json_have_a_row_for_each_scenario_stock_and_period(ds, capsys):
    periods = parse_periods(["first=2019-2019", "2019-2020"])
    print_summary(ds, "csv", periods=periods)
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["factor_period"].tolist() == [0.1] * 4 + [0.2] * 4
    assert table["period"].tolist() == ["first", "2019-2020"] * 4
    assert table["mean_catch"].tolist()[:4] == [30, 40, 30, 40]
    print_summary(ds, "json", periods=periods)
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [each["risk3"] for each in rows] == [1, 1, 0, 0, *[None] * 4]
    assert [each["last_year"] for each in rows[:2]] == [2019, 2020]


def test_a_loop_needs_neither_reference_points_nor_estimates_of_ssb(ds):
    ds = ds.assign(biomass_true=ds["ssb_true"], biomass_est=3 * ds["ssb_true"])
    ds["ssb_est"][:, :, 1] = np.nan
    table = summarise_loop(ds.drop_vars("b_lim_true").isel(scenario=0)).table
    assert "risk1" not in table
    assert table["ratio_of"].tolist() == ["ssb", "biomass"]
    assert_allclose(table["median_ratio"], [1.1, 3])


def test_a_year_of_a_loop_has_its_own_fits(ds, capsys):
    print_summary(ds.isel(scenario=0), "csv", ["ssb"], 2019)
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert_allclose(table[["mean_bias", "n", "n_failed"]], [[0.1, 2, 0], [-0.2, 2, 0]])


@pytest.mark.parametrize("texts", [["2019"], ["a=2019-"], ["a=1-2", "a=3-4"]])
def test_a_bad_period_is_refused(texts):
    with pytest.raises(InputError, match="--period"):
        parse_periods(texts)


def test_periods_are_refused_where_they_would_be_ignored(ds):
    with pytest.raises(InputError, match="cannot take periods"):
        print_summary(ds, year=2019, periods={"a": (2019, 2020)})
    with pytest.raises(InputError, match="for a closed loop"):
        print_summary(results(noise(1, 2, 3)), periods={"a": (2019, 2020)})


def test_each_stock_of_an_open_loop_is_summarised_as_it_would_be_alone(capsys):
    made = (results(noise(2, 9, 3, seed=seed), factors={"cv": [1, 2]}) for seed in (1, 2))
    a, b = (with_advice(each, {"cv": 1}) for each in made)
    both = of_stocks(a=a.assign(f_class_est=a["f_class_true"]), b=b)
    table = summarise(both).table.query("stock == 'b'").drop(columns="stock")
    pd.testing.assert_frame_equal(table.reset_index(drop=True), summarise(b).table)
    found = stats.confusion(both, "f_class", 0).sel(stock="b", drop=True)
    xr.testing.assert_equal(found, stats.confusion(b, "f_class", 0))
    print_summary(both)
    assert ["1", "2", "b"] in [each.split()[:3] for each in capsys.readouterr().out.splitlines()]


def test_the_default_quantities_are_those_that_have_estimates():
    ds = results(noise(2, 3, 2), quantities=("ssb", "recruits", "biomass", "b_bmsy"))

    def shown():
        return summarise(ds, brief=True).table["quantity"].unique().tolist()

    ds["recruits_est"][:] = np.nan
    assert shown() == ["ssb", "b_bmsy"]
    ds["ssb_est"][1] = np.nan
    assert shown() == ["biomass", "ssb", "b_bmsy"]
    ds["ssb_est"][0] = np.nan
    assert shown() == ["biomass", "b_bmsy"]


def test_csv_files_keep_their_names_and_gain_a_stock(ds, tmp_path):
    export(ds.chunk(scenario=1), tmp_path / "out", "csv")
    fits = pd.read_csv(tmp_path / "out/fits.csv")
    assert fits[["replicate", "stock", "status"]].to_numpy().tolist()[1:3] == [
        [0, "south", "converged"],
        [1, "north", "failed"],
    ]
    years = pd.read_csv(tmp_path / "out/by_year.csv", keep_default_na=False)
    last = years.query("replicate == 1 and stock == 'south'")
    assert last["fit_status"].tolist() == ["", "converged", "failed"]
    assert last["ssb_true"].tolist() == [200] * 3


def test_netcdf_keeps_the_stocks(ds, tmp_path):
    pytest.importorskip("h5netcdf")
    export(ds.chunk(scenario=1), tmp_path / "out.nc", "netcdf")
    with xr.open_dataset(tmp_path / "out.nc", engine="h5netcdf") as back:
        assert_allclose(back["ssb_true"].sel(stock="south", year=2019), [[200] * 2, [np.nan] * 2])
