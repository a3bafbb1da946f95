"""Stores that releases wrote, which every later release must open whole.

Never write `released/format-N` again: a new format adds its own. Beside each, `format-N.json` has
the `contents` that the release itself read from it.
"""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mcfish
from mcfish.store.claim import Claim
from mcfish.store.header import FORMAT_VERSION
from mcfish.store.location import Location
from mcfish.study.load import load_experiment
from tests.studies import files_of

RELEASED = Path(__file__).with_name("released")


def contents(ds):
    def digest(values):
        return hashlib.sha256(json.dumps(values.tolist()).encode()).hexdigest()[:16]

    return {
        name: f"{', '.join(each.dims)}: {digest(each.values)}"
        for name, each in sorted(ds.variables.items())
    }


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def store(request, tmp_path):
    return shutil.copytree(
        RELEASED / f"format-{request.param}", tmp_path / f"format-{request.param}"
    )


def test_every_value_and_label_is_as_it_was_written(store):
    ds = mcfish.open_results(store)
    assert contents(ds).items() >= json.loads((RELEASED / f"{store.name}.json").read_text()).items()
    assert (ds.attrs["seed"], ds.attrs["replicates"]) == (3, 3)
    assert len(load_experiment(json.loads(ds.attrs["study"]))) == ds.sizes["scenario"]
    # Its stock is in equilibrium, with 1,000 recruits that meet M = 0.2 and F = 0.08.
    np.testing.assert_allclose(ds["n_true"].sel(age=2), 1000 * np.exp(-0.28), rtol=1e-6)


def test_the_commands_read_it_and_leave_it_as_it_is(store, cli):
    before = files_of(store)
    ds = mcfish.open_results(store).sel(year=2012, scenario=1)
    bias = float((ds["ssb_est"] / ds["ssb_true"] - 1).mean())
    assert f"{100 * bias:+.1f}" in cli("summary", store)[1]
    assert json.loads(cli("status", store, "--format", "json")[1])["done"] == 6
    assert cli("report", store, "-o", "report.html")[0] == 0
    assert ds.attrs["title"] in Path("report.html").read_text(encoding="utf-8")
    assert cli("export", store, "-o", "tables")[0] == 0
    assert list(Path("tables").glob("*.csv"))
    assert files_of(store) == before


@pytest.mark.parametrize("store", [1], indirect=True)
def test_run_returns_it_as_it_is_with_a_notice(store):
    before, study = files_of(store), json.loads(mcfish.open_results(store).attrs["study"])
    with pytest.warns(mcfish.InputWarning, match="written by mcfish 0.1.0.dev0.*returned as it is"):
        assert mcfish.run(study, store, progress=False).sizes["replicate"] == 3
    assert files_of(store) == before


@pytest.mark.filterwarnings("error")
def test_it_is_resumed_and_extended_in_its_own_format(store, tmp_path):
    attrs = mcfish.open_results(store).attrs
    study = json.loads(attrs["study"])
    # With no finished block there is no sample, whose last bits would depend on the processor.
    for path in files_of(store / "status"):
        if path.name != "zarr.json":
            path.unlink()
    Claim(Location.of(store)).release("interrupted")
    mcfish.run(study, store, progress=False)
    mcfish.run(study, store, replicates=9, progress=False)
    fresh = mcfish.run(study, tmp_path / "fresh", replicates=9, progress=False)
    for ds in (mcfish.open_results(store), xr.open_zarr(store)):
        assert ds.attrs["format_version"] == attrs["format_version"]
        assert contents(ds).items() <= contents(fresh).items()
