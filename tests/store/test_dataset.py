"""Results behave as any xarray Dataset does."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mcfish
from tests.studies import GRID, SMALL, files_of, small

pytestmark = [
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
    pytest.mark.filterwarnings("ignore:variable .* has data in the form of a dask array"),
]

ONE_STOCK = {key: SMALL[key] for key in ("population", "fleets", "surveys", "assessment")}
FACTORS = GRID | {
    "grid.shrink": {"set": "assessment.shk_f", "values": [True, False]},
    "grid.m": {"set": "assessment.m", "values": [0.2, [0.4, 0.3, 0.2, 0.2, 0.2, 0.2]]},
    "grid.reporting": {"full": {}, "cachée": {"fleets.trawl.f": 0.5}},
}


def failing(data):
    raise ValueError("no fit, désolé")


def _study(kind):
    if kind == "factors":
        return small(FACTORS | {"seed": 2**40})
    if kind == "stocks":
        grid = {"m": {"set": "stocks.cod.population.m", "values": [0.2, 0.3]}}
        return {"stocks": {"cod": ONE_STOCK, "ling": ONE_STOCK}, "grid": grid}
    mcfish.estimator(name="always_failing")(failing)
    return small({"grid.fit": {"set": "assessment.method", "values": ["xsa", "always_failing"]}})


@pytest.fixture(scope="module", params=["factors", "stocks", "message", "released"])
def store(request, tmp_path_factory):
    if request.param == "released":
        return Path(__file__).with_name("released") / "format-1"
    path = tmp_path_factory.mktemp("results") / "a.zarr"
    mcfish.run(_study(request.param), path, replicates=5, block_size=3, progress=False)
    return path


@pytest.fixture(scope="module")
def ds(store):
    return mcfish.open_results(store)


@pytest.fixture(scope="module")
def plain(store):
    """What zarr itself reads."""
    return xr.open_zarr(store, consolidated=False).load()


def assert_same(got, expected):
    assert set(got.variables) == set(expected.variables)
    got = got.compute()
    for name, each in expected.variables.items():
        assert got[name].dims == each.dims
        np.testing.assert_array_equal(np.array(got[name].values.tolist()), each.values.tolist())


def test_it_holds_what_zarr_reads(ds, plain):
    assert_same(ds, plain)
    assert set(ds.coords) == set(plain.coords)
    assert all(ds[name].attrs == plain[name].attrs for name in ds.variables)
    assert ds.attrs == {key: each for key, each in plain.attrs.items() if key != "variables"}
    assert all(each.chunks for each in ds.data_vars.values())
    assert_same(pickle.loads(pickle.dumps(ds)), plain)


@settings(max_examples=20)
@given(st.data())
def test_any_selection_is_what_zarr_reads(ds, plain, data):
    def indexer(size):
        position = st.integers(-size, size - 1)
        some = st.slices(size).filter(lambda each: range(size)[each])
        return position | some | st.lists(position, min_size=1, max_size=3)

    chosen = {dim: data.draw(indexer(size)) for dim, size in ds["n_true"].sizes.items()}
    np.testing.assert_array_equal(ds["n_true"].isel(chosen), plain["n_true"].isel(chosen))


def test_factors_select_and_group(ds, plain):
    for factor in ds.attrs["factors"]:
        means = ds[["ssb_true"]].groupby(factor).mean(...).compute()
        for level in set(plain[factor].values.tolist()):
            expected = plain.isel(scenario=np.flatnonzero(plain[factor].values == level))
            kept = ds.where(ds[factor] == level, drop=True)
            np.testing.assert_array_equal(kept["ssb_est"], expected["ssb_est"])
            chosen = ds.sel({factor: level})["ssb_true"]
            np.testing.assert_array_equal(chosen.squeeze(), expected["ssb_true"].squeeze())
            mean = means["ssb_true"].sel({factor: level})
            np.testing.assert_allclose(mean, expected["ssb_true"].mean())


def test_the_grid_unstacks(ds, plain):
    factors = ds.attrs["factors"]
    grid = ds.set_index(scenario=factors)
    grid = grid.unstack("scenario") if factors[1:] else grid.rename(scenario=factors[0])
    last = plain.isel(scenario=-1)
    cell = grid.sel({name: last[name].item() for name in factors}).compute()
    for name in ds.data_vars:
        np.testing.assert_array_equal(cell[name].values.tolist(), last[name].values.tolist())


def test_parts_concatenate(ds, plain):
    parts = [ds.isel(scenario=[0]), ds.isel(scenario=slice(1, None))]
    assert_same(xr.concat(parts, "scenario"), plain)


def test_a_table_has_a_column_for_each_factor(ds, plain):
    table, factors = ds.sel(year=2012).to_dataframe(), ds.attrs["factors"]
    assert table["ssb_true"].mean() == pytest.approx(plain["ssb_true"].sel(year=2012).mean().item())
    assert len(table[factors].drop_duplicates()) == table.groupby(factors).ngroups
    assert table.groupby(factors).ngroups == ds.sizes["scenario"]


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_it_goes_to_netcdf_and_back(ds, plain, engine, tmp_path):
    ds.to_netcdf(tmp_path / "a.nc", engine=engine)
    with xr.open_dataset(tmp_path / "a.nc", engine=engine) as back:
        assert_same(back, plain)
        assert int(back.attrs["seed"]) == plain.attrs["seed"]
        assert back.attrs["study"] == plain.attrs["study"]
        if engine == "scipy":
            assert json.loads(back.attrs["factors"]) == plain.attrs["factors"]


def test_it_goes_to_zarr_and_back(ds, plain, tmp_path):
    ds.to_zarr(tmp_path / "a.zarr")
    assert_same(xr.open_zarr(tmp_path / "a.zarr"), plain)


def test_the_factors_are_a_list_to_python_numpy_and_pandas(ds, plain):
    factors, expected = ds.attrs["factors"], plain.attrs["factors"]
    assert isinstance(factors, list)
    assert json.loads(json.dumps(factors)) == np.array(factors).tolist() == expected
    assert np.unique(factors).tolist() == pd.Index(factors).sort_values().tolist()


@pytest.mark.parametrize("opened_by", ["mcfish", "xarray"])
def test_a_saved_selection_is_read_but_never_run_into(cli, opened_by):
    study = small(GRID)
    ds = mcfish.run(study, "a.zarr", progress=False)
    source = ds if opened_by == "mcfish" else xr.open_zarr("a.zarr", consolidated=False).load()
    source.isel(scenario=[1]).to_zarr("saved.zarr")
    before = files_of(Path("saved.zarr"))
    xr.testing.assert_identical(mcfish.open_results("saved.zarr"), ds.isel(scenario=[1]))
    assert cli("summary", "saved.zarr")[0] == 0
    with pytest.raises(mcfish.InputError, match="results that xarray saved"):
        mcfish.run(study, "saved.zarr")
    assert files_of(Path("saved.zarr")) == before
