"""The search for a harvest rule, against the whole grid, and the command that sets one up."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import mcfish
from mcfish.stats import rule_table

STOCK = Path(__file__).parents[1] / "peers" / "stock"
STUDY = {
    "replicates": 500,
    "population": {
        "years": [2001, 2022],
        "ages": [1, 4],
        "m": 0.3,
        "weight": [0.3, 1, 2, 3],
        "maturity": [0, 0.5, 1, 1],
        "recruitment": {"model": "beverton_holt", "alpha": 1e5, "beta": 2e4, "sigma": 0.5},
    },
    "fleets": {"trawl": {"f": 0.3, "selectivity": [0.3, 1, 1, 1]}},
    "assessment": {"method": "shortcut"},
    "reference_points": {"b_lim": 7e4, "f_pa": 0.3},
    "advice": {"rule": "hockey_stick", "f": 0.2, "trigger": 1e5},
    "loop": {"first_year": 2011},
    "output": {"by_age": False},
    "grid": {
        "f": {"set": "advice.f", "values": [n / 20 for n in range(2, 14)]},
        "trigger": {"set": "advice.trigger", "values": [80_000, 160_000]},
    },
    "search": {"across": "trigger", "period": [2017, 2022]},
}


def test_a_search_finds_the_catch_of_the_whole_grid_and_resumes(tmp_path):
    searched = mcfish.run(STUDY, tmp_path / "a", progress=False)
    table, status = rule_table(searched), mcfish.status(tmp_path / "a")
    assert (status["state"], status["damage"]) == ("searched", [])
    assert status["done"] < 0.6 * status["total"]

    whole = {key: value for key, value in STUDY.items() if key != "search"}
    late = mcfish.run(whole, tmp_path / "b", progress=False).sel(year=slice(2017, None)).load()
    risk = (late["ssb_true"] < 7e4).mean("replicate").max("year")
    catch = late["realised_catch"].median(["replicate", "year"])
    assert 0 < (risk <= 0.05).sum() < risk.size
    (at,) = np.flatnonzero(table["best"])
    assert table["risk3"].values.flat[at] == risk[at] <= 0.05
    assert table["catch"].values.flat[at] == catch[at] >= 0.99 * catch.where(risk <= 0.05).max()

    mcfish.run(STUDY, tmp_path / "a", progress=False)
    assert mcfish.status(tmp_path / "a")["done"] == status["done"]


@pytest.mark.parametrize("required", [{}, {"world": ["base"]}])
def test_a_rule_must_be_safe_in_the_required_operating_models(tmp_path, required):
    worlds = {"base": {}, "poor": {"population.recruitment.alpha": 5e4}}
    grid = {"f": {"set": "advice.f", "values": [0.1, 0.35]}, "world": worlds}
    search = {"period": [2017, 2022], "required": required}
    study = STUDY | {"grid": grid, "search": search, "replicates": 125}
    results = mcfish.run(study, tmp_path / "a", progress=False)
    risk = mcfish.stats.risk(results, {"late": (2017, 2022)})["risk3"].values.reshape(2, 2)
    assert risk[1, 0] <= 0.05 < risk[1, 1]
    assert rule_table(results)["best"].values.tolist() == [not required, bool(required)]
    page = mcfish.report(results, tmp_path / "report.html").read_text()
    assert ("With world = poor, which was not required" in page) == bool(required)


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"along": "ff"}, "search.along: should be a factor"),
        ({"required": {"trigger": [1]}}, "search.required.trigger: is no other factor"),
        ({"period": [2005, 2022]}, "search.period: .* outside the years of the loop"),
    ],
)
def test_a_wrong_search_is_refused(search, message):
    with pytest.raises(mcfish.InputError, match=message):
        mcfish.load_study(STUDY | {"search": STUDY["search"] | search})


def test_the_command_goes_from_files_to_a_report_with_sam_in_the_loop(cli):
    words = "--method", "sam", "--set", "fbar_ages=[3,5]", "--set", "conditioning.future_years=6"
    rules = "--f", "0.1,1.5", "--trigger", "30000", "--set", "reference_points.b_lim=30000"
    status, printed, _ = cli("mse", STOCK, *words, *rules, "--replicates", 16, "-o", "out")
    assert status == 0 and "The best precautionary rule has f = 0.1 and" in printed
    assert "Fans of SSB" in Path("out/report.html").read_text()
    assert mcfish.open_results("out/results.zarr")["fit_status"].sel(year=2028).min() == 1
    assert cli("mse", STOCK, "--trigger", "30,000", "-o", "other")[0] == 2


@pytest.mark.filterwarnings("ignore::mcfish.InputWarning")
def test_another_programs_estimates_and_a_blim_in_the_wrong_unit(cli):
    shutil.copytree(STOCK, "stock")
    Path("stock/model.cfg").write_text("$fbarRange\n3 5\n")
    fit = mcfish.assess("stock", "sam")
    for name in "nf":
        fit[name].to_pandas().to_csv(f"stock/{name}.csv")
    np.testing.assert_allclose(mcfish.assess("stock", "given")["fbar"], fit["fbar"][:-1])
    rules = "--f", "0.2", "--trigger", "50", "--set", "reference_points.b_lim=30", "--replicates", 4
    status, printed, _ = cli("mse", "stock", "--truth", "given", "--shortcut", *rules, "-o", "out")
    printed = " ".join(printed.split())
    assert status == 0 and "Check its unit" in printed and "real stock's given fit" in printed
