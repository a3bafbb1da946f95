import warnings

import pytest

from mcfish import InputWarning, load_study
from mcfish.study.load import bundled_studies
from tests.studies import small


def step(**where):
    return {"shape": "step", "from": 1, "to": 0.5, **where}


RAMP = {"shape": "ramp", "from": 0.2, "to": 0.4}
DRIFT = {"shape": "drift", "rate": 0.05}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"surveys.spring.q": 0}, "surveys.spring.q: is 0 throughout"),
        ({"mixed_surveys.all": {"q": [0] * 6}}, "mixed_surveys.all.q: is 0 throughout"),
        ({"fleets.trawl.reported": step(year=2013)}, "reported: the step at 2013 .* 2001-2012"),
        ({"fleets.trawl.reported": step(age=9)}, "outside the population's ages, 1-6"),
        ({"fleets.trawl.f": RAMP | {"years": [1, 12]}}, "trawl.f: the ramp at 1-12"),
        ({"surveys.spring.q": {"by_year": DRIFT | {"year": 2020}}}, "q.by_year: the drift"),
        ({"stocks.north": {"assessment": {"m": step(year=5)}}}, "stocks.north.assessment.m: "),
        ({"grid.at": {"set": "population.m", "values": [0.2, step(year=5)]}}, "the step at 5"),
        ({"reference_points": {"b_pa": 50, "b_lim": 80}}, "b_pa: 50 is below b_lim, 80"),
        ({"reference_points": {"f_pa": 0.5, "f_lim": 0.4}}, "f_lim: 0.4 is below f_pa, 0.5"),
        ({"reference_points.b_pa": {"from": "bloss", "times": 0.9}}, "0.9 x bloss is below"),
        ({"reference_points.f_extreme": "f_pa"}, "f_extreme: 1 x fmed is below f_lim, 1.3 x"),
    ],
)
def test_what_is_probably_not_meant_gives_one_warning(changes, message):
    with pytest.warns(InputWarning, match=message) as caught:
        small(changes)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "changes",
    [
        {"surveys.spring.q": [0, 0, 1, 1, 1, 0]},
        {"fleets.trawl.reported": step(year=2012)},
        {"fleets.trawl.f": RAMP | {"years": [1990, 2005]}},
        {"surveys.spring.q": DRIFT | {"year": 1990}},
        {"reference_points": {"b_pa": 50, "b_lim": 50}},
        {"reference_points": {"b_pa": 0.5, "b_lim": "bloss"}},
    ],
)
def test_near_cases_give_none(changes):
    with warnings.catch_warnings(action="error"):
        small(changes)


def test_bundled_studies_give_none():
    with warnings.catch_warnings(action="error"):
        for name in bundled_studies():
            load_study(name)
