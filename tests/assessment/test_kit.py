"""The parts from which an estimator is made, each without any of the built-in methods."""

from typing import Annotated, NamedTuple

import numpy as np
import pytest
from scipy.stats import linregress

from mcfish.assessment import observations
from mcfish.assessment.fitting import Minimum, pack_fitter, standard_error
from mcfish.assessment.packs import Integers, allocate, load_table, store_table
from mcfish.core.records import Array, Status
from mcfish.numerics.jit import step
from mcfish.numerics.lanes import WIDTH, Packs, full, store
from mcfish.numerics.least_squares import Limits, add_residual, clear_normal, new_search
from mcfish.numerics.linear import clear
from tests.assessment.stocks import AGES, YEARS, random_data

STEEPEST = 2.0


class Line(NamedTuple):
    observed: Annotated[Packs, "year"]
    residual: Annotated[Packs, "year"]
    row: Annotated[Packs, "parameter"]
    columns: Annotated[Integers, "parameter"]


class Results(NamedTuple):
    minimum: Minimum
    residual: Annotated[Array, "year"]
    slope_se: Array


@step
def prepare(values, start, line, search):
    load_table(values, start, line.observed)
    for j in range(2):
        search.x[j], search.lower[j], search.upper[j] = full(0.0), full(-99.0), full(99.0)
        line.columns[j] = j
    search.upper[1] = full(STEEPEST)
    return full(line.observed.size)


@step
def predict(x, line):
    ssq = full(0.0)
    for y in range(line.observed.size):
        line.residual[y] = line.observed[y] - x[0] - x[1] * y
        ssq += line.residual[y] * line.residual[y]
    return ssq


@step
def accumulate(search, line):
    clear_normal(search)
    for y in range(line.observed.size):
        line.row[0], line.row[1] = full(1.0), full(y)
        add_residual(search, line.row, line.columns, full(1.0), line.residual[y])
    clear(line.row)


@step
def store_fit(line, start, results):
    store_table(results.residual, start, line.residual)


@step
def store_errors(search, _, line, variance, start, results):
    line.row[1] = full(1.0)
    store(results.slope_se, start, standard_error(search, line.row, variance))


def test_a_line_fitted_with_the_kit_agrees_with_scipy():
    years = np.arange(12)
    values = 0.5 * years[:, None] + np.random.default_rng(1).normal(size=(12, WIDTH + 3))
    values[:, 0] += 2 * STEEPEST * years
    values[4, 1] = np.nan
    sizes = {"year": 12, "parameter": 2, "replicate": WIDTH + 3}
    results = allocate(Results, **sizes)
    fit_packs = pack_fitter(prepare, predict, accumulate, store_fit, store_errors)
    fit_packs(Limits(1e-14, 99, 9.0), values, allocate(Line, **sizes), True, new_search(2), results)

    minimum = results.minimum
    status = minimum.status(np.isfinite(minimum.first_on_bound))
    assert list(status) == [Status.ON_BOUND, Status.FAILED] + [Status.CONVERGED] * (WIDTH + 1)
    assert (minimum.first_on_bound[0], minimum.x[1, 0]) == (1, STEEPEST)
    for r in range(2, WIDTH + 3):
        line = linregress(years, values[:, r])
        expected = values[:, r] - line.intercept - line.slope * years
        np.testing.assert_allclose(results.residual[:, r], expected, atol=1e-6)
        assert results.slope_se[r] == pytest.approx(line.stderr, rel=1e-6)


def test_an_axis_without_a_size_is_named():
    with pytest.raises(KeyError, match="parameter"):
        allocate(Line, year=3)


def test_values_by_source_go_back_to_their_own_fleet_year_and_age():
    data = random_data(1, replicates=2)
    sources = observations.single_ages(data, observations.indices_at_age(data, YEARS, AGES))
    rows = observations.values_by_year(data, sources).swapaxes(0, 1)
    table = observations.by_fleet_and_age(data, sources, rows)
    np.testing.assert_array_equal(table[1, 5:, :7], data.indices[1].values)
    np.testing.assert_array_equal(table[2, 3:, 1:], data.indices[2].values[:-1])
    assert np.isnan(table[1, :5]).all()
    assert np.isnan(table[observations.CATCH_FLEET]).all()
