"""Findings against numbers worked out here. Figures are left out, as drawing them is slow."""

import json
import re

import numpy as np
import pytest

from mcfish.errors import InputError
from mcfish.reporting import bias, classes, loop, ranking
from mcfish.reporting.page import Details, Preformatted, Section, Table
from mcfish.reporting.parts import Part
from mcfish.reporting.study import MAKERS, study_page
from tests.stats import made

GRID = {"gear": ["old"] * 3 + ["new"] * 3, "cv": [0.1, 0.2, 0.3] * 2}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    for module in (bias, classes, loop, ranking):
        monkeypatch.setattr(module, "drawn", lambda *_: ())


def errors_with(shifts, replicates=60, seed=1):
    """Most of the noise is shared between scenarios, as it is in a study."""
    rng = np.random.default_rng(seed)
    own = rng.normal(0, 0.02, (len(shifts), replicates))
    return np.array(shifts)[:, None] + rng.normal(0, 0.1, replicates) + own


def mean_and_se(values):
    values = 100 * values[np.isfinite(values)]
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def figure(values, sign="+", unit="%"):
    mean, se = mean_and_se(values)
    return f"{mean:{sign}.1f}{unit} (±{se:.1f})"


def said(ds):
    page = study_page(ds)
    return " ".join([*page.cautions, *page.findings])


def blocks(page, heading, kind):
    (section,) = (each for each in page.sections if each.heading == heading)
    return [each for each in section.blocks if isinstance(each, kind)]


def test_the_extremes_and_the_factor_that_matters_with_its_paired_error():
    errors = errors_with([0.05, 0.1, 0.15, -0.4, -0.35, -0.3])
    text = said(made.results(errors, factors=GRID))
    assert f"largest in scenario 3 (gear = new, cv = 0.1), at {figure(errors[3])}." in text
    assert f"smallest in scenario 0 (gear = old, cv = 0.1), at {figure(errors[0])}." in text
    assert "matters most for the bias in SSB is gear." in text
    points = {"sign": "", "unit": " percentage points"}
    gear = figure(errors[:3].mean(0) - errors[3:].mean(0), **points)
    cv = figure(errors[[2, 5]].mean(0) - errors[[0, 3]].mean(0), **points)
    new, old = errors[3:].mean(), errors[:3].mean()
    assert f"{new:+.1%} with gear = new to {old:+.1%} with old, a difference of {gear}" in text
    assert f"with 0.3, a difference of {cv}" in text


def test_noise_alone_gives_no_worst_scenario_and_no_factor():
    text = said(made.results(errors_with([0.2] * 6), factors=GRID))
    assert "These replicates cannot rank its size" in text
    assert "no factor clearly changes the bias in SSB" in text
    assert not re.search("largest|matters most|a difference of", text)


def test_a_tie_is_not_ranked():
    text = said(made.results(errors_with([0.1, 0.2, 0.3, 0.3, 0.4, 0.5]), factors=GRID))
    assert "No one factor clearly matters most" in text
    text = said(made.results(errors_with([0.1, 0.5, 0.5])))
    assert re.search(r"largest in scenario [12], .*scenario [12] is too close to tell apart", text)


def test_one_scenario_and_one_replicate():
    errors = errors_with([0.0])
    assert said(made.results(errors)) == (
        f"The bias in SSB is {figure(errors[0])}, within Monte Carlo error of zero."
    )
    text = said(made.results([[0.125], [-0.25]], factors={"m": [1, 2]}))
    assert text.startswith("With one replicate")
    assert "error in SSB is largest in scenario 1 (m = 2), at -25.0%." in text
    assert "±" not in text


def test_each_scenario_is_judged_in_its_own_last_year_and_by_a_size_that_it_has():
    errors = np.stack([errors_with([0.1, 0.2]), errors_with([0.4, 0.9])], axis=-1)
    ds = made.results(errors, quantities=("ssb", "biomass"))
    ds["ssb_est"][1] = np.nan
    text = said(ds.assign_coords(last_year=("scenario", [2019, 2018])))
    assert f"final biomass is largest in scenario 0, at {figure(errors[0, :, 1])}" in text
    assert f"smallest in scenario 1, at {figure(errors[1, :, 0])}" in text


