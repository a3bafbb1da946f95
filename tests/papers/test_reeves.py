"""`ageing-error` against Reeves (2003), and against regression values.

Bands around the paper's counts are exact 99% intervals. What does not reproduce is reported in
docs/validation.md, and is not tested against the paper.

The regression values came from a separate program that this project wrote, and that is not in the
repository. They are not an independent check.
"""

import numpy as np
import pytest

import mcfish
from mcfish import stats
from mcfish.numerics.random import Draws
from mcfish.simulation.realisation import history
from mcfish.study.load import load_experiment

C, N, U, O = range(4)  # noqa: E741 - the paper's letters
REGRESSION_TABLE_4 = {
    (U, C): ([72, 18, 10], [97, 3, 0]),
    (O, C): ([83, 14, 4], [100, 0, 0]),
    (O, U): ([45, 26, 29], [64, 34, 2]),
    (N, C): ([95, 5, 0], [100, 0, 0]),
    (N, U): ([24, 25, 51], [1, 46, 53]),
    (N, O): ([13, 21, 66], [0, 5, 95]),
}
KINDS = ["wrong_ssb_only", "wrong_f_only", "wrong_both", "wrong_any"]


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    store = tmp_path_factory.mktemp("reeves") / "a.zarr"
    return mcfish.run("ageing-error", store, progress=False).drop_dims("age").load()


def trend(ds, quantity, scenario, against):
    found = stats.consistent_difference(ds, quantity, against).isel(scenario=scenario)
    return [100 * float(found[name]) for name in ("lower", "neither", "higher")]


def test_the_starting_equilibrium():
    truth = history(load_experiment("ageing-error").scenario(0), Draws(1, range(1)))[""]
    f = [0.2098, 0.6218, 0.7923, 0.7464, 0.6605, 0.5913, 0.5406, 0.5018, 0.4699]
    np.testing.assert_allclose(truth.f[0, 1:, 0], f, rtol=1e-3)
    assert truth.f[0, 0, 0] == pytest.approx(0.0130, abs=1e-4)
    assert truth.ssb[0, 0] == pytest.approx(50_408, rel=1e-3)
    np.testing.assert_allclose(truth.lengths.in_stock[0, 1:4, 0], [22.17, 33.73, 44.72], rtol=1e-3)
    np.testing.assert_allclose(truth.lengths.mature[0, 1:4, 0], [0.1142, 0.6147, 0.8718], rtol=1e-3)


def test_the_control_has_no_effort_deviation(ds):
    control = ds.isel(scenario=C)
    deviation = control["effective_effort_control"] - control["required_effort_control"]
    assert np.abs(deviation.values).max() < 1e-9


def test_trends_in_f_as_published(ds):
    assert min(trend(ds, "fbar", O, C)[0], trend(ds, "fbar", N, C)[0]) >= 94.8
    assert min(trend(ds, "fbar", U, C)[0], trend(ds, "fbar", N, O)[2]) >= 92.8
    assert trend(ds, "fbar", O, U)[0] > 50


def test_trends_in_ssb_as_published(ds):
    assert 86.5 <= trend(ds, "ssb", N, C)[0] <= 98.9
    assert min(trend(ds, "ssb", U, C)[0], trend(ds, "ssb", O, C)[0]) > 50
    np.testing.assert_array_less([28.5, 12.4, 24.9], trend(ds, "ssb", O, U))
    np.testing.assert_array_less(trend(ds, "ssb", O, U), [54.4, 34.4, 50.3])


def test_misallocation_as_published(ds):
    wrong = stats.misclassification(ds, C)
    assert 0.148 <= wrong["wrong_any"][O] <= 0.377
    assert (wrong["wrong_any"] <= 0.31).all()
    assert (wrong["wrong_f_only"] > wrong["wrong_ssb_only"])[1:].all()
    far = (wrong["ssb_off_by"] + wrong["f_off_by"]).where(abs(wrong["distance"]) > 1)
    assert (far.sum("distance") <= 0.001).all()
    assert wrong["f_optimistic"][U] > wrong["f_pessimistic"][U]


def test_effort_deviation_as_published(ds):
    control = {"ageing": "control"}
    assert (stats.effort_deviation(ds, control)["mean_deviation"][[N, O]] > 0).all()
    by_class = stats.effort_deviation(ds, control, by="ssb_class")["mean_deviation"]
    assert by_class.isel(scenario=N, ssb_class=0) > 0
    assert (by_class.isel(scenario=U, ssb_class=[1, 2, 3]) > 0).all()


def test_recruitment_is_smoothed_and_ssb_keeps_its_trend(ds):
    logs = np.log(ds[["recruits_est", "ssb_est"]].dropna("year", how="all"))
    anomalies = logs - logs.mean("year")
    recruits, ssb = anomalies["recruits_est"], anomalies["ssb_est"]
    lag_1 = (recruits * recruits.shift(year=1)).sum("year") / (recruits**2).sum("year")
    assert ((lag_1[1:] > lag_1[C]).mean("replicate") >= 0.95).all()
    correlation = (ssb * ssb[C]).mean("year") / (ssb.std("year") * ssb[C].std("year"))
    assert (correlation.median("replicate") >= 0.99).all()


@pytest.mark.parametrize("pair", REGRESSION_TABLE_4)
def test_table_4_against_regression_values(ds, pair):
    obtained = [trend(ds, quantity, *pair) for quantity in ("ssb", "fbar")]
    np.testing.assert_allclose(obtained, REGRESSION_TABLE_4[pair], atol=4)


def test_tables_5_to_7_against_regression_values(ds):
    shares = 100 * stats.class_shares(ds, C)["share"].isel(scenario=C)
    np.testing.assert_allclose(shares.sum("f_class"), [57, 14, 14, 16], atol=4)
    np.testing.assert_allclose(shares.sum("ssb_class"), [45, 41, 13, 0], atol=4)
    wrong = 100 * stats.misclassification(ds, C)[KINDS].to_dataarray().T[1:]
    np.testing.assert_allclose(wrong, [[4, 8, 0, 12], [6, 13, 1, 21], [7, 12, 1, 20]], atol=4)
    deviation = stats.effort_deviation(ds, {"ageing": "control"})["mean_deviation"][1:]
    np.testing.assert_allclose(deviation, [0.025, 0.002, 0.018], atol=0.012)
