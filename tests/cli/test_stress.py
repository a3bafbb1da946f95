import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import mcfish
from mcfish.formats.stock import Stock
from mcfish.numerics.random import Draws
from mcfish.reporting.stress import stress_part
from mcfish.simulation import realise
from mcfish.stats.stress import Stress
from mcfish.study.conditioning.stress import stress_study
from mcfish.study.load import load_experiment
from mcfish.study.spelling import for_a_study
from tests.planted import SIMPLE_POINTS, planted, verdicts
from tests.reporting.reading import Parsed
from tests.studies import NOISY, data_of

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.FitWarning", "ignore::mcfish.InputWarning")


@pytest.fixture(scope="module")
def faults():
    """One realisation of each fault, on a stock of 24 years."""
    stock = Stock.of(data_of(NOISY | {"population.years": [1989, 2012]}), 0)
    study = stress_study(stock, SIMPLE_POINTS)
    return {
        study.grid.labels(each.index)["fault"]: realise(each, Draws(1, range(1)))[""]
        for each in study.scenarios
    }


def over_control(faults, name, pick):
    return (pick(faults[name]) / pick(faults["none"]))[..., 0]


def test_each_fault_does_what_the_manual_says(faults):
    def catch(result):
        return result.data.catch_n

    def index(result):
        return result.data.indices[0].values

    def assumed_m(result):
        return result.data.biology.m

    recent = np.maximum(np.arange(24) - 13, 0)
    close = np.testing.assert_allclose
    close(over_control(faults, "hidden_catch", catch)[:, 2], np.where(recent, 0.7, 1))
    close(over_control(faults, "unrecorded_discards", catch)[5], [0.5, 0.5, 1, 1, 1, 1])
    close(over_control(faults, "m_assumed_too_low", assumed_m), 0.7)
    close(over_control(faults, "m_assumed_too_high", assumed_m), 1.3)
    close(over_control(faults, "rising_m", assumed_m), 1)
    close(faults["rising_m"].true.biology.m[:, 0, 0], 0.2 + 0.01 * recent)
    surveyed = len(faults["none"].data.indices[0].years)
    close(over_control(faults, "catchability_creep", index)[:, 2], 1.03 ** recent[-surveyed:])
    n = faults["none"].true.n[-surveyed:, 2, 0]
    close(over_control(faults, "hyperstability", index)[:, 2], n**-0.3)
    assert np.log(over_control(faults, "noisier_surveys", index)).std() == pytest.approx(0.3, 0.3)
    ages, edges = np.arange(1, 7)[:, None], [-np.inf, 1.5, 2.5, 3.5, 4.5, 5.5, np.inf]
    younger = 0.8 * np.eye(6) + 0.2 * np.eye(6, k=-1)
    younger[0, 0] = 1
    noisy = np.diff(norm.cdf(edges, ages, 0.1 * ages))
    for name, read_as in {"noisy_ageing": noisy, "biased_ageing": younger}.items():
        close(catch(faults[name])[..., 0], catch(faults["none"])[..., 0] @ read_as)
    close(over_control(faults, "late_hidden_catch_50", catch)[:, 2], np.where(recent > 5, 0.5, 1))
    close(over_control(faults, "m_assumed_too_high_100", assumed_m), 2)
    for name in (name for name in faults if not name.startswith("rising_m")):
        np.testing.assert_array_equal(faults[name].true.n, faults["none"].true.n)


def test_a_stress_test_is_extended_and_an_edited_study_is_kept(cli):
    assert cli("init", "--lowestoft", "cod")[0] == 0
    assert cli("init", "--lowestoft", "cod")[0] == 2
    words = (
        "stress",
        "cod/index.txt",
        "-o",
        "out",
        "--usual-sizes",
        "--set",
        "qage=6",
        "--replicates",
    )
    status, out, _ = cli(*words, 4)
    assert (status, len(re.findall(r"^[A-Za-z -]+  \d+%  ", out, re.MULTILINE))) == (0, 11)
    text = Parsed("out/report.html").text
    assert "Unreported catch" in text and not re.search("[a-z]_[a-z]", text.split("The study")[0])
    assert all("what 'mcfish points' finds" in " ".join(said.split()) for said in (out, text))
    assert cli(*words, 6)[0] == 0
    study = Path("out/study.toml")
    assert tomllib.loads(study.read_text())["replicates"] == 6
    assert mcfish.open_results("out/results.zarr").sizes["replicate"] == 6

    study.write_text(edited := study.read_text().replace("to = 0.7", "to = 0.5"))
    status, _, error = cli(*words, 6)
    assert (status, "is 0.5 there and 0.7 here" in error, study.read_text()) == (2, True, edited)


def test_the_points_are_simulated_about_a_blim_that_is_given():
    stock = Stock.of(data_of(NOISY | {"population.years": [1989, 2012]}), 0)
    b_lim = round(0.5 * mcfish.assess(stock, maxit=5000)["ssb"].min().item())
    document = stress_study(stock, {"reference_points.b_lim": b_lim}, True).document
    points = mcfish.reference_points(stock, options={"b_lim": b_lim}, maxit=5000)
    used = document["reference_points"] | document["advice"]
    for key, name in {
        "b_lim": "b_lim",
        "f_pa": "f_pa",
        "f": "fmsy",
        "trigger": "msy_btrigger",
    }.items():
        assert used[key] == pytest.approx(points[name].item(), rel=1e-3)
    assert "b_lim" not in document["stress"]["simulated_points"]


