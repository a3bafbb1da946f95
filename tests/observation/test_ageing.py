import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import mcfish
from mcfish import InputError
from mcfish.study.writing import to_toml
from tests.population.test_areas import TWO
from tests.studies import NOISY, data_of, small, truth_of

ONE_YOUNGER = np.eye(6, k=-1) + np.diag([1, 0, 0, 0, 0, 0])


def read_with(ageing):
    return {"fleets.trawl.ageing": ageing, "surveys.spring.ageing": ageing}


@given(st.integers(0, 999))
def test_misreading_moves_fish_and_their_weight_but_loses_neither(seed):
    matrix = np.random.default_rng(seed).dirichlet(np.full(6, 0.3), 6)
    changes = {"population.recruitment.sigma": 0.5, "fleets.trawl.cpue": {}}
    exact, read = data_of(changes), data_of(changes | read_with({"matrix": matrix}))
    n = truth_of(changes).n[..., 0]

    def tables(data, n):
        catch, biology = data.catch_n[..., 0], data.biology
        yield from (catch, catch * biology.catch_wt[..., 0])
        yield from (n * biology.stock_wt[..., 0], n * biology.maturity[..., 0])
        yield from (index.values[..., 0] for index in data.indices)

    for before, after in zip(tables(exact, n), tables(read, n @ matrix), strict=True):
        np.testing.assert_allclose(after, before @ matrix, rtol=1e-10)


def test_a_bias_and_cv_give_a_rounded_normal():
    ages = np.arange(1, 7)[:, None]
    below = norm.cdf(np.arange(1.5, 6), ages - 0.3, 0.2 * ages)
    matrix = np.diff(below, prepend=0, append=1)
    read = data_of(read_with({"bias": -0.3, "cv": 0.2})).catch_n[..., 0]
    np.testing.assert_allclose(read, data_of().catch_n[..., 0] @ matrix)


@pytest.mark.parametrize(
    "ageing",
    [
        {"matrix": ONE_YOUNGER, "year": 2006},
        {"bias": {"shape": "step", "from": 0, "to": -1, "year": 2006}},
        {"bias": -1, "year": 2006, "before": {"matrix": np.eye(6)}},
    ],
)
def test_the_error_can_change_in_a_given_year(ageing):
    exact, read = data_of().catch_n[..., 0], data_of(read_with(ageing)).catch_n[..., 0]
    np.testing.assert_allclose(read, np.vstack([exact[:5], exact[5:] @ ONE_YOUNGER]))


def test_fish_older_than_a_survey_reports_are_read_into_its_ages():
    survey = {"surveys.spring": {"ages": [2, 3], "q": [1, 2], "ageing": {"bias": -1}}}
    np.testing.assert_allclose(data_of(survey).indices[0].values, 2 * truth_of().n[:, 2:4])


def test_stock_weights_come_from_the_readers_who_sample_them():
    fleet = {"fleets.trawl.ageing": "young", "ageing.young": {"bias": -1}}
    assert data_of(fleet).biology.stock_wt[0, 2, 0] == 1
    assert data_of(fleet | {"biology.sampled_by": ["trawl"]}).biology.stock_wt[0, 2, 0] == 2


@pytest.mark.parametrize(
    ("ageing", "message"),
    [
        ({"matrix": ONE_YOUNGER.T}, r"ageing\.matrix: row 1 sums to 2, and should sum to 1"),
        ({"matrix": np.eye(5)}, r"ageing\.matrix: is 5 by 5, but ages 1-6 need 6 by 6"),
        ({"matrix": [[1.5, -0.5], [0, 1]]}, r"ageing\.matrix: row 1 holds a negative"),
        ({"matrix": np.eye(6), "cv": 0.1}, r"ageing\.cv: give matrix or cv"),
        ({"cv": -1}, r"ageing\.cv: should be at least 0"),
        ("nobody", r"ageing: there is no table \[ageing.nobody\]"),
    ],
)
def test_mistakes_name_their_key(ageing, message):
    with pytest.raises(InputError, match=r"fleets\.trawl\." + message):
        small({"fleets.trawl.ageing": ageing})


def test_ageing_error_on_two_areas_assessed_with_sca_from_a_study_file(cli, tmp_path):
    levels = {"exact": {}, "blurred": read_with({"cv": 0.25})}
    assessment = {"method": "sca", "selectivity": "free"}
    changes = TWO | NOISY | {"assessment": assessment, "grid.ageing": levels}
    (tmp_path / "mixed.toml").write_text(to_toml(small(changes).document))
    assert cli("run", "mixed.toml")[0] == 0
    ds = mcfish.open_results("mixed.zarr").load()
    assert (ds["status"] == 1).mean() > 0.95
    np.testing.assert_array_equal(ds["n_true"][0], ds["n_true"][1])
    # Misreading smears strong year classes over their neighbours.
    exact, blurred = (
        np.log(ds["recruits_est"].sel(year=slice(2002, 2009))).std("year").mean("replicate")
    )
    assert blurred < exact
