import json

import numpy as np
import pytest

from mcfish.core.records import Status
from mcfish.errors import FitWarning, InputError, InputWarning
from mcfish.fits import assess
from mcfish.formats import read_stock, write_lowestoft
from tests.assessment.stocks import oracle_fit, random_data
from tests.formats.samples import SURVEY, TABLES, fleet, listing, save, table, tuning

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    write_lowestoft(random_data(1), tmp_path, "Invented")
    return tmp_path / "index.txt"


def test_the_fit_is_labelled_by_year_age_and_fleet(path):
    fit = assess(read_stock(path), "xsa", qage=5, maxit=200, fbar_ages=(2, np.int64(5)))
    oracle = oracle_fit(random_data(1), qage=5, maxit=200)
    assert (fit["status"], fit["iterations"]) == (Status.CONVERGED, oracle.iterations)
    assert fit["n"].sel(year=2003, age=2).item() == pytest.approx(oracle.n[2, 1])
    assert fit["fbar"].sel(year=2018).item() == pytest.approx(oracle.f[-1, 1:5].mean())
    residual = fit["residuals"].sel(fleet="summer", year=2010, age=3)
    assert residual.item() == pytest.approx(oracle.residuals[1, 9, 2])
    larger = np.fmax(oracle.se_internal, oracle.se_external)
    np.testing.assert_allclose(fit["survivors_log_se"][:-1], larger)
    assert json.loads(fit.attrs["settings"])["qage"] == 5


def test_an_unconverged_fit_is_returned_with_a_warning(path):
    with pytest.warns(FitWarning, match="stopped at iteration 3; raise maxit"):
        assert assess(path, maxit=3)["status"] == Status.ITERATION_LIMIT


def test_m_can_be_given_for_a_stock_without_it(tmp_path):
    expected = assess(save(tmp_path), maxit=500)
    names = [name for name in TABLES if name != "natmor.txt"]
    path = save(tmp_path, {"index.txt": listing(*names, "fleet.txt")})
    with pytest.raises(InputError, match="natural mortality is missing; give it with the setting"):
        assess(path)
    assert assess(path, m=0.2, maxit=500).equals(expected)


def test_a_missing_weight_leaves_only_that_years_ssb_unknown(tmp_path):
    path = save(tmp_path, {"west.txt": table(4, "1 2 3", "1 NA 3", "1 2 3")})
    with pytest.warns(InputWarning, match=r"west\.txt: stock weight is missing in 2002 \(age 2\)"):
        assert assess(path, maxit=500)["ssb"].isnull().values.tolist() == [False, True, False]


def test_a_biomass_index_is_left_out_with_a_warning(tmp_path):
    text = tuning(fleet("SSB", "1 5", "1 6", "1 7", ages="-1 -1"), SURVEY)
    with pytest.warns(InputWarning, match="'SSB' is left out"):
        fit = assess(save(tmp_path, {"fleet.txt": text}), maxit=500)
    assert fit["n"].equals(assess(save(tmp_path), maxit=500)["n"])


def test_a_stock_without_indices_is_told_how_to_get_them(tmp_path):
    with pytest.raises(InputError, match="name a tuning file with --tuning"):
        assess(save(tmp_path, {"index.txt": listing(*TABLES)}))


def test_a_failed_fit_is_an_error(tmp_path):
    path = save(tmp_path, {"fleet.txt": tuning(fleet("Empty", *["1 NA NA"] * 3))})
    with pytest.warns(InputWarning, match="too few"), pytest.raises(InputError, match="XSA failed"):
        assess(path)
