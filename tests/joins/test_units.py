"""The original programs' absolute constants are kept for real data, and named if they act."""

import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mcfish
from mcfish.formats import write_data
from tests.studies import NOISY, data_of, world_of

UNITS = tomllib.loads((Path(__file__).parent / "inputs/units.toml").read_text())


@pytest.mark.parametrize(("method", "size"), [("ica", 10), ("ica", 1e-3), ("xsa", 1e-3)])
def test_a_studys_bias_is_the_same_in_any_unit(method, size):
    def errors(size):
        curve = dict.fromkeys(("population.recruitment.alpha", "population.recruitment.beta"), size)
        result = world_of(UNITS, curve | {"assessment.method": method}, 100)[""]
        return result.estimate.ssb[-1] / result.true.ssb[-1]

    np.testing.assert_allclose(errors(size), errors(1e5), rtol=1e-4)


def fitted(folder, method, unit, oldest=None, **settings):
    data = data_of(NOISY | {"population.recruitment.recruits": 1e4})
    catch = np.array(data.catch_n)
    catch[2, -2:] = catch[2, -2:] if oldest is None else oldest
    path = write_data(replace(data, catch_n=catch * unit), folder / f"{unit}{oldest}", "Made")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = mcfish.assess(path, method, **settings)
    return fit["ssb"].values / unit, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(("method", "key"), [("xsa", "start_floor"), ("ica", "negligible_catch")])
def test_a_real_stock_in_large_units_gives_the_same_fit_and_names_the_constant(
    tmp_path, method, key
):
    (usual, quiet), (small, told) = (fitted(tmp_path, method, unit) for unit in (1, 1e-6))
    np.testing.assert_allclose(small, usual, rtol=1e-4)
    assert key in told
    assert key not in quiet


@pytest.mark.parametrize(
    ("method", "key", "original"), [("xsa", "start_floor", 1), ("ica", "negligible_catch", 0.1)]
)
def test_in_usual_units_the_originals_constant_acts_and_is_named(tmp_path, method, key, original):
    default, told = fitted(tmp_path, method, 1, oldest=0.05)
    assert key in told
    np.testing.assert_array_equal(default, fitted(tmp_path, method, 1, 0.05, **{key: original})[0])
    assert (default != fitted(tmp_path, method, 1, 0.05, **{key: "relative"})[0]).any()
