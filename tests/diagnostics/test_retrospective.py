from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mcfish import FitWarning, InputError, assess, diagnostics, read_stock
from mcfish.diagnostics.peels import mohns_rho
from mcfish.formats import write_lowestoft
from tests.assessment.stocks import random_data
from tests.diagnostics.made import SETTINGS, stock_of
from tests.reference.test_lowestoft_vpa import SETTINGS as ROCKALL

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning")

EXACT = {"qage": 4, "shk_n": False, "shk_f": False, "tspower": 0, "maxit": 5000, "vpa": True}


def rho(full, *last_values):
    peels = [[*full[: len(full) - k - 1], value] for k, value in enumerate(last_values, start=1)]
    return mohns_rho([np.array(each, float)[:, None] for each in (full, *peels)]).item()


def test_rho_is_that_of_ices_advice():
    hake, peels = [0.82, 0.80, 0.67, 0.74, 0.63, 0.6], [0.52, 0.63, 0.51, 0.54, 0.60]
    assert rho(hake, *peels) == pytest.approx(-0.2310700953, abs=1e-10)
    assert rho(hake, *peels[:3]) == pytest.approx(-0.1873525978, abs=1e-10)
    assert rho([80, 100, 7], 110, 96) == pytest.approx(0.15)
    assert rho([80, 100, 7], np.nan, 96) == pytest.approx(0.2)


def test_the_2005_peel_of_rockall_haddock_is_the_fortran_one(reference):
    folder = reference / "files" / "published" / "xsa_rockall_haddock"
    stock = read_stock(folder / "had6b.IDX", tuning="HAD6B.TUN")
    found = diagnostics.retrospective(stock, peels=12, **ROCKALL).sel(peel=12, year=slice(2005))
    table = pd.read_csv(folder / "expected_retro_2005.csv", index_col=["year", "age"]).to_xarray()
    printed = table.sel(year=found["year"])
    np.testing.assert_allclose(found["fbar"], printed["F"][:, 1:5].mean("age"), 0, 0.001)
    np.testing.assert_allclose(found["recruits"], printed["N"].sel(age=1), 0.001, 0.5)


@pytest.mark.parametrize("method", SETTINGS)
def test_each_peel_is_the_fit_to_those_years_with_the_same_settings(stock, method):
    settings = SETTINGS[method] | {"m": 0.3, "plus_group": 6, "fbar_ages": (2, 3)}
    found = diagnostics.retrospective(stock, method, peels=2, **settings)
    fits = [assess(stock, method, years=(2001, 2015 - k), **settings) for k in range(3)]
    for k, fit in enumerate(fits):
        for name in ("ssb", "fbar", "recruits", "residuals"):
            np.testing.assert_array_equal(found[name].sel(peel=k, year=fit["year"]), fit[name])
    assert found["ssb"].sel(peel=2, year=[2014, 2015]).isnull().all()
    ratios = [fits[k]["ssb"][-1] / fits[0]["ssb"][-1 - k] for k in (1, 2)]
    assert found["rho_ssb"] == pytest.approx(np.mean(ratios) - 1)


@pytest.mark.parametrize(("year", "changed"), [(2019, [True, False]), (2018, [True, True])])
def test_an_index_keeps_its_lead_on_the_catch(tmp_path, year, changed):
    write_lowestoft(random_data(1), tmp_path, "Invented")
    stock = read_stock(tmp_path / "index.txt")
    index = stock.indices["trawlers"].copy()
    index.loc[year] *= 2
    other = replace(stock, indices=stock.indices | {"trawlers": index})
    a, b = (diagnostics.retrospective(each, "ica", peels=1)["ssb"] for each in (stock, other))
    assert (abs(a - b) > 0).any("year").values.tolist() == changed


def test_unconverged_peels_are_named(stock):
    with pytest.warns(FitWarning) as caught:
        diagnostics.retrospective(stock, peels=2, maxit=2)
    assert "peel(s) 1, 2 stopped at the iteration limit" in str(caught[-1].message)


def step(before, after):
    return {"shape": "step", "year": 2010, "from": before, "to": after}