def test_a_few_wild_fits_bring_in_the_median():
    errors = errors_with([0.0, 0.1])
    errors[1, 0] = 500
    assert f"the median error is {100 * np.median(errors[1]):+.1f}%" in said(made.results(errors))


def test_an_unfinished_run_and_many_failures_come_first_with_commands_to_replay():
    errors, status = errors_with([0.1, 0.3, 0.9]), np.ones((3, 60))
    status[2], status[1, 7:19] = 0, 4
    page = study_page(made.results(errors, status), store="-my store; rm.zarr")
    assert "120 of 180 realisations, and there are none for 1 of 3 scenarios" in page.cautions[0]
    assert page.cautions[1].startswith("12 of 120 fits failed, in scenario 1.")
    assert f"largest in scenario 1, at {figure(errors[1, status[1] == 1])}" in page.findings[0]
    assert blocks(page, "Failed fits", Table)[0].rows == [["1", "60", "12", "0", "0"]]
    assert blocks(page, "Failed fits", Preformatted)[0].text == (
        "mcfish replay './-my store; rm.zarr' --scenario 1 --replicate 7 -o replay-1-7"
    )


@pytest.mark.parametrize(("code", "words"), [(0, "no results yet"), (4, "All 8 fits failed.")])
def test_a_store_with_no_estimates_says_why(code, words):
    ds = made.with_advice(made.results(np.zeros((2, 4, 3)), np.full((2, 4), code)))
    page = study_page(made.with_values(made.with_log_se(ds, 0.1), rho_ssb=np.zeros((2, 4))))
    assert words in page.cautions[0]
    assert not page.findings


@pytest.mark.parametrize("control", [None, {"gear": "old"}])
def test_status_and_effort_against_the_truth_or_the_control(control):
    ds = made.results(errors_with([0, 0]), factors={"gear": ["old", "new"]})
    ds = made.with_advice(ds, control)
    for name, count in (("ssb_class", 20), ("f_class", 30)):
        ds[f"{name}_true"][0] = ds[f"{name}_est"][0]
        ds[f"{name}_true"][1, :count] = ds[f"{name}_est"][1, :count]
    right = (lambda name: ds[f"{name}_est"][0]) if control else (lambda name: ds[f"{name}_true"][1])
    wrong = np.any(
        [ds[f"{c}_est"][1].values != right(c).values for c in ("ssb_class", "f_class")], 0
    )
    end = "_control" if control else ""
    effort = (ds[f"effective_effort{end}"] - ds[f"required_effort{end}"]).values[1]
    text = said(ds)
    assert f"{wrong.mean():.1%} (±{100 * wrong.std() / 60**0.5:.1f})" in text
    assert ("unlike the control's" in text) == bool(control)
    assert f"{effort.mean():+.3f} (±{effort.std(ddof=1) / 60**0.5:.3f})" in text


def test_a_closed_loop_leads_with_risk_over_its_own_years_for_each_stock():
    rng = np.random.default_rng(2)
    ssb = rng.uniform(size=(2, 200, 4)) + np.array([0.5, 2])[:, None, None]
    ssb[:, :, 0] = 0.1
    catch = rng.normal(np.array([90, 40])[:, None, None], 5, ssb.shape)
    ds = made.loop(np.zeros(ssb.shape), start=1, ssb_true=ssb, realised_catch=catch)
    ds = made.with_values(ds, b_lim_true=np.ones((2, 200)))
    page = study_page(ds)
    assert page.findings[0].endswith(
        "clearly above the precautionary 5% in 1 of 2 scenarios, "
        "and clearly below it in 1 of 2 scenarios."
    )
    risk = figure((ssb[0, :, 2:] < 1).mean(1), sign="")
    assert f"largest in scenario 0, at {risk}" in page.findings[1]
    assert f"scenario 1, at {figure(catch[1, :, 1:].mean(1) / 100, '', '')}" in page.findings[2]
    safe = ds.assign(b_lim_true=ds["b_lim_true"] / 10)
    findings = study_page(made.of_stocks(cod=safe, ling=ds)).findings
    assert re.match("cod: .*clearly below the precautionary 5% in both", findings[0])
    assert f"ling: {page.findings[1]}" in findings


