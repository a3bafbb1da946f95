"""Classes, trends and effort, against the truth and against a control."""

from functools import partial

import dask
import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mcfish import stats
from mcfish.errors import InputError
from mcfish.stats import reading as blocks
from tests.stats.made import noise, results, with_advice, with_values

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan
CONTROL = {"ageing": "exact"}
COMPARISONS = {
    "confusion": partial(stats.confusion, by="f_class"),
    "class_shares": stats.class_shares,
    "misclassification": stats.misclassification,
    "consistent_difference": partial(stats.consistent_difference, quantity="ssb"),
    "effort_deviation": stats.effort_deviation,
    "effort_by_class": partial(stats.effort_deviation, by="ssb_class"),
}


@pytest.fixture
def worked():
    """The second scenario's last fit failed, and its fifth stopped at the iteration limit."""
    status = [[1, 1, 1, 1, 1, 1], [1, 1, 1, 1, 2, 4]]
    return with_values(
        results(np.zeros((2, 6)), status, {"ageing": ["exact", "noisy"]}),
        ssb_class_true=[[0, 0, 1, 2, 3, 3]] * 2,
        ssb_class_est=[[0, 1, 1, 2, 1, 3], [0, 1, 1, 2, 1, 0]],
        f_class_true=[[0, 1, 2, 2, 3, 3]] * 2,
        f_class_est=[[1, 1, 1, 1, NAN, 3], [0, 1, 1, 1, 2, 0]],
    )


@pytest.fixture
def grid():
    """Scenario 0's control is 1, and 3's is 2. Scenario 4 has none."""
    factors = {"ageing": ["noisy", "exact", "exact", "noisy", "noisy"], "m": [1, 1, 2, 2, 3]}
    status = np.random.default_rng(2).choice([0, 1, 1, 1, 2, 3, 4], (5, 90))
    return with_advice(results(noise(5, 90, 5), status, factors), CONTROL)


def test_confusion_has_the_reference_in_rows(worked):
    found = stats.confusion(worked, "ssb_class").sel(scenario=1)
    expected = np.array([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0]])
    assert found["frequency"].dims == ("reference_class", "estimated_class")
    assert_array_equal(found["frequency"], expected)
    assert_allclose(found["share"], expected / 5)
    assert_allclose(found["share_se"], expected * (0.2 * 0.8 / 5) ** 0.5)
    assert (found["n"], found["n_failed"]) == (5, 1)
    paired = stats.confusion(worked, "f_class", CONTROL).sel(scenario=1)
    assert_array_equal(paired["frequency"], [[0] * 4, [1, 3, 0, 0], [0] * 4, [0] * 4])


def test_class_shares_are_those_of_the_reference(worked):
    true = stats.class_shares(worked)["frequency"].sel(scenario=0)
    assert true.dims == ("ssb_class", "f_class")
    assert_array_equal(true, [[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0], [0, 0, 0, 2]])
    control = stats.class_shares(worked, CONTROL)["share"].sel(scenario=1)
    assert_allclose(5 * control, [[0, 1, 0, 0], [0, 2, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]])


def test_misclassification_by_kind_direction_and_distance(worked):
    found = stats.misclassification(worked).sel(scenario=1)
    expected = {"wrong_ssb_only": 0.2, "wrong_f_only": 0.4, "wrong_both": 0.2, "wrong_any": 0.8}
    expected |= {"ssb_optimistic": 0.2, "ssb_pessimistic": 0.2, "f_optimistic": 0.6}
    expected |= {"f_pessimistic": 0, "wrong_f_only_se": (0.4 * 0.6 / 5) ** 0.5, "n": 5}
    assert {name: found[name].item() for name in expected} == pytest.approx(expected)
    assert_array_equal(found["distance"], range(-3, 4))
    assert_allclose(found["ssb_off_by"], [0, 0.2, 0, 0.6, 0.2, 0, 0])
    assert_allclose(found["f_off_by"], [0, 0, 0.6, 0.4, 0, 0, 0])


def test_a_control_takes_the_place_of_the_truth(worked):
    found = stats.misclassification(worked, CONTROL)
    assert_array_equal(found["n"], [5, 4])
    assert_allclose(found["wrong_any"], [0, 0.25])
    assert_allclose(found["ssb_pessimistic"], [0, 0])


def test_the_fit_for_the_reference_points_counts_too(worked):
    ds = with_values(worked, reference_status=np.uint8([[0] * 6, [4, 2, 1, 1, 1, 1]]))
    found = stats.misclassification(ds)
    assert_array_equal([found["n"], found["n_reference_failed"]], [[5, 4], [0, 1]])
    assert_array_equal(stats.misclassification(ds, converged_only=True)["n"], [5, 2])
    assert_array_equal(stats.misclassification(ds, control=1)["n"], [3, 4])