@pytest.mark.parametrize("method", ["xsa", "sca"])
@pytest.mark.parametrize(
    ("on", "fault", "planted"),
    [
        ("catch", {"fleets.trawl.reported": step(1, 0.8)}, 1.25),
        ("m", {"population.m": step(0.2, 0.35)}, 1.75),
        ("catchability", {"surveys.spring.q": step(1, 1.3)}, 1.3),
    ],
)
def test_bounding_recovers_a_planted_fault(tmp_path, method, on, fault, planted):
    stock, settings = stock_of(tmp_path, fault), EXACT if method == "xsa" else SETTINGS[method]
    found = diagnostics.bounding(stock, method, on=on, period=(2010, 2015), peels=4, **settings)
    assert found["multiplier"] == pytest.approx(planted, rel=1e-3)
    assert found["revision_rms"] < 1e-3 < abs(found["rho"].sel(trial=1, method="nearest"))


def test_a_pattern_that_no_multiplier_removes(tmp_path):
    stock = stock_of(tmp_path, {"surveys.spring.q": step(1, 2)})
    with pytest.warns(FitWarning, match="no multiplier from 0.1 to 10 on catch in 2001"):
        found = diagnostics.bounding(stock, on="catch", period=(2001, 2001), **SETTINGS["xsa"])
    assert found["multiplier"].isnull()


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("retrospective", {"peels": 15}, "peels: should be a whole number from 1 to 14"),
        ("retrospective", {"peels": 14}, "peels: xsa cannot fit peel 14"),
        ("bounding", {"on": "cach", "period": (2010, 2015)}, "on: .*did you mean 'catch'"),
        ("bounding", {"on": "m", "period": (1990, 2015)}, "period: 1990-2015 is outside"),
        ("bounding", {"on": "m", "period": 2015}, "period: should be two whole numbers"),
        ("bounding", {"on": "catchability", "period": (2010, 2015), "only": ["x"]}, "only: "),
        ("bootstrap", {"samples": 5}, "samples: should be a whole number from 20"),
        ("bootstrap", {"level": 90}, "level: should be above 0 and below 1"),
        ("bootstrap", {"errors": "wild"}, "errors: cannot be"),
        ("profile", {}, "method: xsa has no sum of squares"),
        ("influence", {"on": "weight"}, "on: xsa has no fixed case weights"),
        ("influence", {"year": 1999}, "year: should be in 2001-2015"),
        ("influence", {"of": lambda fit: fit["ssb"]}, "of: should give a DataArray"),
    ],
)
def test_bad_arguments_are_named(stock, function, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(diagnostics, function)(stock, "xsa", **arguments, **SETTINGS["xsa"])


def test_the_command_prints_and_writes_what_the_functions_give(stock, cli, tmp_path):
    options = "--retro 3 --bootstrap 40 --profile fbar --influence m:rho_ssb --bounding m:2010-2015"
    status, out, _ = cli("assess", "index.txt", "--method", "sca", "-o", "out", *options.split())
    assert status == 0
    retro = diagnostics.retrospective(stock, "sca", peels=3)
    assert f"ssb      {retro['rho_ssb'].item():+.4f}" in out

    def read(name):
        return pd.read_csv(tmp_path / "out" / f"{name}.csv")

    assert list(read("retro")) == ["peel", "year", "ssb", "fbar", "recruits"]
    assert len(read("retro")) == 15 + 14 + 13 + 12
    written = read("retro").set_index(["peel", "year"]).to_xarray()
    xr.testing.assert_allclose(written["ssb"], retro["ssb"])
    limits = diagnostics.bootstrap(stock, "sca", samples=40)["ssb_limits"]
    np.testing.assert_allclose(read("bootstrap")[["lower", "upper"]][:15], limits[0])
    lower = diagnostics.profile(stock, "sca", of="fbar")["limits"][0].item()
    assert f"limits of fbar in 2015: {lower:.4g} to" in out
    slope = diagnostics.influence(stock, "sca", on="m", of="rho_ssb", peels=3)["slope"]
    np.testing.assert_allclose(read("influence")["slope"], slope.values.ravel())
    assert list(read("bounding")) == ["trial", "rho"]
    status, _, err = cli("assess", "index.txt", "--bounding", "m")
    assert (status, "--bounding: should be like catch:2005-2012" in err) == (2, True)
