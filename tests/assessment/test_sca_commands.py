"""`sca` from the command line."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from mcfish.formats import write_lowestoft
from tests.assessment.stocks import fit, noisy_catch, random_data


@pytest.fixture
def data():
    data = noisy_catch(random_data(1), 0.1)
    data.catch_n[8] = np.nan
    return data


@pytest.fixture
def stock(data, tmp_path):
    write_lowestoft(data, tmp_path / "stock", "Invented")
    return tmp_path / "stock" / "index.txt"


def test_assess_fits_a_stock_with_a_missing_year_that_xsa_refuses(cli, data, stock):
    status, out, err = cli("assess", stock, "--method", "sca", "--set", "qage=5", "-o", "out")
    assert status == 0 and "SCA, years 2001-2018, ages 1-8+: converged" in out
    assert "missing catches are left out of the fit, in 2009 (all ages)" in err
    table, expected = pd.read_csv("out/summary.csv"), fit(data, method="sca", qage=5)
    np.testing.assert_allclose(table["ssb"], expected.ssb[:, 0], rtol=1e-4)
    np.testing.assert_allclose(table["ssb_log_se"], expected.log_se["ssb"][:, 0], rtol=1e-4)
    status, _, err = cli("assess", stock, "--method", "xsa")
    assert status == 2 and "XSA needs a full table" in err


def test_a_second_process_compiles_nothing(data, stock):
    fit(data, method="sca")
    script = (
        "import sys, mcfish\n"
        "from mcfish.assessment.sca.search import fit_packs\n"
        "for form in 'double_gaussian', 'logistic', 'free':\n"
        "    mcfish.assess(sys.argv[1], 'sca', selectivity=form, tol=0, catch_weight=2)\n"
        "print(len(fit_packs.signatures), len(fit_packs.stats.cache_misses))"
    )
    done = subprocess.run([sys.executable, "-c", script, stock], capture_output=True, text=True)
    assert done.stdout.split() == ["1", "0"], done.stderr
