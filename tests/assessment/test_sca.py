import sys

import numpy as np
import pytest

from mcfish.assessment.sca import SCA, ScaSettings
from mcfish.assessment.sca.search import fit_packs
from mcfish.core.records import Status
from mcfish.numerics.lanes import WIDTH
from tests.assessment.stocks import (
    AGES,
    arrays,
    assert_same_bits_in_any_batch,
    fit,
    noisy_catch,
    random_data,
    random_stock,
)
from tests.oracles import sca as oracle

pytestmark = pytest.mark.filterwarnings("error")

# The form of selectivity, and the true parameters of the oracle's curve of that name.
CURVES = {
    "dome": ("double_gaussian", (3.6, 0.3, 0.04)),
    "flat": ("double_gaussian", (4.4, 0.2, 0.0)),
    "logistic": ("logistic", (2.5, 4.5)),
    "free": ("free", (-2.0, -0.3, 0.4, -0.2, 0.3, 0.1)),
}


def stock_with(curve, seed, **options):
    form, shape = CURVES[curve]
    selectivity = getattr(oracle, form)(np.array(AGES), *shape)
    return *random_stock(seed, selectivity=selectivity, **options), selectivity


@pytest.mark.parametrize("plus_group", [True, False])
@pytest.mark.parametrize("curve", CURVES)
def test_perfect_data_give_back_the_truth(curve, plus_group):
    data, n, f, selectivity = stock_with(curve, 1, replicates=20, cv=0, plus_group=plus_group)
    estimate = fit(data, method="sca", selectivity=CURVES[curve][0])
    found = arrays(estimate)
    assert (estimate.status == Status.CONVERGED).all()
    np.testing.assert_allclose(estimate.n, n, rtol=1e-7)
    np.testing.assert_allclose(estimate.f, f, rtol=1e-7)
    np.testing.assert_allclose(found["selectivity"][:, 0], selectivity / selectivity.max(), 1e-7)
    np.testing.assert_allclose(found["log_q"][0, :4], np.log(0.01), rtol=1e-7)
    if curve == "dome":
        shape = found["a_full"][0], 1 / found["sigma_left"][0], 1 / found["sigma_right"][0]
        assert shape == pytest.approx(CURVES[curve][1])
    if curve == "logistic":
        assert (found["a50"][0], found["a95"][0]) == pytest.approx(CURVES[curve][1])


@pytest.mark.parametrize(("shape", "level"), [((2.6, 0.8, 0.15), 1), ((4, 0.3, 0), 3)])
def test_a_steep_dome_or_heavy_fishing_does_not_trap_the_double_gaussian(shape, level):
    selectivity = level * oracle.double_gaussian(np.array(AGES), *shape)
    data, n, _ = random_stock(1, replicates=50, cv=0, selectivity=selectivity)
    np.testing.assert_allclose(fit(data, method="sca").n, n, rtol=1e-6)