@pytest.mark.parametrize(("years", "needed", "share"), [(30, 24, 0.8), (25, 14, 0.56), (4, 4, 1)])
def test_a_consistent_difference_includes_its_threshold(years, needed, share):
    def series(count, error, rest):
        return [NAN, *[error] * count, *[rest] * (years - count), NAN]

    errors = [
        series(needed, -0.5, 0.5),
        series(needed, -0.5, 0),
        series(needed - 1, -0.5, 0),
        series(needed - 1, 0.5, -0.5),
        series(needed, 0.5, -0.5),
        series(years, NAN, NAN),
    ]
    found = stats.consistent_difference(results([errors]), "ssb", share_of_years=share)
    assert_allclose(
        found[["lower", "neither", "higher", "n"]].to_dataarray().T, [[0.4, 0.4, 0.2, 5]]
    )


def test_trends_are_compared_with_the_controls_estimates_in_shared_years():
    ds = results(np.zeros((2, 1, 3)))
    ds["ssb_est"][:] = [[[NAN, 900, 900]], [[999, 800, 800]]]
    assert stats.consistent_difference(ds, "ssb")["higher"][1] == 1
    found = stats.consistent_difference(ds, "ssb", control=0)
    assert_array_equal([found["lower"], found["neither"]], [[0, 1], [1, 0]])


@pytest.mark.parametrize("control", [None, CONTROL])
@pytest.mark.parametrize("by", [None, "ssb_class", "f_class"])
def test_effort_deviation_is_scipys_paired_test(grid, control, by):
    own, other = grid.sel(scenario=3), grid.sel(scenario=2 if control else 3)
    keep = own["status"].isin([1, 2, 3]).values & other["status"].isin([1, 2, 3]).values
    found = stats.effort_deviation(grid, control, by=by).sel(scenario=3)
    if by:
        keep &= other[f"{by}_est" if control else f"{by}_true"].values == 2
        found = found.sel({by: 2})
    end = "_control" if control else ""
    effective, required = (own[f"{x}_effort{end}"].values[keep] for x in ("effective", "required"))
    test, gap = scipy.stats.ttest_rel(effective, required), effective - required
    expected = {"mean_deviation": gap.mean(), "mean_deviation_se": scipy.stats.sem(gap)}
    expected |= {"deviation_sd": gap.std(ddof=1), "share_positive": (gap > 0).mean()}
    expected |= {"t_statistic": test.statistic, "p_value": test.pvalue, "n": keep.sum()}
    assert {name: found[name].item() for name in expected} == pytest.approx(expected)


def test_a_solvers_last_digits_are_no_deviation(grid):
    found = stats.effort_deviation(grid.assign(effective_effort=grid["required_effort"] + 1e-12))
    assert (found["share_positive"] == 0).all() and found["p_value"].isnull().all()


@pytest.mark.parametrize("name", COMPARISONS)
@pytest.mark.parametrize("control", [None, CONTROL])
def test_comparisons_are_lazy_and_chunks_change_nothing(grid, name, control, monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("computed early")

    monkeypatch.setattr(blocks, "BLOCK_VALUES", 1)
    chunked = grid.chunk(scenario=2, replicate=40, year=3).assign_coords(grid.coords)
    with dask.config.set(scheduler=refuse):
        lazy = COMPARISONS[name](chunked, control=control)
    expected = COMPARISONS[name](grid, control=control)
    xr.testing.assert_allclose(lazy.compute(scheduler="synchronous"), expected, rtol=1e-11)
    if control:
        assert_array_equal(expected["control_scenario"], [1, 1, 2, 2, -1])
        assert not expected["n"][4].any() and expected["n"][3].all()
    else:
        one = COMPARISONS[name](grid.sel(scenario=3).chunk(replicate=40))
        xr.testing.assert_allclose(one.compute(), expected.sel(scenario=3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: stats.effort_deviation(ds, {"ageing": "noisy"}), "use control={'ageing': 'ex"),
        (lambda ds: stats.effort_deviation(ds, 1), "study's own control only"),
        (lambda ds: stats.effort_deviation(ds.assign_attrs(control="{}"), CONTROL), "name one"),
        (lambda ds: stats.effort_deviation(ds[["status"]]), r"needs \[advice\]"),
        (lambda ds: stats.misclassification(ds[["status"]]), r"needs \[reference_points\]"),
        (lambda ds: stats.confusion(ds, "ssb"), "ssb_class"),
        (lambda ds: stats.bias(ds, "f_class"), "a class, not a quantity"),
        (lambda ds: stats.difference(ds, "f_class", 0), "a class, not a quantity"),
        (lambda ds: stats.consistent_difference(ds.isel(year=0), "ssb"), "series of years"),
        (lambda ds: stats.consistent_difference(ds, "ssb", share_of_years=0.5), "above 0.5"),
    ],
)
def test_what_cannot_be_compared_is_refused(grid, call, message):
    with pytest.raises(InputError, match=message):
        call(grid)
