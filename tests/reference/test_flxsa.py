"""XSA against FLXSA 2.6.6.9001 on four stocks, with five sets of settings each."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.selection import select
from mcfish.core.records import Status
from mcfish.formats import read_stock
from mcfish.numerics.lanes import WIDTH
from mcfish.plugins.registry import parse_assessment

COMMON = ["default", "default_tight", "no_shrinkage", "power"]
CASES = [
    *((stock, case) for stock in ("cod4", "her4", "ple4", "ple7a") for case in COMMON),
    *((stock, "no_taper_vpa_low_qage") for stock in ("cod4", "her4", "ple4")),
    ("ple7a", "flat_10yr_vpa_low_qage"),
]
# In the second pack of replicates, and not at its start.
POSITION = WIDTH + 2


def among_perturbed_copies(data):
    """A block as a study would pass it, in which one replicate is the real stock."""
    noise = np.random.default_rng(0).lognormal(0, 0.1, (*data.catch_n.shape[:2], WIDTH + 5))
    noise[..., POSITION] = 1
    return replace(data, catch_n=data.catch_n * noise)


@pytest.mark.parametrize(("stock", "case"), CASES)
def test_numbers_f_and_survivors_match(reference, stock, case):
    folder = reference / "xsa" / "cases" / stock
    recorded = json.loads((folder / case / "settings.json").read_text())
    settings = parse_assessment({k.replace(".", "_"): v for k, v in recorded["settings"].items()})
    data = among_perturbed_copies(read_stock(folder / "input" / "index.txt").to_data())

    fit = ESTIMATORS["xsa"].fit(select(data, settings), settings, False)

    # FLXSA's oldest survivors are those of the last true age, without the plus group's.
    results = {"stock_n": fit.n, "harvest": fit.f, "survivors": fit.survivors[None, :-1]}
    for name, values in results.items():
        expected = pd.read_csv(folder / case / f"{name}.csv", index_col="year").to_numpy()
        np.testing.assert_allclose(values[..., POSITION], expected, 1e-8, 1e-12, err_msg=name)
    ending = Status.CONVERGED if recorded["converged"] else Status.ITERATION_LIMIT
    assert fit.status[POSITION] == ending
    # At a tolerance of 1e-22, rounding decides the last few steps.
    slack = 0 if case == "default" else 3
    assert abs(fit.iterations[POSITION] - recorded["iterations"]) <= slack
