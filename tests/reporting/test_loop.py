"""What a summary and a report say of a closed loop, and over which years."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binomtest, false_discovery_control

import mcfish
from mcfish import stats
from mcfish.cli.summary import print_summary
from mcfish.errors import InputError
from mcfish.reporting import bias, classes, loop
from mcfish.reporting.failures import cautions
from mcfish.reporting.page import Table
from mcfish.reporting.study import study_page
from mcfish.stats.contrasts import sides_of
from mcfish.stats.summaries import summarise_loop
from tests.reporting.reading import Parsed
from tests.stats import made
from tests.studies import NOISY, small


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    for module in (bias, classes, loop):
        monkeypatch.setattr(module, "drawn", lambda *_: ())


def rules(below, catches, error=0.0, replicates=40, years=22):
    """For each rule, how many replicates are below the limit in the last year, and its catch."""
    shape = len(below), replicates, years
    ssb = np.full(shape, 2.0)
    ssb[:, :, :2] = 0.5
    ssb[:, :, -1] -= 1.5 * (np.arange(replicates) < np.array(below)[:, None])
    catch = np.array(catches)[:, None, None] + made.noise(*shape)
    series = {"ssb_true": ssb, "ssb_est": ssb * (1 + error), "realised_catch": catch}
    ds = made.loop(np.zeros(shape), start=1, **series)
    return made.with_values(ds, b_lim_true=np.ones(shape[:2]))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    changes = NOISY | {"replicates": 8, "assessment.method": "perfect", "loop.first_year": 2008}
    changes["reference_points"] = {"b_lim": 2000, "b_pa": 3000, "f_pa": 0.4}
    changes["advice"] = {"rule": "hockey_stick", "f": 0.3, "trigger": 10}
    changes["grid.early"] = {"set": "population.f_before_spawning", "values": [0, 0.5]}
    changes["grid.target"] = {"set": "advice.f", "values": [0.1, 0.8]}
    path = tmp_path_factory.mktemp("loop") / "loop.zarr"
    mcfish.run(small(changes), path, progress=False)
    return path


def test_risk_starts_in_the_first_year_whose_ssb_differs_between_rules(store):
    ds = mcfish.open_results(store).compute()
    ssb = stats.unstack(ds["ssb_true"])
    differs = (ssb.sel(target=0.1) != ssb.sel(target=0.8)).any("replicate").idxmax("year")
    assert differs.values.tolist() == [2009, 2008]
    first = [2009, 2009, 2008, 2008]
    for part in (ds, ds.sel(year=slice(2008, None))):
        assert_array_equal(stats.risk(part)["from_year"][:, 0], first)
    assert (stats.risk(ds.sel(year=slice(2010, None)))["from_year"] == 2010).all()
    assert stats.risk(ds.isel(scenario=3))["from_year"] == 2008
    assert_array_equal(stats.risk(stats.unstack(ds))["from_year"].values.ravel(), first)
    rows = summarise_loop(ds).table
    assert (rows["first_year"].tolist(), rows["ssb_first_year"].tolist()) == ([2008] * 4, first)
    own = ds["ssb_true"][0].sel(year=slice(2009, None))
    assert_allclose(
        rows.loc[0, ["risk1", "median_ssb"]].tolist(), [(own < 2000).mean(), own.median()]
    )


def test_report_takes_periods(store, tmp_path):
    mcfish.report(store, tmp_path / "a.html", periods={"short": (2008, 2009), "long": (2011, 2012)})
    text = Parsed(tmp_path / "a.html").text
    assert "Risk and yield, short\nOver 2008 to 2009." in text
    assert "long: In its worst year" in text
    with pytest.raises(InputError, match="the years are 2001 to 2012"):
        mcfish.report(store, tmp_path / "b.html", periods={"late": (2010, 2020)})
    with pytest.raises(InputError, match=r"no \[loop\]"):
        study_page(made.results(made.noise(1, 2, 3)), periods={"a": (2018, 2019)})


@pytest.mark.parametrize("count", [0, 1, 8, 40])
def test_the_limits_of_risk_3_are_exact(count):
    found = stats.risk(rules([count], [1]))
    test = binomtest(count, 40)
    expected = test.proportion_ci(1 - 0.1 / 20).low, test.proportion_ci(0.9).high
    assert_allclose([found["risk3_lower"].item(), found["risk3_upper"].item()], expected, atol=1e-9)


def test_a_large_grid_does_not_hide_a_high_risk_nor_praise_its_catch(capsys):
    ds = rules([8] * 44 + [17, 3, 2, 0], [100] * 44 + [300, 200, 90, 80], error=-0.2)
    page = study_page(ds)
    verdict, _, catch, seen, *_ = page.findings
    best = next(each for each in page.sections[0].blocks if isinstance(each, Table))
    assert [row[0] for row in best.rows] == ["46", "47"]
    assert "clearly above the precautionary 5% in 45 of 48 scenarios" in verdict
    assert "at or below it, though perhaps by chance, in 2 of 48" in verdict
    assert "no risk can be shown to be below 5%: that takes at least 59" in verdict
    assert "Among the 2 scenarios with a risk 3 of 5% or less" in catch
    assert "largest in scenario 46, at 90" in catch
    assert "assessed SSB is -20.0%. It is over 5% too low in all 48 scenarios" in seen
    print_summary(ds)
    assert "Risks and SSB are from 2020" in " ".join(capsys.readouterr().out.split())


def test_no_catch_is_singled_out_where_no_rule_is_precautionary():
    text = " ".join(study_page(rules([17, 9], [300, 200])).findings)
    assert "No scenario has a risk 3 of 5% or less" in text
    assert "300" not in text


def test_verdicts_on_coverage_are_benjamini_and_hochbergs():
    hits = np.array([30] * 30 + [31, 32, 36, 40] * 4)
    sides = (binomtest(each, 40, 0.9, alternative="less").pvalue for each in hits)
    clear = false_discovery_control(np.minimum(2 * np.array(list(sides)), 1)) < 0.05
    assert_array_equal(sides_of(0.9, hits / 40, np.full(hits.size, 40)) == -1, clear)
    assert clear[:30].all()


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("fallback", 1, "had no advice"),
        ("fit_status", 4, "fits failed"),
        ("fit_status", 2, "fits stopped at the iteration limit"),
    ],
)
def test_trouble_in_the_early_years_of_one_rule_comes_first(name, value, words, capsys):
    ds = rules([0] * 30, [1] * 30)
    assert not cautions(ds)
    ds[name][7, :, 2:8] = value
    (caution,) = study_page(ds).cautions
    assert words in caution and "in scenario 7" in caution
    print_summary(ds)
    assert capsys.readouterr().out.startswith("A study\n\nCaution: 240 of")
    print_summary(ds, "json")
    assert json.loads(capsys.readouterr().out)["cautions"] == [caution]
    print_summary(ds, "csv")
    assert capsys.readouterr().err == f"caution: {caution}\n"
    assert cautions(made.of_stocks(cod=rules([0] * 30, [1] * 30), ling=ds)) == [f"ling: {caution}"]


def test_an_unknown_ssb_is_not_silently_safe_and_a_closure_is_counted():
    ds = rules([0], [1])
    ds["ssb_true"][0, :3, 10:] = np.nan
    ds["advised_catch"][0, :, 15:] = 0
    assert "3 of 40 replicates have no true SSB" in study_page(ds).cautions[0]
    assert_allclose(stats.performance(ds)["share_closed"], 1 / 3)
