"""Plots of studies, against numbers worked out with NumPy."""

import dataclasses
import itertools

import matplotlib
import numpy as np
import pytest
from matplotlib.font_manager import FontProperties, fontManager
from numpy.testing import assert_allclose

from mcfish import InputError, plot
from tests.plot.looking import assert_legible, band, bars, legend, line, panels, words
from tests.stats.made import loop, noise, of_stocks, results, with_advice, with_values

pytestmark = pytest.mark.filterwarnings("error")
Z = 1.959964
GRID = {"reporting": ["full"] * 3 + ["hidden"] * 3, "cv": [0.5, 0.1, 0.3] * 2}
ERRORS = noise(6, 30, 3) + 0.05 * np.arange(6)[:, None, None]
OF_ERRORS = [plot.trajectories, plot.bias, plot.heat_map, plot.convergence]
RANKED = ("ssb", "fbar", "biomass")


def percent(errors):
    """The mean over the last axis, and its standard error."""
    return 100 * errors.mean(-1), 100 * errors.std(-1, ddof=1) / errors.shape[-1] ** 0.5


def crossed(**factors):
    rows = list(itertools.product(*factors.values()))
    return {name: [row[at] for row in rows] for at, name in enumerate(factors)}


def test_trajectories_are_medians_and_bands_of_the_fits_that_count():
    status = np.ones((2, 30))
    status[1, :4], status[1, 4:6] = 4, 0
    ds = results(ERRORS[:2], status, {"cv": [0.1, 0.3]})
    panel = panels(plot.trajectories(ds.chunk(replicate=10)))[1]
    for label, side, drawn in (("Truth", "true", 0), ("Estimate", "est", 2)):
        low, median, high = np.quantile(ds[f"ssb_{side}"][1, 6:], [0.05, 0.5, 0.95], axis=0)
        assert_allclose(line(panel, label), np.c_[2018:2021, median])
        assert_allclose(band(panel.collections[drawn], 2019), (low[1], high[1]))
    assert panel.get_title("left") == "#1 cv = 0.3\nn = 24, 4 failed"
    assert panel.figure.axes[0].get_ylabel() == "SSB (t)"
    assert panel.get_ylim()[1] > np.quantile(ds["ssb_est"][1, 6:], 0.95, axis=0).max()


def test_a_loop_that_skips_years_shows_its_lone_estimates():
    panel = plot.trajectories(loop(ERRORS[:1], fit_status=[1, 0, 1])).axes[0]
    assert np.isnan(line(panel, "Estimate")[:, 1]).tolist() == [False, True, False]
    assert panel.lines[1].get_markevery() == [True, False, True]


def test_bias_has_a_row_for_each_scenario_in_its_own_last_year():
    ds = results(ERRORS, factors=GRID).assign_coords(last_year=("scenario", [2019] + [2020] * 5))
    figure = plot.bias(ds)
    mean, se = percent(np.r_[ERRORS[:1, :, 1], ERRORS[1:, :, 2]])
    ends = bars(figure.axes[0].containers[0])[..., 0]
    assert_allclose(ends, np.c_[mean - Z * se, mean + Z * se], atol=1e-5)
    assert figure.axes[0].get_yticklabels()[4].get_text() == "#4 reporting = hidden, cv = 0.1"
    assert "in the last assessed year" in words(figure)


def test_bias_by_a_factor_has_a_series_for_each_level_of_the_others():
    figure = plot.bias(results(ERRORS, factors=GRID), by="cv", year=2018)
    assert legend(figure) == ["reporting = full", "reporting = hidden"]
    drawn = figure.axes[0].containers[1].lines[0].get_xydata()
    assert_allclose(drawn, np.c_[[0.1, 0.3, 0.5], percent(ERRORS[[4, 5, 3], :, 0])[0]])


