"""`tsa` from the command line, and what it refuses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish.assessment.selection import peel
from mcfish.assessment.tsa.filtering import run_backward, run_forward
from mcfish.core.records import Status
from mcfish.formats import write_lowestoft
from mcfish.plugins.registry import parse_assessment
from tests.assessment.stocks import fit
from tests.assessment.test_tsa import EVERYTHING
from tests.oracles.tsa import simulate
from tests.studies import NOISY, realised, small


@pytest.fixture
def data():
    return simulate(1, 1, years=20)[0]


def test_assess_fits_a_stock_with_a_missing_year(cli, data, tmp_path):
    data.catch_n[8] = np.nan
    data.indices[0].values[3, 1] = 0
    write_lowestoft(replace(data, discards_n=None), tmp_path / "stock", "Invented")
    status, out, err = cli("assess", "stock/index.txt", "--method", "tsa", "-o", "out")
    assert status == 0 and "TSA, years 1991-2010, ages 1-7+: converged" in out
    assert "missing catches are left out of the fit, in 1999 (all ages)" in err
    assert "'spring': zeros are left out of the fit, in 1994 (age 2)" in err
    table, expected = pd.read_csv("out/summary.csv"), fit(data, method="tsa")
    np.testing.assert_allclose(table["ssb"], expected.ssb[:, 0], rtol=1e-3)
    np.testing.assert_allclose(table["ssb_log_se"], expected.log_se["ssb"][:, 0], rtol=1e-3)


def test_a_study_stores_standard_errors_and_a_closed_loop_meets_its_target(tmp_path):
    study = NOISY | {"population.years": [2001, 2020], "assessment.method": "tsa", "replicates": 4}
    study |= {"assessment.fbar_ages": [3, 5]}
    ds = mcfish.run(small(study), tmp_path / "open", progress=False)
    assert (ds["status"] == Status.CONVERGED).all() and (ds["ssb_log_se"] > 0).all()
    assert abs(np.log(ds["ssb_est"] / ds["ssb_true"])).mean() < 0.2
    looped = realised(study | {"loop.first_year": 2015, "advice.f": 0.25}, 4)
    assert np.median(looped.true.fbar[-5:]) == pytest.approx(0.25, rel=0.25)


def test_settings_survive_a_dump_and_the_removal_of_their_years(data):
    late = {"large_year_classes": [2009], "h": [{"years": [2009, 2010], "times": 2}]}
    settings = parse_assessment({"method": "tsa", **EVERYTHING, **late})
    assert parse_assessment(settings.dump()) == settings
    peeled = fit(peel(data, 3), **settings.dump())
    without = fit(peel(data, 3), **settings.dump() | {"large_year_classes": [], "h": []})
    assert peeled.status == Status.CONVERGED and (peeled.n == without.n).all()
    assert len(run_forward.signatures) == len(run_backward.signatures) == 1


def test_a_given_variance_is_kept_and_the_iteration_limit_is_reported(data):
    found = fit(data, method="tsa", sd_v=0, sigma=0.25, maxit=1, tol=0)
    assert found.status == Status.ITERATION_LIMIT and found.iterations == 1
    assert found.details["sd_v"].values == 0 and (found.details["sigma"].values == 0.25).all()
    assert np.isnan(found.details["sigma_se"].values).all()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"flat_age": 7}, "flat_age.*one of ages 1-6"),
        ({"discard_ages": [0, 3]}, "discard_ages"),
        ({"sd_p": 0}, "sd_p.*only with discard_ages"),
        ({"trends": ["catchability"]}, "only with drift"),
        ({"trends": ["m"]}, "should be a list of any of f, "),
        ({"drift": ["sprung"]}, "no index 'sprung'.*spring"),
        ({"h": [{"ages": [9, 9], "times": 2}]}, "h.ages"),
        ({"h": 2}, "should be a list of tables"),
        ({"cv_catch": 0}, "cv_catch"),
        ({"years": [1991, 1994]}, "at least 5 years"),
        ({"ages": [5, 7], "fleets": ["autumn"]}, "needs an index"),
    ],
)
def test_a_bad_setting_is_named(data, table, message):
    with pytest.raises(mcfish.InputError, match=message):
        fit(data, method="tsa", **table)


def test_discards_must_be_known_to_be_modelled(data):
    with pytest.raises(mcfish.InputError, match="how much was discarded"):
        fit(replace(data, discards_n=None), method="tsa", discard_ages=[1, 3])
