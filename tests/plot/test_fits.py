"""Plots of real fits, from Datasets laid out as the public functions give them."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from mcfish import InputError, plot
from mcfish.formats import write_lowestoft
from tests.assessment.stocks import random_data
from tests.docs.pages import TOP, blocks
from tests.plot.looking import assert_legible, band, legend, panels, words
from tests.stats.made import noise, results

pytestmark = pytest.mark.filterwarnings("error")
YEARS = np.arange(2001, 2007)
SERIES = ("recruits", "biomass", "ssb", "fbar")
FLEET = r"$\bad{ <b>" + "long " * 40


@pytest.fixture
def fit():
    variables = {
        name: ("year", (at + 1) * (2 + noise(6, seed=at))) for at, name in enumerate(SERIES)
    }
    residuals = noise(2, 6, 3)
    residuals[1] = np.nan
    variables |= {
        "status": 2,
        "iterations": 9,
        "ssb_log_se": ("year", [0.2] * 5 + [np.inf]),
        "residuals": (("fleet", "year", "age"), residuals),
        "next_year_residuals": (("fleet", "age"), [[0.9, np.nan, np.nan], [np.nan] * 3]),
        "ssb_residuals": (("fleet", "year"), [[np.nan] * 6, noise(6)]),
    }
    coords = {"year": YEARS, "age": [2, 3, 4], "fleet": [FLEET, "eggs"]}
    return xr.Dataset(variables, coords, {"stock": FLEET, "method": "ica", "fbar_ages": [2, 3]})


def test_intervals_are_lognormal_unless_there_is_a_bootstrap(fit):
    figure = plot.assessment(fit, level=0.95)
    ssb = figure.axes[2]
    assert_allclose(ssb.lines[0].get_xydata(), np.c_[YEARS, fit["ssb"]])
    expected = fit["ssb"].values[1] * np.exp(np.array([-0.2, 0.2]) * 1.959964)
    assert_allclose(band(ssb.collections[0], 2002), expected, rtol=1e-6)
    assert not figure.axes[0].collections and "This fit is not converged" in words(figure)
    limits = np.arange(24.0).reshape(2, 6, 2)
    coords = {"interval": ["bias_corrected", "percentile"], "year": YEARS}
    variables = {"ssb_limits": (("interval", "year", "limit"), limits)}
    figure = plot.assessment(fit, xr.Dataset(variables, coords, {"level": 0.8}))
    assert band(figure.axes[2].collections[0], 2002) == (14, 15)
    assert legend(figure)[1] == "80% interval, from a percentile bootstrap"


def test_a_bubble_s_area_is_its_residual_and_its_fill_the_sign(fit, monkeypatch):
    figure = plot.residuals(fit)
    by_age, eggs = figure.axes
    filled, hollow = by_age.collections
    drawn = np.zeros((7, 3))
    for sign, marks in ((1, filled), (-1, hollow)):
        years, rows = marks.get_offsets().astype(int).T
        drawn[years - 2001, rows] = sign * marks.get_sizes()
    key = figure.legends[0].legend_handles[-1].get_markersize() ** 2 / float(legend(figure)[-1])
    assert_allclose(drawn / key, np.r_[fit["residuals"][0], [[0.9, 0, 0]]])
    assert len(filled.get_facecolor()) and not len(hollow.get_facecolor())
    assert [label.get_text() for label in by_age.get_yticklabels()] == ["2", "3", "4"]
    assert_allclose(np.array(eggs.collections[0].get_segments())[:, 1], np.c_[YEARS, noise(6)])
    assert_legible(figure, monkeypatch)


def test_influence_without_ages_is_drawn_as_stems():
    result = xr.Dataset(
        {"slope": ("year", noise(6))}, {"year": YEARS}, {"on": "m", "of": "rho_ssb"}
    )
    figure = plot.influence(result)
    assert_allclose(np.array(figure.axes[0].collections[0].get_segments())[:, 1, 1], noise(6))
    assert "Influence of M on the rho of SSB" in words(figure)


def test_peels_are_drawn_with_their_departures_from_the_full_fit():
    ssb = np.array([[10, 20, 40, 50], [10, 22, 30, np.nan], [np.nan] * 4])
    variables = {"ssb": (("peel", "year"), ssb), "rho_ssb": -0.25, "status": ("peel", [1, 1, 4])}
    figure = plot.retrospective(xr.Dataset(variables, {"peel": [0, 1, 2], "year": YEARS[:4]}))
    series, departures = figure.axes
    assert_allclose(series.lines[1].get_ydata(), ssb[1])
    assert_allclose(departures.lines[1].get_ydata(), [0, 10, -25, np.nan])
    assert departures.lines[1].get_markevery() == [2]
    assert departures.get_title("left") == "Mohn's rho = -0.250"
    assert legend(figure) == ["Full fit", "Peel 1", "Peel 2 (failed)"]


def test_contours_of_risk_lie_where_the_risk_is():
    multipliers = np.array([1.0, 0.0, 2.0])
    risk = np.tile(0.2 * multipliers[:, None], 6)
    coords = {"multiplier": multipliers, "year": YEARS}
    forecast = xr.Dataset({"ssb_risk": (("multiplier", "year"), risk)}, coords)
    lines = panels(plot.medium_term(forecast))[0].collections[1]
    assert list(lines.levels) == [5, 10, 25]
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        assert_allclose(path.vertices[:, 1], level / 20)
    assert_allclose(
        plot.medium_term(forecast.isel(multiplier=[0])).axes[0].lines[0].get_ydata(), 20
    )
    assert "The chance is 0.0% throughout" in words(plot.medium_term(0 * forecast))


@pytest.mark.parametrize(
    ("draw", "source"),
    [
        (plot.assessment, "mcfish.assess"),
        (plot.residuals, "mcfish.assess"),
        (plot.retrospective, "diagnostics.retrospective"),
        (plot.influence, "diagnostics.influence"),
        (plot.medium_term, "mcfish.forecast"),
    ],
)
def test_another_kind_of_result_is_refused(draw, source):
    for wrong in (results(noise(1, 2, 2)), "index.txt"):
        with pytest.raises(InputError, match=f"the Dataset that {source} gives"):
            draw(wrong)


@pytest.mark.filterwarnings("default")
def test_the_manual_s_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    factors = {"reporting": ["full", "full", "hidden", "hidden"], "cv": [0.1, 0.3] * 2}
    ds = results(noise(4, 3, 2), factors=factors, quantities=("ssb", "fbar"))
    monkeypatch.setattr("mcfish.store.results.open_results", lambda store: ds)
    write_lowestoft(random_data(1), tmp_path, "Invented")
    exec("\n".join(blocks(TOP / "docs" / "plots.md", "python")), {})
    assert (tmp_path / "bias.pdf").read_bytes().startswith(b"%PDF")
    assert "Medium-term risk: Invented (XSA)" in (tmp_path / "risk.svg").read_text()