def test_hundreds_of_scenarios_are_averaged_or_thinned():
    errors = noise(300, 4, 1)
    ds = results(errors, factors=crossed(a=range(10), b=list("uvw"), c=np.arange(10) / 10))
    mean, se = (each.reshape(10, 3, 10) for each in percent(errors[..., 0]))
    by_factor = panels(plot.bias(ds))
    assert_allclose(by_factor[0].containers[0].lines[0].get_xydata()[:, 1], mean.mean((1, 2)))
    half = np.diff(bars(by_factor[1].containers[0])[..., 0])[:, 0] / 2
    assert_allclose(half, Z * se.mean((0, 2)), rtol=1e-6)
    # The bar is a bound on the error of the mean, whatever the scenarios' correlation.
    assert (half > Z * percent(errors.reshape(10, 3, 10, 4).mean((0, 2)))[1]).all()
    assert_allclose(plot.heat_map(ds).axes[0].collections[0].get_array(), mean.mean(1).T)
    figure = plot.trajectories(ds)
    assert len(figure.axes) == 12 and "12 of 300 scenarios" in words(figure)
    assert figure.axes[-1].get_title("left").startswith("#299 a = 9")


def test_a_heat_map_is_centred_on_zero_and_leaves_gaps_empty():
    panel = plot.heat_map(results(ERRORS, factors=GRID).isel(scenario=slice(5))).axes[0]
    mean, se = percent(ERRORS[..., -1])
    mesh = panel.collections[0]
    assert_allclose(mesh.get_array().filled(-1), [mean[[1, 2, 0]], [mean[4], -1, mean[3]]])
    assert mesh.norm(0) == 0.5 and (panel.get_xlabel(), panel.get_ylabel()) == ("cv", "reporting")
    assert panel.texts[0].get_text() == f"{mean[1]:+.1f}\n({se[1]:.1f})"


@pytest.mark.parametrize("control", [None, 1])
def test_confusion_counts_each_pair_of_classes(control):
    ds = with_advice(results(ERRORS[:2]))
    panel = panels(plot.confusion(ds, "f_class", control=control))[0]
    rows = ds["f_class_true"][0] if control is None else ds["f_class_est"][1]
    counts = np.histogram2d(rows, ds["f_class_est"][0], [range(5)] * 2)[0]
    assert_allclose(panel.collections[0].get_array(), counts / 0.3)
    assert f"{100 - np.trace(counts) / 0.3:.1f}% wrong" in panel.get_title("left")


def test_kobe_divides_each_replicate_by_its_own_points():
    names = [f"{point}_{side}" for point in ("b_pa", "f_pa") for side in ("true", "est")]
    points = dict(zip(names, 1 + noise(4, 1, 30), strict=True))
    ds = with_values(results(ERRORS[:1], quantities=("ssb", "fbar")), **points)
    panel = plot.kobe(ds).axes[0]
    for at, (label, side) in enumerate((("Truth", "true"), ("Estimate", "est"))):
        x = ds[f"ssb_{side}"].values[0] / points[f"b_pa_{side}"].T
        y = ds[f"fbar_{side}"].values[0] / points[f"f_pa_{side}"].T
        assert_allclose(line(panel, label), np.median([x, y], axis=1).T)
        assert_allclose(bars(panel.containers[at])[0, :, 0], np.quantile(x[:, -1], [0.25, 0.75]))


def test_kobe_takes_a_production_model_s_own_ratios():
    ds = results(ERRORS[:3], [[1] * 30, [1] * 30, [4] * 30], quantities=("b_bmsy", "f_fmsy"))
    for side in ("true", "est"):
        ds[f"b_bmsy_{side}"][1] = np.nan
    panel, failed = plot.kobe(ds).axes
    assert failed.get_title("left") == "Scenario 2\nn = 0, 30 failed" and failed.texts
    assert_allclose(line(panel, "Estimate")[:, 0], np.median(ds["b_bmsy_est"][0], axis=0))
    assert panel.get_xlabel() == "B / BMSY"


