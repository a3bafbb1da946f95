"""The four shrimp studies, against regression values: medians over 2,000 replicates.

The paper's own figures are means of about ten trials; docs/validation.md sets them beside ours.

The regression values came from a separate program that this project wrote, and that is not in the
repository. They are not an independent check.
"""

import functools

import numpy as np
import pytest

import mcfish
from mcfish.core.equations import in_stages
from mcfish.simulation.realisation import history
from mcfish.study.load import load_experiment


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    @functools.cache
    def run(name):
        # Above a CV of 10% a production model's errors depend on the optimiser.
        changes = {"grid.cv.values": [0.1]} if name == "process-production" else {}
        store = tmp_path_factory.mktemp("cadrin") / "a.zarr"
        return mcfish.run(f"shrimp-{name}", store, changes=changes, progress=False).load()

    return run


def median(ds, quantity, measure="re"):
    return mcfish.stats.series_error(ds, quantity)[f"median_{measure}"].values


def q_error(ds):
    return np.abs(ds["q_est"] / ds["q_true"] - 1).median(["replicate", "fleet"]).values


def test_the_age_model_without_noise():
    truth = history(load_experiment("shrimp-specification").scenario(0), None)[""]
    recruits, abundance = in_stages(truth.n, truth.recruited)[..., 0].T
    catch, weight = truth.fleets["trawl"].catch_n[..., 0], truth.biology.stock_wt[..., 0]
    biomass, landed = (truth.n[..., 0] * weight).sum(axis=1), (catch * weight).sum(axis=1)
    table = [
        truth.n[:, 0, 0],
        abundance,
        recruits,
        catch.sum(axis=1),
        biomass,
        truth.ssb[:, 0],
        landed,
    ]
    expected = [
        [2000.00, 1150.45, 523.55, 496.76, 18352.31, 8551.84, 4142.36],
        [1536.57, 962.45, 795.35, 478.43, 15013.82, 5535.59, 3274.36],
        [835.89, 470.57, 360.70, 228.96, 7421.71, 3334.68, 1731.32],
    ]
    np.testing.assert_allclose(np.transpose(table)[[0, 1, 39]], expected, atol=0.01)


def test_observation_error(results):
    csa, production = (results("observation").isel(scenario=each) for each in (0, 1))
    found = [q_error(csa), median(csa, "abundance"), median(csa, "recruits")]
    np.testing.assert_allclose(found, [0.065, 0.112, 0.125], atol=0.01)
    assert median(production, "biomass") == pytest.approx(0.096, abs=0.012)


def test_process_error_in_csa(results):
    ds = results("process-csa")
    np.testing.assert_allclose(q_error(ds), [0.058, 0.109, 0.152, 0.193], rtol=0.12)
    np.testing.assert_allclose(median(ds, "abundance"), [0.104, 0.199, 0.289, 0.377], rtol=0.05)
    np.testing.assert_allclose(median(ds, "recruits"), [0.145, 0.242, 0.343, 0.445], rtol=0.05)


def test_process_error_in_the_production_model(results):
    ds = results("process-production").isel(scenario=0)
    assert median(ds, "biomass") == pytest.approx(0.189, abs=0.02)
    assert median(ds, "biomass", "bias") == pytest.approx(0.11, abs=0.03)
    errors = mcfish.stats.series_error(ds, "biomass", by_replicate=True)["re"]
    assert (errors > 0.5).mean() == pytest.approx(0.071, abs=0.03)
    assert (ds["status"] == 2).mean() <= 0.01


def test_specification_error(results):
    csa, production = (results("specification").isel(scenario=each) for each in (0, 1))
    found = [median(csa, "abundance"), median(csa, "abundance", "bias"), median(csa, "recruits")]
    np.testing.assert_allclose(found, [0.149, 0.124, 0.164], atol=0.01)
    found = [median(production, "biomass", each) for each in ("re", "bias", "correlation")]
    np.testing.assert_array_less(
        np.abs(np.subtract(found, [0.201, -0.154, 0.979])), [0.02, 0.035, 0.005]
    )
