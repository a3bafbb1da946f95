"""ICA's settings, its gaps and failures, and its use from the command line."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import tomlkit

from mcfish.assessment.ica import ICA, count_parameters, draw
from mcfish.assessment.selection import peel
from mcfish.core.records import Status
from mcfish.errors import InputError, InputWarning
from mcfish.formats import write_lowestoft
from mcfish.plugins.registry import parse_assessment
from tests.assessment.stocks import noisy_catch, random_data
from tests.assessment.test_ica import SETTINGS, exact_stock, ica, noisy_stock, projected

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def warnings_of(data, estimate):
    with pytest.warns(InputWarning) as caught:
        ICA.review(data, SETTINGS, estimate)
    return "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"separable_years": 19}, "separable_years: should be at most the 18"),
        ({"separable_years": 1}, "separable_years: should be greater"),
        ({"seperable_years": 6}, "seperable_years: unknown key.*separable_years"),
        ({"reference_age": 7}, "reference_age: should be one of ages 1-6"),
        ({"selection_last_true_age": 0}, "selection_last_true_age: should be greater"),
        ({"catch_weight_by_age": [1] * 8}, "catch_weight_by_age: should have 7 values"),
        ({"catch_weight_by_age": {"one": 1}}, "catch_weight_by_age.one: should be an age"),
        ({"catch_weight_by_age": {"1": -1}}, "catch_weight_by_age.1: should be 0 or"),
        ({"catch_weight_by_year": [1] * 18}, "catch_weight_by_year: .* 2013-2018, not 18"),
        ({"catch_weight_by_year": 0}, "catch_weight_by_year: should not all be 0"),
        ({"catchability": "log"}, "catchability: should be one of absolute"),
        ({"catchability": ["power"] * 2}, "catchability: has 2 values for the 3 indices"),
        ({"catchability": {"wintre": "power"}}, "catchability: no index 'wintre'.*winter"),
        ({"age_correlation": {"winter": 2}}, "age_correlation.winter: should be a number from 0"),
        ({"weight_by_age": [1] * 4}, "weight_by_age: should have 7 values, for 'summer'"),
        ({"weight_by_age": 2, "effective_weight_by_age": 1}, "effective_weight_by_age: for"),
        ({"index_weight": 0}, "ICA needs an index"),
        ({"indices": [{"name": "winter", "kind": "ssb"}]}, "indices.winter.kind: the data"),
        ({"indices": {"winter": {"last_age": 6}}}, "indices.winter.last_age: 6 is outside"),
        ({"indices": {"winter": {"timing": 3}}}, "indices.winter.timing: should be"),
        ({"indices": [{"name": "winter"}, {}]}, "indices: every table needs a name"),
        ({"stock_recruit": {"lag_years": 16}}, "stock_recruit.lag_years: leaves fewer"),
        ({"first_age": 2}, "first_age: give first_age and plus_group"),
        ({"first_age": 2, "ages": [2, 8]}, "first_age: give ages or first_age"),
        ({"plus_group": 4}, "ICA needs at least 2 years and 4 ages"),
    ],
)
def test_a_bad_setting_names_its_key(settings, message):
    with pytest.raises(InputError, match=f"^{message}"):
        ica(random_data(1), **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"weight_by_age": {"2": 0.1}, "index_weight": 0.5},
        {
            "effective_weight_by_age": [
                [0.5, 0.05, 0.5, 0.5],
                {"2": 0.05} | dict.fromkeys("134567", 0.5),
            ]
        },
        {"weight_by_age": {"2": 0.1}, "index_weight": [2, 3.5], "age_correlation": 1},
        {"weight_by_age": {"winter": [1, 0.1, 1, 1], "summer": {"2": 0.1}}, "index_weight": 0.5},
        {
            "indices": {"summer": {"weight": 0.5}},
            "index_weight": [0.5, 9],
            "weight_by_age": {"2": 0.1},
        },
        {"indices": [{"weight_by_age": {"2": 0.1}, "weight": 0.5}] * 2},
    ],
)
def test_every_way_to_write_weights_means_the_same_and_survives_a_file(settings):
    data = exact_stock(1)[0]
    expected = np.array([[0.5, 0.05, 0.5, 0.5] + [np.nan] * 4, [0.5, 0.05] + [0.5] * 5 + [np.nan]])
    weights = ica(data, **settings).details["index_weights"].values[..., 0]
    np.testing.assert_allclose(weights, expected)
    parsed = parse_assessment({"method": "ica", **settings})
    again = parse_assessment(tomlkit.loads(tomlkit.dumps(parsed.dump())).unwrap())
    assert again == parsed == pickle.loads(pickle.dumps(parsed)) and hash(again) == hash(parsed)


def test_a_weight_by_year_stays_with_its_year_as_years_are_removed():
    data, n, _ = exact_stock(2)
    data.catch_n[15, :-1] *= 3
    for years in range(4):
        estimate = ica(peel(data, years), catch_weight_by_year={"2016": 0})
        np.testing.assert_allclose(estimate.n, n[: len(n) - years], rtol=1e-7)
    assert abs(ica(data).n / n - 1).max() > 0.1


def test_ends_of_years_and_ages_choose_the_data():
    estimate = ica(random_data(1), first_year=2003, last_year=2016, first_age=2, plus_group=7)
    assert (estimate.years, estimate.ages) == (range(2003, 2017), range(2, 8))


def test_index_ages_from_the_plus_group_on_are_summed():
    data = random_data(2)
    summer = data.indices[1]
    summed = np.concatenate([summer.values[:, :5], summer.values[:, 5:].sum(1, keepdims=True)], 1)
    short = replace(data, indices=(replace(summer, ages=range(1, 7), values=summed),))
    pooled = ica(data, plus_group=6, fleets=["summer"])
    np.testing.assert_allclose(pooled.n, ica(short, plus_group=6).n, rtol=1e-9)
    apart = ica(data, plus_group=6, fleets=["summer"], last_age_is_plus_group=False)
    assert np.isfinite(
        [each.details["log_q"].values[0, 5, 0] for each in (pooled, apart)]
    ).tolist() == [True, False]


@pytest.mark.parametrize("year", [6, 14, 17])
def test_a_year_of_zero_catches_is_a_closure(year):
    # A cohort cut short by a closure starts a year early at the terminal F, so that must be its F.
    data, n, f = exact_stock(3, selectivity=np.array([0.1, 0.5, 0.8, 1, 1.1, 0.9, 0.9, 0.9]))
    f[year] = 0
    data, n = projected(replace(data, indices=data.indices[:1]), n, f)
    estimate = ica(data)
    assert estimate.status[0] == Status.CONVERGED
    np.testing.assert_allclose(estimate.n, n, rtol=1e-7)
    np.testing.assert_allclose(estimate.f, f, rtol=1e-7, atol=1e-10)
    assert f"{data.years[year]} (" in warnings_of(data, estimate)


def test_interpolated_catches_lie_on_a_line_or_stay_level():
    data = noisy_stock(4)
    gaps, catch = data.catch_n.copy(), data.catch_n
    gaps[[0, 5, 6, 17]], gaps[14, 3] = np.nan, -1
    catch[0], catch[17], catch[14, 3] = catch[1], catch[16], (catch[13, 3] + catch[15, 3]) / 2
    catch[4:8] = np.linspace(catch[4], catch[7], 4)
    found = ica(replace(data, catch_n=gaps), interpolate_catch=True)
    np.testing.assert_allclose(found.n, ica(data).n, rtol=1e-9)


def test_catches_in_large_units_get_a_smaller_negligible_catch():
    data = noisy_stock(4)
    small = replace(data, catch_n=data.catch_n / 1e4)
    np.testing.assert_allclose(ica(small).f, ica(data).f, rtol=1e-5)
    assert "negligible_catch of 0.1 are taken as they are" in warnings_of(small, ica(small))


def test_a_cohort_never_seen_has_an_infinite_error_and_is_not_drawn():
    data = noisy_stock(5)
    data = replace(data, indices=data.indices[2:3])
    data.catch_n[-1, 0], data.indices[0].values[-1, 0] = 0, np.nan
    estimate = ica(data)
    assert np.isinf(estimate.log_se["recruits"][:, 0]).tolist() == [False] * 17 + [True]
    assert "do not determine recruits in 2018" in warnings_of(data, estimate)
    drawn = draw(data, SETTINGS, estimate, np.ones((count_parameters(data, SETTINGS), 1)))
    assert (drawn.n[-1, :, 0] == estimate.n[-1, :, 0]).tolist() == [True] + [False] * 7


def test_fits_that_cannot_finish_have_a_status():
    data = random_data(6, replicates=4)
    data.catch_n[..., 1], data.catch_n[3, 2, 3] = 0, np.nan
    for index in data.indices:
        index.values[..., 2] = np.nan
    estimate = ica(data, maxit=2)
    assert estimate.status.tolist() == [Status.ITERATION_LIMIT] + [Status.FAILED] * 3
    assert np.isnan(estimate.ssb[:, 1:]).all() and np.isfinite(estimate.ssb[:, 0]).all()


@pytest.fixture
def stock(tmp_path):
    write_lowestoft(noisy_catch(random_data(1), 0.1), tmp_path / "stock", "Invented")
    return tmp_path / "stock" / "index.txt"


def test_assess_names_a_gap_before_the_separable_years(cli, tmp_path):
    data = random_data(1)
    data.catch_n[8] = np.nan
    write_lowestoft(data, tmp_path, "Invented")
    status, _, err = cli("assess", "index.txt", "--method", "ica")
    assert status == 2 and "catch is missing in 2009" in err
    status, out, err = cli("assess", "index.txt", "--method", "ica", "--set", "separable_years=12")
    assert status == 0 and "converged" in out and "left out of the fit, in 2009" in err


def test_a_second_process_compiles_nothing(stock):
    ica(random_data(1))
    script = (
        "import sys, mcfish\n"
        "from mcfish.assessment.ica.search import fit_packs\n"
        "for more in {}, {'plus_group': False, 'negligible_catch': 0, 'stock_recruit': {}}:\n"
        "    mcfish.assess(sys.argv[1], 'ica', selection_last_true_age=1, index_timing=1, **more)\n"
        "print(len(fit_packs.signatures), len(fit_packs.stats.cache_misses))"
    )
    done = subprocess.run([sys.executable, "-c", script, stock], capture_output=True, text=True)
    assert done.stdout.split() == ["1", "0"], done.stderr
