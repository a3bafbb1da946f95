"""A truth that is zero, or crosses it, has no relative error."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mcfish import plot, stats
from mcfish.cli.summary import print_summary
from mcfish.reporting import bias
from mcfish.reporting.ranking import ranking_table
from mcfish.reporting.study import study_page
from mcfish.stats.summaries import headlines, summarise
from tests.stats.made import EVERY_STATISTIC, results, with_log_se

pytestmark = pytest.mark.filterwarnings("error")


def with_truth(true, est, **options):
    ds = results(np.zeros(np.shape(true)), **options)
    return ds.assign(ssb_true=ds["ssb_true"].copy(data=true), ssb_est=ds["ssb_est"].copy(data=est))


@pytest.fixture
def crossing():
    """The truth of the last scenario alone crosses zero. Every estimate is 0.1 too high."""
    true = np.random.default_rng(1).normal(1, np.array([0.1, 0.1, 1])[:, None, None], (3, 50, 1))
    ds = with_truth(true, true + 0.1, factors={"noise": ["a", "b", "c"]})
    return with_log_se(ds, 0.1).assign_attrs(control=json.dumps({"noise": "a"}))


def expected(ds):
    return 0.1 / abs(ds["ssb_true"].values).mean(axis=(1, 2))


@pytest.mark.parametrize("name", EVERY_STATISTIC)
def test_no_statistic_of_relative_errors_where_the_truth_crosses_zero(crossing, name):
    found = EVERY_STATISTIC[name](crossing.chunk(replicate=20)).compute()
    first = found[next(iter(found.data_vars))]
    assert first[1].notnull().all() and first[2].isnull().all()
    assert found["n_negative_truth"][2] == (crossing["ssb_true"][2] < 0).sum()


def test_nor_of_ratios_over_years_or_against_such_a_control(crossing):
    assert np.isnan(stats.median_ratio(crossing, "ssb")["median_ratio"][2])
    series = stats.series_error(crossing, "ssb")
    assert np.isnan(series["mean_mare"][2]) and series["median_bias"][2] > 0
    assert stats.difference(crossing, "ssb", 2)["mean_difference"].isnull().all()


def test_a_truth_of_zero_is_counted_and_the_scaled_bias_keeps_it():
    ds = with_truth([[0.0, 1, 3]], [[1.0, 1, 3]])
    found = stats.bias(ds, "ssb")
    assert [found[each].item() for each in ("mean_bias", "n", "n_zero_truth")] == [0, 2, 1]
    row = summarise(ds).table.iloc[0]
    assert_allclose([row["scaled_bias"], row["mean_error"], row["n_scaled"]], [1 / 4, 1 / 3, 3])


def test_the_standard_error_of_a_scaled_bias_is_its_spread_between_studies():
    rng = np.random.default_rng(2)
    true = rng.normal(1, 1, (2000, 100))
    found = stats.scaled_bias(with_truth(true, 1.5 * true + rng.normal(0, 0.1, true.shape)), "ssb")
    assert_allclose(found["scaled_bias_se"].mean(), found["scaled_bias"].std(), rtol=0.05)


def test_summary_report_plots_ranking_and_precision_show_the_scaled_bias(
    crossing, capsys, monkeypatch
):
    figure, note = f"{100 * expected(crossing)[2]:+.1f}", "true SSB is zero or less"
    se = stats.scaled_bias(crossing, "ssb")["scaled_bias_se"].values.ravel()
    print_summary(crossing)
    text = " ".join(capsys.readouterr().out.split())
    assert "SSB 2018, scaled" in text and figure in text and note in text
    ranked = stats.ranking(crossing)
    assert_allclose(ranked["ssb_bias"], expected(crossing))
    assert_allclose(ranked["ssb_bias_se"], se)
    assert note in ranking_table(crossing, ranked).caption
    assert_allclose([each.se for each in headlines(crossing)], se)
    for draw in (plot.bias, plot.convergence):
        texts = draw(crossing).findobj(lambda each: hasattr(each, "get_text"))
        assert note in " ".join(" ".join(each.get_text().split()) for each in texts)
    monkeypatch.setattr(bias, "drawn", lambda *_: ())
    page = study_page(crossing.isel(scenario=[2]))
    assert page.findings[0].startswith(f"The scaled bias in final SSB is {figure}%")
    assert note in repr(page.sections[0])
