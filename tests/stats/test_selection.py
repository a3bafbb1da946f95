"""Selecting and unstacking by factor, and statistics as ordinary xarray objects."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mcfish
from mcfish import plot, stats
from mcfish.errors import InputError
from mcfish.stats.summaries import summarise
from tests.stats.made import noise, results
from tests.studies import GRID, small

CONTROL = {"method": "perfect"}
STATISTICS = {
    "bias": ("ssb",),
    "class_shares": (),
    "confusion": (),
    "consistent_difference": ("ssb",),
    "counts": (),
    "coverage": ("ssb",),
    "detection": (),
    "difference": ("ssb", CONTROL),
    "effort_deviation": (),
    "error_by_contrast": ("ssb", "ssb_true"),
    "median_abs_error": ("ssb",),
    "median_ratio": ("ssb",),
    "misclassification": (),
    "performance": (),
    "quantiles": ("ssb",),
    "ranking": (CONTROL,),
    "risk": (),
    "rmse": ("ssb",),
    "scaled_bias": ("fbar",),
    "series_error": ("ssb",),
}
NEED_SCENARIOS = ("difference", "ranking")


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """Without a loop and with one. The grid leaves out one of its four combinations."""
    changes = GRID | {"population.recruitment.sigma": 0.5, "replicates": 6, "output.by_age": False}
    changes["grid.method"] = {"set": "assessment.method", "values": ["sca", "perfect"]}
    changes["grid.exclude"] = [{"method": "sca", "cv": 0.4}]
    changes["reference_points"] = {"b_lim": 2000, "b_pa": 3000, "f_pa": 0.4}
    changes["advice"] = {"rule": "hockey_stick", "f": 0.3, "trigger": 3000}
    kinds = {"diagnostics.peels": 1}, {"loop.first_year": 2010}
    folder = tmp_path_factory.mktemp("grids")
    return [
        mcfish.run(small(changes | each), folder / f"{at}.zarr", progress=False)
        for at, each in enumerate(kinds)
    ]


def test_every_statistic_is_tried():
    of_whole_studies = {"fault_sizes", "rule_table"}
    assert {*STATISTICS, *of_whole_studies, "select", "unstack"} == set(stats.__all__)


@pytest.mark.parametrize("name", STATISTICS)
def test_a_statistic_is_an_ordinary_dataset(stores, name, tmp_path):
    ds = stores[name in ("performance", "risk")].compute()
    statistic = getattr(stats, name)
    found = statistic(ds, *STATISTICS[name])
    first = next(iter(found.data_vars))
    assert found.groupby("method").sum().sizes["method"] == 2
    assert found.where(found["method"] == "perfect", drop=True).sizes["scenario"] == 2
    assert set(found.to_dataframe()["cv"]) == {0.1, 0.4}
    for engine in ("scipy", "h5netcdf"):
        found.to_netcdf(tmp_path / engine, engine=engine)
        xr.testing.assert_equal(xr.load_dataset(tmp_path / engine, engine=engine), found)
    xr.testing.assert_equal(stats.select(found, method="sca"), found.isel(scenario=[0]))
    grid = stats.unstack(found)
    xr.testing.assert_identical(stats.unstack(found[first]), grid[first])
    if name in NEED_SCENARIOS:
        with pytest.raises(InputError, match="unstacked"):
            statistic(stats.unstack(ds), *STATISTICS[name])
    else:
        other = statistic(stats.unstack(ds), *STATISTICS[name])
        other, held = other[first].transpose(*grid[first].dims), grid["scenario"] >= 0
        xr.testing.assert_allclose(other.where(held), grid[first].where(held))


@pytest.mark.filterwarnings("error:The data type", "ignore:Consolidated metadata")
def test_lazy_statistics_and_unstacked_results_are_written(stores, tmp_path):
    loop = stores[1][["status", "advised_catch", "ssb_true", "ssb_est", "b_lim_true"]]
    kinds = stats.bias(loop, "ssb"), stats.risk(stats.unstack(loop)), stats.unstack(loop)
    for at, found in enumerate(kinds):
        assert found.chunks
        found.to_zarr(tmp_path / f"{at}.zarr")
        xr.testing.assert_equal(xr.open_zarr(tmp_path / f"{at}.zarr"), found)
        found.to_netcdf(tmp_path / f"{at}.nc", engine="scipy")


def test_select_takes_lists_slices_and_other_dimensions(stores):
    def chosen(**levels):
        return stats.select(stores[0], **levels)["scenario"].values.tolist()

    assert chosen(method="perfect") == [1, 2]
    assert chosen(method=["sca", "perfect"], cv=0.3 - 0.2) == [0, 1]
    assert chosen(cv=slice(0.2, None)) == [2]
    one = stats.select(stores[0]["ssb_est"], method="sca", year=2012)
    assert one.dims == ("scenario", "replicate")
    assert stats.select(stats.unstack(stores[0]), method="perfect", cv=0.4)["scenario"] == 2


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"metod": "sca"}, "did you mean 'method'"),
        ({"method": "xsa"}, "no level 'xsa'"),
        ({"cv": "0.1"}, "give it as float"),
        ({"cv": 0.2}, "choose from 0.1, 0.4"),
        ({"method": "sca", "cv": 0.4}, "no level 0.4 in this selection"),
        ({"cv": []}, "nothing is left"),
    ],
)
def test_a_mistaken_level_is_named(stores, levels, message):
    with pytest.raises(InputError, match=message):
        stats.select(stores[0], **levels)


@pytest.mark.parametrize("consumer", [summarise, plot.bias, partial(stats.confusion, control=0)])
def test_what_needs_scenarios_refuses_an_unstacked_grid(stores, consumer):
    with pytest.raises(InputError, match="unstacked"):
        consumer(stats.unstack(stores[0]))


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from("cab"), st.integers(1, 3)), min_size=1, unique=True))
def test_unstacking_agrees_with_xarrays_own(cells):
    gears, sizes = map(list, zip(*cells, strict=True))
    ds = results(noise(len(cells), 3), factors={"gear": gears, "size": sizes})
    grid = stats.unstack(ds.chunk(replicate=2))
    theirs = (
        ds.set_index(scenario=["gear", "size"]).unstack().sel(gear=grid.gear, size=grid["size"])
    )
    assert grid["gear"].values.tolist() == list(dict.fromkeys(gears))
    assert_array_equal(grid["ssb_est"], theirs["ssb_est"].transpose(*grid["ssb_est"].dims))
    assert grid["status"].dtype == np.uint8
    assert grid["status"].sum() == 3 * len(cells)


def test_a_study_with_no_factors_unstacks_to_its_one_scenario():
    assert stats.unstack(results(noise(1, 3)))["ssb_est"].dims == ("replicate",)