FILES = {
    "haddock_rockall": ("had6b.IDX", "HAD6B.TUN"),
    "cod_faroe": (".", None),
    "cod_north_sea": ("Cod347_ext.idx", "Cod347_2012_ext.tun"),
    "haddock_northeast_arctic": (".", None),
    "hake_southern": ("indexhs.low", "tun06.low"),
    "herring_western_baltic": ("index.dat", "Tun.txt"),
    "mackerel_northeast_atlantic": (".", None),
    "plaice_western_channel": ("PLE7EIND_C.DAT", "PLE7ETU_full.dat"),
}


@pytest.mark.parametrize("name", FILES)
def test_on_real_stocks_a_higher_assumed_m_gives_a_higher_ssb(reference, name):
    """As the catch equation demands of a VPA."""
    folder, (index, tuning) = reference / "files" / "lowestoft" / name, FILES[name]
    study = stress_study(
        mcfish.read_stock(folder / index, tuning and folder / tuning),
        {"assessment.maxit": 30} | SIMPLE_POINTS,
        True,
    )
    ssb = {}
    for each in study.scenarios:
        fit = realise(each, Draws(1, range(2)))[""].estimate
        ssb[study.grid.labels(each.index)["fault"]] = fit.ssb[-1]
    assert np.isfinite(list(ssb.values())).all()
    assert (ssb["m_assumed_too_low"] < ssb["none"]).all()
    assert (ssb["none"] < ssb["m_assumed_too_high"]).all()


@pytest.mark.parametrize(("fault", "size"), [("late_hidden_catch", 55), ("rising_m", 150)])
def test_a_planted_fault_is_kept_and_one_that_makes_no_pattern_is_not(fault, size, tmp_path):
    found = verdicts(fault, 0, tmp_path, replicates=48, others=["m_assumed_too_low"])
    own = found.sel(fault=fault)
    assert 0 < own["explains_from"] < size < own["explains_to"]
    assert found["explains_rho"].sel(fault="m_assumed_too_low") == 0


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Two faults at all their sizes, and one level that has been edited."""
    document = stress_study(
        planted("hyperstability", 0), {"assessment.qage": 6} | SIMPLE_POINTS
    ).document
    kept = ("none", "m_assumed_too_high", "catchability_creep")
    levels = {name: own for name, own in document["grid"]["fault"].items() if name.startswith(kept)}
    levels["hidden_catch"] = {"fleets.catch.reported": 0.5}
    study = document | {"grid": {"fault": levels}, "replicates": 40, "output": {"by_age": False}}
    return mcfish.run(study, tmp_path_factory.mktemp("stress") / "a.zarr", progress=False).load()


def test_a_fault_of_the_critical_size_moves_the_advice_by_a_fifth(results):
    found, document = mcfish.stats.fault_sizes(results), json.loads(results.attrs["study"])
    m, creep = found["critical_size"].sel(fault=["m_assumed_too_high", "catchability_creep"]).values
    drift = {"shape": "drift", "year": 2010, "rate": creep / 100}

    def advice(changes):
        study = load_experiment(document, {"grid": False, "control": False} | changes)
        return realise(study.scenario(0), Draws(1, range(40)))[""].from_estimate.advice.tac

    for changes in ({"assessment.m.by_year": 1 + m / 100}, {"surveys.*.q.by_year": drift}):
        assert np.median(advice(changes) / advice({})) == pytest.approx(1.2, abs=0.015)
    assert found["direction"].values.tolist() == [1, 1, -1]


def test_what_was_edited_is_not_described_as_it_was(results):
    def text(ds):
        return " ".join(stress_part(Stress.of(ds)).findings)

    rho = mcfish.diagnostics.retrospective(planted("hyperstability", 0), qage=6, maxit=5000)
    assert f"over 5 peels is {rho['rho_ssb'].item():+.2f}".replace("+0.00", "0.00") in text(results)
    assert "hidden catch (your own)" in text(results) and "not reported" not in text(results)
    edited = results.assign_attrs(study=results.attrs["study"].replace('"qage": 6', '"qage": 5'))
    assert "There is no Mohn's rho of the real data" in text(edited)
    assert "takes 39 simulations or more" in text(results.isel(replicate=slice(38)))
    assert Stress.of(results.isel(scenario=slice(1, None))) is None


def test_fits_converge_unless_the_user_limits_them(tmp_path):
    stock = Stock.of(data_of(NOISY), 0)

    def maxit(**given):
        mcfish.write_assessment(stock, tmp_path, **given)
        changes = for_a_study(mcfish.read_settings(tmp_path))
        found = stress_study(stock, changes | SIMPLE_POINTS, True).document["assessment"]
        assert (
            found
            == stress_study(stock, for_a_study(given) | SIMPLE_POINTS, True).document["assessment"]
        )
        return found["maxit"]

    assert (maxit(qage=4), maxit(qage=4, maxit=30)) == (5000, 30)


def test_a_setting_of_the_method_needs_no_table():
    own = ["qage", "m.by_year", "fleets.spring.ages", "method"]
    others = ["seed", "fleets.catch.sigma", "reference_points.b_lim", "populaton.m", "assessment.x"]
    assert [*for_a_study(dict.fromkeys(own, 1))] == [f"assessment.{key}" for key in own]
    assert [*for_a_study(dict.fromkeys(others, 1))] == others
    assert for_a_study({"fleets": [1]}) == {"assessment.fleets": [1]}
