"""Statistics on lazy Datasets: nothing is read early, chunks change nothing, little is held."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from mcfish import stats
from mcfish.stats import order
from mcfish.stats import reading as blocks
from tests.stats.made import EVERY_STATISTIC, noise, results, with_log_se

every_statistic = pytest.mark.parametrize("name", EVERY_STATISTIC)


@pytest.fixture(autouse=True, scope="module")
def as_if_large():
    """Small arrays take the paths that a million replicates do."""
    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(blocks, "BLOCK_VALUES", 1)
        patch.setattr(order, "SORT_VALUES", 1)
        yield


@every_statistic
def test_nothing_is_computed_until_it_is_asked_for(name):
    def refuse(*_, **__):
        raise AssertionError("computed early")

    ds = with_log_se(results(noise(2, 20, 3), factors={"cv": [0.1, 0.2]}), 0.1).chunk(replicate=5)
    with dask.config.set(scheduler=refuse):
        found = EVERY_STATISTIC[name](ds)
    assert all(found[each].chunks for each in found if each != "control_scenario")


@pytest.mark.filterwarnings("error")
@every_statistic
@pytest.mark.parametrize(
    "chunks", [{"scenario": 1, "replicate": 32}, {"replicate": 7, "year": 2}, {"scenario": 2}]
)
def test_chunks_change_nothing(name, chunks):
    status = np.random.default_rng(2).choice(5, (3, 90))
    status[1, :40] = status[2] = 0
    ds = with_log_se(results(noise(3, 90, 3), status), 0.1)
    found, expected = EVERY_STATISTIC[name](ds.chunk(chunks)).compute(), EVERY_STATISTIC[name](ds)
    xr.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-15)
    for each in found:
        if each.startswith(("median", "quantiles")):
            assert_array_equal(found[each], expected[each])


@settings(max_examples=50)
@given(
    values=arrays(
        float,
        st.tuples(st.just(2), st.integers(2, 80)),
        elements=st.floats(-1e6, 1e6) | st.sampled_from([np.nan, 0.0, 1.0]),
    ),
    chunk=st.integers(4, 30),
    probability=st.floats(0.001, 0.999),
    ascending=st.booleans(),
)
@pytest.mark.filterwarnings("ignore:All-NaN slice")
def test_quantiles_are_exact_with_ties_gaps_and_trends(values, chunk, probability, ascending):
    values = np.sort(values) if ascending else values
    probabilities = np.array([probability, 0.5])
    lazy = da.from_array(values, chunks=(2, chunk))
    found = dask.compute(*order.quantiles_with_se(lazy, probabilities))
    assert_array_equal(found, order.quantiles_with_se(values, probabilities))
    assert_allclose(found[0], np.nanquantile(values, probabilities, axis=1).T, atol=1e-7)


def test_a_small_spread_about_a_large_mean_keeps_its_digits():
    errors = 1000 + noise(1, 100, sd=1e-6)
    found = stats.bias(results(errors).chunk(replicate=9), "ssb")
    assert_allclose(found["error_sd"], errors.std(ddof=1), rtol=1e-5)


def test_several_results_compute_together():
    ds = results(noise(2, 20))
    lazy = ds.chunk(replicate=5)
    bias, rmse = dask.compute(stats.bias(lazy, "ssb"), stats.rmse(lazy, "ssb"))
    xr.testing.assert_allclose(bias, stats.bias(ds, "ssb"))
    xr.testing.assert_allclose(rmse, stats.rmse(ds, "ssb"))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Two scenarios of 48 chunks, with 19 MB of estimates in each scenario."""
    path = tmp_path_factory.mktemp("large") / "results.zarr"
    ds = results(noise(2, 96_000, 25)).chunk(scenario=1, replicate=2000)
    plain = {name: {"compressors": None} for name in ds}
    ds.to_zarr(path, consolidated=False, encoding=plain)
    return xr.open_zarr(path, consolidated=False)


@pytest.mark.parametrize("name", ["bias", "difference"])
def test_memory_follows_the_chunk(store, name):
    found = EVERY_STATISTIC[name](store)
    tracemalloc.start()
    try:
        found.compute()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.7 * store["ssb_est"][0].nbytes
