"""Users' own estimators, against the built-in ones that they can wrap."""

import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcfish
from mcfish import InputError
from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.perfect import Perfect
from mcfish.assessors.registry import ASSESSORS
from mcfish.core.records import Status
from mcfish.formats.stock import Stock
from mcfish.plugins import registry
from tests.studies import NOISY, data_of, realised, small

PAGE = Path(__file__).parents[2] / "docs" / "plugins.md"


def test_a_function_that_calls_xsa_gives_what_xsa_does():
    @mcfish.estimator
    def wrapped(stock, **settings):
        return mcfish.assess(stock, "xsa", **settings)

    common = NOISY | {"population.plus_group": False, "advice.f": 0.3, "diagnostics.peels": 1}
    own = {"assessment.qage": 4, "assessment.maxit": 200, "assessment.ages": [1, 5]}
    ours = realised(common | own, 3)
    theirs = realised(common | {"assessment.method": "wrapped"} | own, 3)
    for name in ("n", "f", "ssb", "survivors", "status", "iterations"):
        np.testing.assert_array_equal(getattr(theirs.estimate, name), getattr(ours.estimate, name))
    np.testing.assert_array_equal(theirs.from_estimate.advice.tac, ours.from_estimate.advice.tac)
    np.testing.assert_array_equal(theirs.diagnosed["rho_ssb"], ours.diagnosed["rho_ssb"])


@pytest.mark.filterwarnings("ignore::mcfish.FitWarning")
def test_a_biomass_function_gives_what_the_production_model_does():
    @mcfish.estimator(structure="biomass")
    def surplus(stock):
        return mcfish.assess(stock, "production")

    common = NOISY | {"advice.f": "fmsy", "fleets.trawl.f": {"shape": "ramp", "from": 0.1, "to": 1}}
    ours, theirs = (
        realised(common | {"assessment.method": name}, 2) for name in ("production", "surplus")
    )
    np.testing.assert_array_equal(theirs.estimate.biomass, ours.estimate.biomass)
    np.testing.assert_allclose(theirs.from_estimate.advice.tac, ours.from_estimate.advice.tac)


def test_the_examples_of_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "page"}
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL):
        exec(compile(block, "page.py", "exec"), names)
    assert (names["ds"]["status"] == Status.CONVERGED).all()

    # Where F is in fact 0.4 at the oldest ages and in the last year, Pope is within 1%.
    exact = {"assessment.method": "cohorts", "assessment.last_f": 0.4}
    result = realised(exact | {"fleets.trawl.selectivity": 1})
    np.testing.assert_allclose(result.estimate.n, result.true.n, rtol=0.01)

    # In place of R: a program that gives the catch table back as N.
    program = (
        "rows = open('canum.txt').read().splitlines()[5:]\n"
        "lines = [f'{2001 + y},' + row.replace(' ', ',') for y, row in enumerate(rows)]\n"
        "for name in 'nf': open(name + '.csv', 'w').write('\\n'.join([',1,2,3,4,5,6', *lines]))"
    )
    names["COMMAND"] = [sys.executable, "-c", program]
    result = realised({"assessment.method": "flxsa"})
    np.testing.assert_allclose(result.estimate.n, result.data.catch_n, rtol=1e-12)
    names["COMMAND"] = [sys.executable, "-c", "import sys; sys.exit('no ' + 'FLXSA')"]
    (message,) = realised({"assessment.method": "flxsa"}).estimate.messages
    assert re.fullmatch(r"CalledProcessError: .* no FLXSA \(page.py, line \d+\)", message)


def test_an_exception_fails_its_own_fit_and_its_message_is_kept(tmp_path, cli):
    @mcfish.estimator
    def touchy(stock, limit):
        catch = stock.tables["catch_n"]
        if catch[-1, 0] > limit:
            raise ValueError(f"=too many\nfish: {int(catch[-1, 0])} ø")
        catch *= 2  # must not reach the study's own arrays
        return {"n": catch, "f": catch * 0}

    caught = data_of(NOISY, 40).catch_n[-1, 0]
    limit = float(np.median(caught))
    study = small(NOISY | {"assessment.method": "touchy", "assessment.limit": limit})
    ds = mcfish.run(study, tmp_path / "a", block_size=16, progress=False).isel(scenario=0).compute()
    np.testing.assert_array_equal(ds["status"] == Status.FAILED, caught > limit)
    np.testing.assert_allclose(
        ds["recruits_est"][:, -1], np.where(caught > limit, np.nan, 2 * caught)
    )
    said = [re.sub(r"line \d+", "line", each) for each in ds["message"].values]
    whole = "ValueError: =too many fish: {} ø (test_estimators.py, line)"
    assert said == [whole.format(int(each)) if each > limit else "" for each in caught]

    assert cli("status", "a", "--verify")[0] == cli("export", "a", "-o", "csv")[0] == 0
    assert list(pd.read_csv("csv/fits.csv")["message"].fillna("")) == list(ds["message"].values)
    assert cli("export", "a", "-o", "a.nc", "--format", "netcdf")[0] == 0
    assert list(xr.load_dataset("a.nc")["message"].values[0]) == list(ds["message"].values)
    assert cli("report", "a")[0] == 0
    assert "ValueError: =too many fish" in Path("a.html").read_text("utf-8")
    worst = int(caught.argmax())
    assert f"fish: {int(caught[worst])}" in cli("replay", "a", "--replicate", worst, "-o", "r")[1]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda n: None, "returned NoneType, not a dict or Dataset with n and f"),
        (lambda n: {"n": n}, "returned no 'f'"),
        (lambda n: {"n": n.values.T, "f": n}, r"shape \(6, 12\), not years 2001-2012 by ages 1-6"),
        (lambda n: {"n": n[1:], "f": n}, "'n' that is not years 2001-2012 by ages 1-6"),
        (lambda n: {"n": "many", "f": n}, "'n' that is not years"),
        (lambda n: {"n": n, "f": n * np.nan}, "'f' with a negative, infinite or missing"),
        (lambda n: {"n": n, "f": n, "status": 4}, "returned the status 4"),
        (lambda n: sys.exit(3), "SystemExit: 3"),
    ],
)
def test_a_wrong_result_is_explained(spoil, message):
    mcfish.estimator(lambda stock: spoil(stock.tables["catch_n"]), name="spoilt")
    with pytest.raises(InputError, match=f"SPOILT failed: .*{message}"):
        mcfish.assess(Stock.of(data_of(), 0), "spoilt")