def test_risk_and_yield_by_stock_over_a_period():
    catch = 5 + noise(2, 30, 3)
    north, south = (loop(ERRORS[:2], realised_catch=catch * times) for times in (1, 2))
    ds = of_stocks(north=north, south=south)
    panel = plot.risk_yield(ds, (2019, 2020), limit={"north": 1, "south": 3}).axes[1]
    risk = (south["ssb_true"].values[1, :, 1:] < 3).mean(0).max()
    expected = [[2 * catch[1, :, 1:].mean(), 100 * risk]]
    assert_allclose(panel.containers[1].lines[0].get_xydata(), expected)
    assert panel.get_title("left") == "south"
    alone = plot.risk_yield(south, (2019, 2020), limit=3).axes[0]
    assert_allclose(alone.containers[1].lines[0].get_xydata(), expected)


def test_convergence_is_a_running_mean_across_blocks(monkeypatch):
    monkeypatch.setattr("mcfish.plot.errors._AT_A_TIME", 7)
    status = np.ones((1, 30))
    status[0, :8], status[0, 20] = 4, 0
    panel = plot.convergence(results(ERRORS[:1], status), year=2019).axes[0]
    used = ERRORS[0, status[0] == 1, 1]
    n = np.arange(1, 22)
    assert_allclose(panel.lines[0].get_xydata(), np.c_[n, 100 * used.cumsum() / n])
    mean, se = percent(used[:15])
    assert_allclose(band(panel.collections[0], 15), (mean - Z * se, mean + Z * se), rtol=1e-6)


def test_stocks_keep_their_own_numbers():
    ds = of_stocks(b=results(ERRORS, factors=GRID), a=results(-ERRORS, factors=GRID))
    mean = percent(ERRORS[..., -1])[0]
    figure = plot.bias(ds.transpose("stock", ...))
    assert legend(figure) == ["b", "a"]
    assert_allclose(figure.axes[0].containers[1].lines[0].get_xydata()[:, 0], -mean)


def test_a_selection_may_drop_dimensions():
    one = results(ERRORS, factors=GRID).isel(scenario=4, replicate=2)
    assert_allclose(line(plot.trajectories(one).axes[0], "Estimate")[:, 1], one["ssb_est"])
    figure = plot.bias(one.sel(year=2019))
    assert_allclose(
        figure.axes[0].containers[0].lines[0].get_xydata(), [[100 * ERRORS[4, 2, 1], 0]]
    )
    assert "no Monte Carlo error" in words(figure) and "#4 reporting = hidden" in words(figure)


@pytest.mark.parametrize("draw", OF_ERRORS)
@pytest.mark.parametrize(("status", "message"), [(0, "no replicate has run"), (4, "no fit has")])
def test_with_no_estimates_there_is_no_plot(draw, status, message):
    with pytest.raises(InputError, match=message):
        draw(results(ERRORS, np.full((6, 30), status), GRID))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda ds: plot.bias(ds, "sbb"), "did you mean 'ssb'"),
        (lambda ds: plot.bias(ds, by="reportng"), "did you mean 'reporting'"),
        (lambda ds: plot.bias(results(ERRORS), by="cv"), r"no \[grid\]"),
        (lambda ds: plot.bias(ds, year=1900), "no year 1900"),
        (lambda ds: plot.bias(ds.isel(scenario=[])), "has no scenario"),
        (lambda ds: plot.bias(results(noise(1, 2, 2, 2))), r"ds.sel\(age=1\)"),
        (lambda ds: plot.bias("out.zarr"), "open_results"),
        (lambda ds: plot.heat_map(ds.isel(scenario=[0, 1])), "two factors that vary"),
        (lambda ds: plot.heat_map(ds, x="cv", y="cv"), "different factors"),
        (lambda ds: plot.trajectories(ds.sel(year=2020)), "series of years"),
        (lambda ds: plot.convergence(ds.isel(replicate=0)), "two replicates"),
        (lambda ds: plot.convergence(ds, year=1900), "no year 1900"),
        (plot.confusion, "reference_points"),
        (plot.kobe, "reference_points"),
        (plot.risk_yield, r"\[loop\]"),
    ],
)
def test_what_cannot_be_plotted_is_refused(draw, message):
    with pytest.raises(InputError, match=message):
        draw(results(ERRORS, factors=GRID))


