import numpy as np
import pytest

from mcfish.assessment.selection import select
from mcfish.errors import InputError
from mcfish.plugins.registry import parse_assessment
from tests.assessment.stocks import fit, random_data


def chosen(data=None, **table):
    return select(data or random_data(1), parse_assessment(table))


@pytest.mark.parametrize("fleets", [["trawlers", "winter"], [1, 3], {"1": {}, "trawlers": {}}])
def test_fleets_are_chosen_by_name_or_number(fleets):
    assert [index.name for index in chosen(fleets=fleets).indices] == ["winter", "trawlers"]


def test_part_of_a_fleet():
    (index,) = chosen(fleets={"summer": {"years": [2008, 2010], "ages": [2, 3]}}).indices
    assert (index.years, index.ages) == (range(2008, 2011), range(2, 4))
    np.testing.assert_array_equal(index.values, random_data(1).indices[1].values[2:5, 1:3])


def test_an_index_keeps_its_lead_over_the_catch():
    data = chosen(years=[2003, 2015])
    assert [index.years[-1] for index in data.indices] == [2015, 2015, 2016]
    np.testing.assert_array_equal(data.catch_n, random_data(1).catch_n[2:15])


def test_data_outside_the_chosen_years_and_ages_have_no_effect():
    data, settings = random_data(1), {"years": [2003, 2015], "ages": [2, 8]}
    before = fit(data, **settings)
    data.catch_n[:2] = data.catch_n[15:] = data.catch_n[:, 0] = np.nan
    winter = data.indices[0].values
    winter[:2] = winter[15:] = winter[:, 0] = 1e6
    assert np.isfinite(before.n).all()
    np.testing.assert_array_equal(fit(data, **settings).n, before.n)


def test_years_before_a_fleet_began():
    estimate = fit(random_data(1), years=[2001, 2005])
    np.testing.assert_array_equal(
        estimate.n, fit(random_data(1), years=[2001, 2005], fleets=[1, 3]).n
    )


@pytest.mark.parametrize("table", [{"plus_group": 7}, {"ages": [1, 7]}])
def test_a_plus_group_weights_its_ages_by_numbers(table):
    data = random_data(1)
    data.catch_n[0, -2:, 0] = 30, 10
    data.biology.catch_wt[0, -2:, 0] = data.biology.stock_wt[0, -2:, 0] = 2, 4
    pooled = chosen(data, **table)
    assert (pooled.ages, pooled.plus_group) == (range(1, 8), True)
    assert pooled.catch_n[0, -1] == 40
    assert pooled.biology.catch_wt[0, -1] == pooled.biology.stock_wt[0, -1] == 2.5


def test_the_weight_of_an_age_with_no_catch_is_not_averaged_in():
    data = random_data(1)
    data.catch_n[0, -3:, 0] = 5, 0, 5
    data.biology.catch_wt[0, -3:, 0] = data.biology.stock_wt[0, -3:, 0] = 2, 0, 4
    biology = chosen(data, plus_group=6).biology
    assert biology.catch_wt[0, -1] == biology.stock_wt[0, -1] == 3


def test_without_a_plus_group_older_fish_are_dropped():
    data = chosen(ages=[1, 6], plus_group=False)
    assert not data.plus_group
    np.testing.assert_array_equal(data.catch_n, random_data(1).catch_n[:, :6])


def test_an_assumed_m_replaces_the_datas():
    m = [0.8, 0.4, 0.3, 0.2]
    assert chosen(plus_group=4, m=m).biology.m[-1, :, 0].tolist() == m


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"fleets": ["sumer"]}, "fleets: there is no index 'sumer'; did you mean 'summer'"),
        ({"fleets": [4]}, "fleets: there is no index '4'"),
        ({"fleets": []}, "fleets: should be a list of names"),
        ({"fleets": {"winter": {"ages": [1, 5]}}}, "fleets.winter.ages: 1-5 is outside"),
        ({"years": [2000, 2010]}, "years: 2000-2010 is outside the years of the catch, 2001-2018"),
        ({"plus_group": 9}, "plus_group: should be one of ages 2-8, not 9"),
        ({"fbar_ages": [2, 9]}, "fbar_ages: 2-9 is outside the assessed ages"),
        ({"qaeg": 3}, "qaeg: unknown key; did you mean 'qage'"),
        ({"method": "XSA2"}, "method: unknown method .* did you mean 'xsa'"),
    ],
)
def test_wrong_choices_name_their_key(table, message):
    with pytest.raises(InputError, match=message):
        fit(random_data(1), **table)
