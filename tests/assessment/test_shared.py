"""What holds alike for several methods."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mcfish
from mcfish.core.records import Status
from mcfish.formats import write_data
from mcfish.numerics.lanes import WIDTH
from tests.assessment.stocks import fit, noisy_catch, random_data, take


@pytest.mark.parametrize("method", ["xsa", "sca"])
def test_a_catch_shared_by_all_replicates_broadcasts(method):
    data = random_data(3, replicates=WIDTH + 1)
    shared = replace(take(data, [0]), indices=data.indices)
    repeated = replace(take(data, [0] * (WIDTH + 1)), indices=data.indices)
    np.testing.assert_array_equal(fit(shared, method=method).ssb, fit(repeated, method=method).ssb)


@pytest.mark.parametrize(
    ("method", "setting", "missing_years"),
    [("sca", "index_weight={winter=2}", [8]), ("ica", "catch_weight_by_age={1=0.5}", [])],
)
def test_a_self_test_from_a_stock_runs_and_finds_little_bias(cli, method, setting, missing_years):
    data = noisy_catch(random_data(1), 0.1)
    data.catch_n[missing_years] = np.nan
    stock = write_data(data, Path("stock"), "Invented")
    changes = ["--set", f"assessment.method={method}", "--set", f"assessment.{setting}"]
    assert cli("init", "--from", stock, *changes, "-o", "self.toml")[0] == 0
    assert f'method = "{method}"' in Path("self.toml").read_text()
    assert cli("run", "self.toml", "--replicates", 200, "--workers", 1, "-o", "self.zarr")[0] == 0
    ds = mcfish.open_results("self.zarr").isel(scenario=0).sel(year=data.years[-1])
    assert (ds["status"] == Status.CONVERGED).all()
    errors = np.log(ds["ssb_est"] / ds["ssb_true"]).values
    assert abs(errors.mean()) < 0.03 < errors.std()
    assert 0.5 < ds["ssb_log_se"].values.mean() / errors.std() < 2
