import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import mcfish
from mcfish.formats.stock import Stock
from mcfish.numerics.random import Draws
from mcfish.simulation import realise
from mcfish.study.conditioning.stress import stress_study
from tests.studies import NOISY, data_of

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.FitWarning", "ignore::mcfish.InputWarning")


@pytest.fixture(scope="module")
def faults():
    """One realisation of each fault, on a stock of 24 years."""
    stock = Stock.of(data_of(NOISY | {"population.years": [1989, 2012]}), 0)
    study = stress_study(stock, {})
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
    for name, share in {"noisy_ageing": 1, "biased_ageing": 0.9}.items():
        read_as = np.diff(norm.cdf(edges, share * ages, 0.1 * ages))
        close(catch(faults[name])[..., 0], catch(faults["none"])[..., 0] @ read_as)
    for name in faults.keys() - {"rising_m"}:
        np.testing.assert_array_equal(faults[name].true.n, faults["none"].true.n)


def test_a_stress_test_is_extended_and_an_edited_study_is_kept(cli):
    assert cli("init", "--lowestoft", "cod")[0] == 0
    assert cli("init", "--lowestoft", "cod")[0] == 2
    words = ("stress", "cod/index.txt", "-o", "out", "--set", "assessment.qage=6", "--replicates")
    status, out, _ = cli(*words, 4)
    assert (status, len(re.findall(r"^ +\d+ +[a-z_]+  ", out, re.MULTILINE))) == (0, 10)
    assert "hidden_catch" in Path("out/report.html").read_text()
    assert cli(*words, 6)[0] == 0
    study = Path("out/study.toml")
    assert tomllib.loads(study.read_text())["replicates"] == 6
    assert mcfish.open_results("out/results.zarr").sizes["replicate"] == 6

    study.write_text(edited := study.read_text().replace("to = 0.7", "to = 0.5"))
    status, _, error = cli(*words, 6)
    assert (status, "is 0.5 there and 0.7 here" in error, study.read_text()) == (2, True, edited)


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
    study = stress_study(mcfish.read_stock(folder / index, tuning and folder / tuning), {})
    ssb = {}
    for each in study.scenarios:
        fit = realise(each, Draws(1, range(2)))[""].estimate
        ssb[study.grid.labels(each.index)["fault"]] = fit.ssb[-1]
    assert np.isfinite(list(ssb.values())).all()
    assert (ssb["m_assumed_too_low"] < ssb["none"]).all()
    assert (ssb["none"] < ssb["m_assumed_too_high"]).all()