def test_labelled_results_are_aligned_and_residuals_follow():
    truth = realised({"population.recruitment.sigma": 0.5})

    @mcfish.estimator
    def oracle(stock):
        n, f = (stock.tables["catch_n"].copy(data=x[..., 0]) for x in (truth.true.n, truth.true.f))
        return {"n": n.T[::-1], "f": f.to_pandas()[::-1], "converged": False}

    stock = Stock.of(truth.data, 0)
    stock.indices["spring"][0, 0] *= np.exp(1.2)
    with pytest.warns(mcfish.FitWarning):
        fit = mcfish.assess(stock, "oracle")
    np.testing.assert_allclose(fit["ssb"], truth.true.ssb[:, 0])
    np.testing.assert_allclose(fit["survivors"], truth.true.survivors[:, 0])
    np.testing.assert_allclose(fit["residuals"][0, :, 0], [1.1] + [-0.1] * 11)
    np.testing.assert_allclose(fit["residuals"][0, :, 1:5], 0, atol=1e-12)


def test_settings_are_checked_against_the_parameters():
    mcfish.estimator(lambda stock, ridge, steps=3: None, name="mine")
    for changes, message in [
        ({}, "assessment.ridge: missing; the estimator mine needs it"),
        ({"assessment.ridge": 1, "assessment.step": 2}, "unknown key; did you mean 'steps'"),
        ({"assessment.method": "mien"}, "did you mean 'mine'"),
        ({"assessment.method": "zzz"}, "or give your own with --plugin FILE"),
    ]:
        with pytest.raises(InputError, match=message):
            small({"assessment.method": "mine"} | changes)
    methods = {"grid.method": {"set": "assessment.method", "values": ["xsa", "mine"]}}
    study = small(methods | {"assessment.qage": 4, "assessment.mine": {"ridge": 2}})
    assert [each.stock.assessment.dump().get("ridge") for each in study.scenarios] == [None, 2]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda stock: 0, {}, "needs name="),
        (lambda stock: 0, {"name": "xsa"}, "uses the name 'xsa' itself"),
        (lambda: 0, {"name": "a"}, "should be a function of the data"),
        (lambda stock, m: 0, {"name": "a"}, "has the parameter m"),
        (lambda stock: 0, {"name": "a", "seconds": 0}, "seconds should be a positive number"),
        ("a", {}, "a name goes in name="),
    ],
)
def test_a_function_that_cannot_serve_is_refused(function, options, message):
    with pytest.raises(InputError, match=message):
        mcfish.estimator(function, **options)


@pytest.mark.parametrize("name", ["sam", "given", "spict", "shortcut", "none"])
def test_a_function_wins_over_a_later_built_in_of_its_name(name, monkeypatch):
    # Where the name is not yet built in, it is made so.
    if name in ("shortcut", "none"):
        monkeypatch.setitem(ASSESSORS, name, ASSESSORS.get(name, ASSESSORS["perfect"]))
    else:
        monkeypatch.setitem(ESTIMATORS, name, ESTIMATORS.get(name, ESTIMATORS["sca"]))

    @mcfish.estimator(name=name)
    def own(stock, level=1.0):
        shape = stock.tables["catch_n"].shape
        return {"n": np.full(shape, level), "f": np.full(shape, 0.3)}

    assert (realised({"assessment": {"method": name, "level": 7}}).estimate.n == 7).all()
    stock = replace(Stock.of(data_of(NOISY), 0), settings={name: {"of_the_built_in": 1}})
    assert (mcfish.assess(stock, name)["n"] == 1).all()


def test_a_store_of_a_function_is_not_extended_by_the_built_in_of_its_name(monkeypatch, tmp_path):
    class Later(AssessmentSettings):
        method: Literal["later"] = "later"

    monkeypatch.setitem(ASSESSORS, "later", type("Own", (Perfect,), {"settings_model": Later}))
    mcfish.estimator(lambda stock: mcfish.assess(stock, "sca"), name="later")
    changes = NOISY | {"assessment": {"method": "later"}}
    mcfish.run(small(changes), tmp_path / "a", replicates=1, progress=False)
    registry._registered.clear()
    with pytest.raises(InputError, match="estimator later"):
        mcfish.run(small(changes), tmp_path / "a", replicates=2, progress=False)