@pytest.mark.parametrize("draw", [*OF_ERRORS, lambda ds: plot.bias(ds, by="_$a$")])
def test_awkward_names_stay_plain_and_in_view(draw, monkeypatch):
    long = r"$\bad{ <script> Сельдь " + "W" * 60 + " and so on" * 30
    factors = crossed(**{"_$a$": [f"{long} 1", f"{long} 2"], long: ["$1\n$2", "x"]})
    status = np.ones((4, 30))
    status[1] = 4
    figure = draw(results(ERRORS[:4], status, factors, title=long))
    assert_legible(figure, monkeypatch)
    assert r"$\bad{ <script> Сельдь" in words(figure)


def test_a_figure_shows_in_a_notebook_without_pyplot_or_new_settings():
    # Reading the settings in the usual way would choose a backend.
    before = dict(dict.items(matplotlib.rcParams))
    figure = plot.bias(results(noise(1, 3)))
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.canvas.manager is None and dict(dict.items(matplotlib.rcParams)) == before


def test_a_fallback_font_without_bold_is_not_complained_of(caplog, monkeypatch):
    """The command line silences logging, but a script would show this with its first figure."""
    own = next(font for font in fontManager.ttflist if font.name == "DejaVu Sans")
    light = dataclasses.replace(own, name="Droid Sans Fallback", weight=300)
    monkeypatch.setattr(fontManager, "ttflist", [light])
    fontManager.findfont(FontProperties(family=light.name, weight="bold", size=3.21))
    assert not caplog.records


def runaway():
    return results(ERRORS + np.array([5000, 0, 0, 0, 0, 0])[:, None, None], None, GRID)


def test_a_runaway_scenario_does_not_flatten_the_trajectories_of_the_rest():
    wild, *rest = (panel.get_ylim()[1] for panel in panels(plot.trajectories(runaway())))
    assert len(set(rest)) == 1 and rest[0] < 200 and wild > 5000


def test_a_runaway_scenario_does_not_flatten_the_other_kobe_plots():
    ds = results(ERRORS[:3], quantities=("b_bmsy", "f_fmsy"))
    ds["b_bmsy_est"][1] *= 5000
    figure = plot.kobe(ds)
    first, wild, last = (panel.get_xlim()[1] for panel in figure.axes)
    assert first == last < 200 and wild > 5000 and "their own scales" in words(figure)


@pytest.mark.parametrize("by", [None, "cv", "reporting"])
def test_a_runaway_bias_puts_the_axis_on_a_log_scale(by, monkeypatch):
    figure = plot.bias(runaway(), by=by)
    panel = panels(figure)[0]
    assert (panel.get_yscale() if by == "cv" else panel.get_xscale()) == "symlog"
    assert "logarithmic" in words(figure)
    assert "logarithmic" not in words(plot.bias(results(ERRORS, None, GRID), by=by))
    assert_legible(figure, monkeypatch)


def test_a_ranking_has_no_panel_for_a_measure_that_the_control_lacks():
    ds = with_advice(results(ERRORS[:3], None, {"fault": list("abc")}, RANKED), {"fault": "a"})
    assert "wrong status" in words(plot.ranking(ds))
    ds["ssb_class_est"][0] = ds["f_class_est"][0] = np.nan
    assert "wrong status" not in words(plot.ranking(ds))


def test_a_ranking_says_why_a_panel_has_no_bars():
    ds = with_advice(results(ERRORS[:3], None, {"fault": list("abc")}, RANKED), {"fault": "a"})
    assert "Zero in every" not in words(plot.ranking(ds))
    assert "Zero in every" in words(plot.ranking(with_values(ds, rho_ssb=np.zeros((3, 30)))))
