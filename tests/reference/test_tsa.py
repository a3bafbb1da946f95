"""TSA on real stocks, against SAM and against the later TSA that working groups use."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish.core.records import Biology, Data, Index, Status
from tests.assessment.stocks import fit

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning")
SURVEYS = {
    "NSQ1": (range(1983, 2019), range(1, 6), 0.125),
    "NSQ3": (range(1991, 2018), range(6), 0.625),
}


def haddock(folder):
    """The data, and the case's settings as far as the models agree."""

    def table(name):
        return pd.read_csv(folder / "input" / f"{name}.csv", index_col="year").astype(float)

    def cells(name, **more):
        return [
            {"years": [year, year], "ages": [age, age], "times": float(times), **more}
            for year, row in table(f"{name}_cv_multiplier").iterrows()
            for age, times in enumerate(row)
        ]

    def array(name):
        return table(name).loc[:2017].to_numpy()[..., None]

    indices = []
    for name, (years, ages, timing) in SURVEYS.items():
        values = table(f"survey_{name}").loc[list(years)].to_numpy()[:, ages, None]
        indices.append(Index(name, years, ages, (timing, timing), values))
    weight, discards = array("stock_weights"), array("discards_numbers")
    m, maturity = array("natural_mortality"), array("maturity")
    biology = Biology(m, weight, weight, maturity, 0 * m, 0 * m)
    catch = array("landings_numbers") + discards
    data = Data(range(1972, 2018), range(9), True, catch, biology, tuple(indices))
    return replace(data, discards_n=discards), {
        "method": "tsa",
        "fbar_ages": [2, 4],
        "flat_age": 7,
        "discard_ages": [1, 5],
        "h": [{"ages": [0, 1], "times": 2}],
        "large_year_classes": [1974, 1979, 1999],
        "landings_cv_multiplier": cells("landings"),
        "discards_cv_multiplier": cells("discards"),
        "survey_cv_multiplier": [
            c for name in SURVEYS for c in cells(f"survey_{name}", fleet=name)
        ],
    }


def test_default_settings_lie_within_sams_limits_on_cod(reference):
    folder = reference / "tsa" / "nscod_sam"
    ours = mcfish.assess(folder / "input", "tsa", fbar_ages=(2, 4))
    sam = pd.read_csv(folder / "unscaled_summary.csv", index_col="year").loc[ours["year"].values]
    assert ours["status"] == Status.CONVERGED
    for name in ("ssb", "fbar"):
        inside = ours[name].to_series().between(sam[f"{name}_lo"], sam[f"{name}_hi"])
        assert inside.mean() >= 0.8, name


def test_haddock_ssb_lies_within_two_of_the_stored_standard_errors(reference):
    folder = reference / "tsa" / "haddock_tsa_2018"
    data, settings = haddock(folder)
    ours = fit(data, **settings)
    stored = pd.read_csv(folder / "expected_summary.csv", index_col="year").loc[:2017]
    assert ours.status == Status.CONVERGED
    assert (abs(ours.ssb[:, 0] - stored["ssb"]) <= 2 * stored["ssb_se"]).mean() >= 0.8


def test_turbot_is_fitted_through_the_gap_that_xsa_refuses(reference):
    stock = mcfish.read_stock(reference / "files/lowestoft/turbot_north_sea/index.txt")
    with pytest.raises(mcfish.InputError, match="XSA needs a full table"):
        mcfish.assess(stock, "xsa")
    ours, gap = mcfish.assess(stock, "tsa"), stock.tables["catch_n"].isnull().all("age")
    assert gap.sum() == 10 and ours["status"] == Status.CONVERGED
    assert np.isfinite(ours["n"]).all() and np.isfinite(ours["f_log_se"]).all()
    assert ours["fbar_log_se"][gap].mean() > ours["fbar_log_se"][~gap].mean()


@pytest.mark.parametrize("name", ["cod4", "her4", "ple4", "ple7a"])
def test_default_settings_converge_on_other_stocks(reference, name):
    ours = mcfish.assess(reference / "xsa" / "cases" / name / "input" / "index.txt", "tsa")
    assert ours["status"] == Status.CONVERGED and (ours["ssb_log_se"] < 0.5).all()


def test_herring_is_found_again_after_the_plain_filter_loses_it(reference):
    """The stock collapsed before any survey began."""
    stock = mcfish.read_stock(reference / "xsa" / "cases" / "her4" / "input" / "index.txt")
    xsa = mcfish.assess(stock, "xsa", maxit=200)["ssb"]
    assert (mcfish.assess(stock, "tsa", linearise="filter")["ssb"] / xsa).max() > 100
    with pytest.warns(mcfish.errors.InputWarning, match="lost track of the stock"):
        ours = mcfish.assess(stock, "tsa")
    assert ours["relinearised"] == 1 and abs(np.log(ours["ssb"] / xsa)).max() < np.log(2)
