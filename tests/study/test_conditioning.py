import numpy as np
import pytest

import mcfish
from mcfish.core.settings import SettingError
from mcfish.formats import write_lowestoft
from mcfish.numerics.random import Draws
from mcfish.simulation import realise
from mcfish.study.conditioning.settings import assessment_for
from mcfish.study.conditioning.stocks import condition
from tests.studies import NOISY, data_of

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.InputWarning")
ROCKALL = {"rage": 3, "qage": 5, "tspower": 0, "tsrange": 99, "fse": 1, "maxit": 200}


@pytest.fixture(scope="module")
def rockall(reference):
    return mcfish.read_stock(
        reference / "files/published/xsa_rockall_haddock/had6b.IDX", "HAD6B.TUN"
    )


def test_the_truth_is_the_fit_and_the_noise_its_residuals(rockall):
    fit = mcfish.assess(rockall, **ROCKALL)
    study = condition(rockall, {f"assessment.{key}": value for key, value in ROCKALL.items()})
    result = realise(study.scenario(0), Draws(1, range(2000)))[""]
    np.testing.assert_allclose(result.true.n[:, :-1, 0], fit["n"][:, :-1], rtol=1e-6)
    np.testing.assert_allclose(result.true.f[..., 0], fit["f"], rtol=1e-6)

    # The real index is the simulated median plus the residual, and its gaps are gaps here too.
    simulated, real = result.data.indices[0].values, rockall.indices["SCOGFS"].sel(age=slice(1, 6))
    np.testing.assert_array_equal(simulated[..., 0] > 0, real > 0)
    errors = (fit["residuals"] * fit["q_power"]).isel(fleet=0).sel(age=slice(1, 6))
    logs = np.log(np.where(simulated > 0, simulated, np.nan))
    np.testing.assert_allclose(logs.mean(axis=-1) + errors, np.log(real.where(real > 0)), atol=0.07)
    spread = np.sqrt((errors**2).mean("year"))
    np.testing.assert_allclose(np.nanmean(logs.std(axis=-1), axis=0), spread, rtol=0.02)


def test_the_self_test_reuses_every_setting_of_the_fit(rockall):
    own = ROCKALL | {"min_nse": 0.2, "shk_n": False, "vpa": True, "shk_yrs": 2, "shk_ages": 2}
    study = condition(rockall, {"assessment": own | {"plus_group": 6, "m": 0.3}})
    scenario = study.scenario(0).stock
    assert own.items() <= scenario.assessment.dump().items()
    assert (scenario.population.ages, scenario.population.dump()["m"]) == (range(1, 7), 0.3)


def test_init_from_then_run_gives_a_bias_table(cli, reference):
    folder = reference / "files/published/xsa_rockall_haddock"
    assert cli("init", "--from", folder / "had6b.IDX", "--tuning", "HAD6B.TUN")[0] == 0
    status, out, _ = cli("run", "had6b.toml", "--replicates", 50)
    assert status == 0
    assert "ROCKALL" in out
    assert "SSB 2017" in out
    assert "HAD6B.TUN" in mcfish.open_results("had6b.zarr").attrs["input_checksums"]


def test_zero_weights_are_reported_and_not_averaged_into_gaps(tmp_path):
    write_lowestoft(data_of(NOISY), tmp_path, "Invented")
    stock = mcfish.read_stock(tmp_path / "index.txt")
    stock.tables["stock_wt"].values[:, 2] = [2, 0, 4] + [np.nan] * 9
    with pytest.warns(mcfish.InputWarning, match=r"stock weight is zero in 2002 \(age 3\)"):
        study = condition(stock, {"assessment.maxit": 500})
    assert study.document["population"]["weight"][-1][2] == 3


def test_a_real_stock_is_fitted_in_all_its_years_however_the_study_narrows_them():
    for narrowed in ({"years": [2003, 2010]}, {"first_year": 2003, "last_year": 2010}):
        assert assessment_for({"assessment": narrowed | {"qage": 3}}, [""]) == {"": {"qage": 3}}


def test_a_bad_key_of_conditioning_is_named_as_it_is_written():
    with pytest.raises(SettingError, match=r"^conditioning\.scael: unknown key"):
        assessment_for({"conditioning": {"scael": 1}}, [""])


def test_a_self_test_of_tsa_has_the_errors_and_catchability_that_it_estimated(reference):
    stock = mcfish.read_stock(reference / "tsa/nscod_sam/input")
    fit, study = mcfish.assess(stock, "tsa"), condition(stock, {"assessment.method": "tsa"})
    assert study.document["fleets"]["catch"]["sigma"] == pytest.approx([fit["cv_catch"].item()] * 6)
    for name, survey in study.document["surveys"].items():
        own = fit.sel(fleet=name)
        assert np.ravel(survey["sigma"]) == pytest.approx(own["sigma"].item())
        assert 0.26 < own["sigma"] < 0.3
        assert survey.get("total_noise", {"sigma": 0})["sigma"] == pytest.approx(
            own["omega"].item()
        )
        np.testing.assert_allclose(survey["q"], np.exp(own["log_q"].dropna("age")), rtol=1e-7)