@pytest.mark.parametrize("plus_group", [True, False])
@pytest.mark.parametrize("curve", ["dome", "logistic", "free"])
def test_derivatives_match_finite_differences(curve, plus_group, monkeypatch):
    """The normal equations that the kernel leaves, one step into a fit, are J'J and J'r."""
    data = noisy_catch(stock_with(curve, 2, gaps=0.1, plus_group=plus_group)[0], 0.2, gaps=0.1)
    data.biology.m[5] = 1.2
    form, calls = CURVES[curve][0], []
    module = sys.modules[SCA.fit.__module__]
    monkeypatch.setattr(
        module, "fit_packs", lambda *given: calls.append(given) or fit_packs(*given)
    )
    fit(data, method="sca", selectivity=form, maxit=1, catch_weight=3, qage=5)
    *_, search, results = calls[-1]

    def as_searched(age, *shape):
        if form == "double_gaussian":
            return oracle.double_gaussian_by_drops(age, *shape)
        if form == "logistic":
            rising = 1 / (1 + np.exp(-shape[0] - shape[1] * (age - 1)))
            return rising / rising[-1]
        return oracle.free(age, *shape)

    model = oracle.Model(data, 0, as_searched, catch_weight=3, qage=5)
    (years, ages), x = model.catch.shape, results.minimum.x[:, 0]

    def residuals(x):
        cohorts, log_f, shape = np.split(x, [years + ages - 1, 2 * years + ages - 1])
        n = np.exp(cohorts[np.arange(years)[:, None] - np.arange(ages) + ages - 1])
        return model.weighted(model.parameters(n, np.exp(log_f), shape))

    j = -oracle.jacobian(residuals, x)
    normal, descent = (
        np.asarray(a)["replicates"][..., 0] for a in (search.normal, search.gradient)
    )
    assert np.abs(descent).max() > 0.01
    np.testing.assert_allclose(descent, j.T @ residuals(x), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(np.tril(normal), np.tril(j.T @ j), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("curve", "plus_group", "options"),
    [
        ("dome", True, {}),
        ("dome", False, {"catch_weight": 4, "index_weight": {"summer": 0.25}}),
        ("flat", True, {"qage": 4}),
        ("logistic", True, {"index_weight": {"winter": 2}}),
        ("free", True, {"catch_weight": 2}),
        ("free", False, {"qage": 3}),
    ],
)
def test_the_kernel_agrees_with_scipy(curve, plus_group, options):
    data, n, f, selectivity = stock_with(
        curve, 3, replicates=WIDTH, gaps=0.1, plus_group=plus_group
    )
    data, (form, shape) = noisy_catch(data, 0.2, gaps=0.05), CURVES[curve]
    estimate = fit(data, method="sca", selectivity=form, tol=1e-14, **options)
    # For the flat curve, one fit that ends on its bound and one that does not.
    flat = np.isinf(arrays(estimate).get("sigma_right", 0))
    for replicate in (flat.argmax(), flat.argmin()) if curve == "flat" else (0,):
        model = oracle.Model(data, replicate, getattr(oracle, form), **options)
        level = f[:, 0, replicate] / selectivity[0]
        x, unbound = model.fit(model.parameters(n[..., replicate], level, shape))
        catch, index = model.residuals(x)
        residuals = np.full((3, *catch.shape), np.nan)
        residuals[model.fleet, model.y, model.a] = index
        errors = model.log_se(x, unbound, estimate.fbar_ages)
        expected = {
            **dict(zip(("n", "f"), model.stock(x), strict=False)),
            **{f"{name}_log_se": values for name, values in errors.items()},
            "residuals": residuals,
            "catch_residuals": catch,
            "catch_ssq": model.catch_weight * np.nansum(catch**2),
            "index_ssq": np.bincount(model.fleet, model.weight * index**2),
            "status": Status.CONVERGED,
        }
        found = arrays(estimate)
        for name, values in expected.items():
            atol = 1e-5 * name.endswith("residuals")
            np.testing.assert_allclose(
                found[name][..., replicate], values, 1e-5, atol, err_msg=name
            )
    assert curve != "flat" or 0 < flat.sum() < WIDTH


@pytest.mark.parametrize("curve", CURVES)
def test_intervals_cover_the_truth_as_often_as_they_claim(curve):
    data, n, f, _ = stock_with(curve, 4, replicates=2000, cv=0.3)
    settings = {"selectivity": CURVES[curve][0], "catch_weight": 9, "fbar_ages": [3, 6]}
    estimate, b = fit(noisy_catch(data, 0.1), method="sca", **settings), data.biology
    assert (estimate.status == Status.CONVERGED).all()
    truth = {
        "ssb": (n * b.stock_wt * b.maturity * np.exp(-0.25 * (f + b.m))).sum(axis=1),
        "fbar": f[:, 2:6].mean(axis=1),
        "recruits": n[:, 0],
        "survivors": n[-1] * np.exp(-f[-1] - b.m[-1]),
    }
    for name, true in truth.items():
        covered = np.abs(np.log(getattr(estimate, name) / true)) < 1.645 * estimate.log_se[name]
        # The Monte Carlo standard error is 0.007 for each year or age.
        np.testing.assert_allclose(covered.mean(axis=1), 0.9, atol=0.03, err_msg=name)


@pytest.mark.parametrize("form", ["double_gaussian", "logistic", "free"])
def test_a_replicate_has_the_same_bits_in_any_batch(form):
    count = 2 * WIDTH + 5
    data = noisy_catch(random_data(2, replicates=count, cv=0.8, gaps=0.2), 0.8, gaps=0.2)
    # Neighbours that fail, take the branch for high Z or run into bounds must not show either.
    data.biology.m[4, 2, 3] = np.nan
    data.biology.m[..., 7] = 1.5
    data.catch_n[6, :, 8] *= 1e-7
    settings = {"method": "sca", "selectivity": form}
    settings["maxit"] = int(np.median(fit(data, **settings).iterations))
    whole = arrays(fit(data, **settings))
    assert set(whole["status"]) == set(Status) - {Status.NOT_RUN}
    assert_same_bits_in_any_batch(data, whole, settings)


def test_a_fit_without_diagnostics_has_what_the_estimator_declares():
    data = random_data(5, replicates=2)
    plain, full = SCA.fit(data, ScaSettings(), False), fit(data, method="sca")
    assert not plain.details
    assert (tuple(plain.log_se), tuple(plain.statistics)) == (SCA.log_se, SCA.statistics)
    assert [each.dims for each in plain.statistics.values()] == [(), ("fleet",)]
    for name, values in arrays(plain).items():
        np.testing.assert_array_equal(values, arrays(full)[name], err_msg=name)