def test_rho_and_coverage():
    errors = errors_with([0.0, 0.3], replicates=200)
    rho = np.random.default_rng(5).normal(0.2, 0.1, errors.shape)
    ds = made.with_log_se(made.with_values(made.results(errors), rho_ssb=rho), 0.1)
    far = np.abs(errors[1]) > 0.2
    held = np.abs(np.log1p(errors[1])) <= 0.16449
    text = said(ds)
    assert re.search(rf"{(rho[1, far] > 0.2).mean():.1%} \S+ of the {far.sum()} such", text)
    near = np.abs(errors) <= 0.2
    assert f"{max((rho[at, near[at]] > 0.2).mean() for at in (0, 1)):.1%}" in text
    assert "clearly too low in 1 of 2 scenarios. In scenario 1," in text
    assert f"holds the truth {held.mean():.1%}" in text


def test_a_large_grid_shows_its_extremes_and_folds_the_rest():
    a, b = (each.ravel() for each in np.mgrid[:25, :20])
    errors = errors_with(0.1 + a / 10 + b / 1000, replicates=10)
    page = study_page(made.results(errors, factors={"a": a, "b": b}))
    order = np.argsort(-np.abs(errors.mean(1)))
    shown = [int(row[0]) for row in blocks(page, "Bias", Table)[-1].rows]
    assert shown == [*order[:10], *order[-3:]]
    assert len(blocks(page, "Bias", Details)[-1].blocks[0].rows) == 500
    assert "matters most for the bias in SSB is a." in page.findings[1]


def test_a_selection_keeps_its_numbers_and_can_leave_out_the_control():
    errors = errors_with([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    ds = made.with_advice(made.results(errors, factors=GRID))
    ds = ds.assign_attrs(control=json.dumps({"gear": "old"}))
    assert "largest in scenario 5 (gear = new, cv = 0.3)" in said(ds.isel(scenario=[3, 5]))
    assert f"The bias in SSB is {figure(errors[4])}." in said(ds.isel(scenario=4))
    with pytest.raises(InputError, match="empty"):
        study_page(ds.isel(scenario=[]))


def test_a_store_too_large_for_memory_has_the_same_findings(monkeypatch):
    ds = made.results(errors_with([0.05, 0.1, 0.15, -0.4, -0.35, -0.3]), factors=GRID)
    expected = said(ds)
    monkeypatch.setattr("mcfish.reporting.study._MOST_BYTES", 0)
    assert said(ds.chunk(scenario=3, replicate=30)) == expected


def test_a_further_part_takes_its_place_in_the_order(monkeypatch):
    def mine(ds):
        return Part(["Mine."], [Section("Mine", [])])

    monkeypatch.setattr("mcfish.reporting.study.MAKERS", (mine, *MAKERS))
    page = study_page(made.results(errors_with([0.1])))
    assert (page.findings[0], page.sections[0].heading) == ("Mine.", "Mine")


def test_a_ranking_names_every_fault_that_ties_for_the_wrong_status():
    quantities = ("ssb", "fbar", "biomass")
    ds = made.results(errors_with([0, 0.2, 0.3]), None, {"fault": ["none", "a", "b"]}, quantities)
    zeros = np.zeros((3, 60))
    right = dict.fromkeys(("ssb_class_true", "f_class_true", "f_class_est", "rho_ssb"), zeros)
    ds = made.with_values(ds, ssb_class_est=zeros + np.array([[0], [1], [1]]), **right)
    ds = ds.assign_attrs(control=json.dumps({"fault": "none"}))
    findings = " ".join(ranking.ranking_part(ds).findings)
    assert "most often wrong with b and a: in 100.0% of fits" in findings
    assert "In no scenario does Mohn's rho warn in most fits." in findings
    assert "The ranking judges status against the truth" in repr(classes.classes_part(ds))


@pytest.mark.parametrize(("status", "advised"), [(2, True), (3, False)])
def test_more_iterations_are_suggested_only_where_they_could_help(status, advised):
    ds = made.results(errors_with([0.2] * 6), factors=GRID)
    assert ("raise assessment.maxit" in said(ds.assign(status=ds["status"] * status))) == advised
