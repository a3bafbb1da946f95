"""`spatial-tuning` against Kraak, Daan and Pastoors (2009)."""

import numpy as np
import pytest

import mcfish

FISHERIES = ["shift", "shift_reversed", "closure"]
COVERAGES = ["overlap_0", "overlap_25", "overlap_50", "overlap_75", "whole", "area_1"]
TABLE_3 = {
    ("shift", "fbar"): [11.5, 4.9, 2.6, 1.8, 1.4],
    ("shift", "ssb"): [-9.1, -4.2, -2.7, -2.1, -1.7],
    ("closure", "fbar"): [-23.2, -5.0, -0.4, 1.2, 1.0],
    ("closure", "ssb"): [21.5, 3.3, -0.2, -1.3, -1.0],
}
UNMATCHED = [("shift", "fbar"), ("closure", "ssb")]  # at no overlap; see docs/validation.md
FLXSA = {
    ("shift", "fbar"): [13.44, 4.85, 2.53, 1.78, 1.39, 47.74],
    ("shift", "ssb"): [-9.04, -4.08, -2.53, -2.01, -1.60, -22.59],
    ("shift_reversed", "fbar"): [-6.32, -1.88, -0.20, 0.40, 0.11, 21.39],
    ("shift_reversed", "ssb"): [3.48, 0.79, -0.15, -0.48, -0.16, -9.96],
    ("closure", "fbar"): [-23.13, -5.06, -0.35, 1.18, 1.07, 17.57],
    ("closure", "ssb"): [22.42, 3.25, -0.22, -1.25, -1.03, -9.61],
}


def last_year(store):
    ds = mcfish.run("spatial-tuning", store, progress=False).sel(year=20, replicate=0).load()
    return ds.set_index(scenario=["fishery", "coverage", "method"]).unstack()


@pytest.fixture(scope="module")
def last(tmp_path_factory):
    return last_year(tmp_path_factory.mktemp("kraak") / "a.zarr")


def bias(last, fishery, quantity, method="xsa"):
    chosen = last.sel({"fishery": fishery, "method": method, "coverage": COVERAGES})
    return 100 * (chosen[f"{quantity}_est"] / chosen[f"{quantity}_true"] - 1).values


def test_true_values(last):
    true = last.sel({"fishery": FISHERIES, "coverage": "whole", "method": "xsa"})
    np.testing.assert_allclose(true["fbar_true"], [0.260123, 0.431163, 0.343512], atol=1e-6)
    np.testing.assert_allclose(true["ssb_true"], [15472.78, 12480.60, 14319.45], atol=0.01)


@pytest.mark.parametrize("row", TABLE_3)
def test_table_3(last, row):
    cells = slice(1 if row in UNMATCHED else 0, 5)
    np.testing.assert_array_less(np.abs(bias(last, *row)[cells] - TABLE_3[row][cells]), 0.3)


@pytest.mark.parametrize("row", UNMATCHED)
def test_regression_of_the_cells_that_do_not_reproduce(last, row):
    """The limit was set around our outcome, so it says nothing of agreement with the paper."""
    assert abs(bias(last, *row)[0] - TABLE_3[row][0]) < 2.5


@pytest.mark.parametrize("row", FLXSA)
def test_every_xsa_fit_against_flxsa(last, row):
    np.testing.assert_allclose(bias(last, *row), FLXSA[row], atol=0.01)


@pytest.mark.parametrize(
    ("fishery", "sign"), [("shift", 1), ("shift_reversed", -1), ("closure", -1)]
)
def test_sca_has_the_signs_that_the_paper_reports(last, fishery, sign):
    f, ssb = (bias(last, fishery, quantity, "sca") for quantity in ("fbar", "ssb"))
    assert (np.sign(f[0]), np.sign(ssb[0])) == (sign, -sign)  # two surveys without overlap
    assert f[-1] > 0 > ssb[-1]  # a survey of the fished area alone
