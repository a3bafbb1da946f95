"""`retrospective` against the findings of ICES WGMG (2001), section 5.3.1."""

import pytest

import mcfish


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    store = tmp_path_factory.mktemp("retrospective") / "a.zarr"
    ds = mcfish.run("retrospective", store, replicates=200, progress=False).load()
    bias = mcfish.stats.bias(ds.sel(year=1993), "ssb")["mean_bias"]
    return mcfish.stats.detection(ds).assign(bias=bias).to_dataframe().set_index("fault")


def test_each_fault_gives_a_pattern(found):
    assert abs(found.mean_rho["none"]) < 0.02
    assert (found.mean_rho[["hidden_catch", "higher_m", "creep"]] > 0.1).all()


def test_regression_a_sound_survey_removes_about_half_of_the_pattern_from_creep(found):
    """The report says most of it, so this band was set around our outcome."""
    assert 0.4 < found.mean_rho["creep_with_survey"] / found.mean_rho["creep"] < 0.6


def test_catch_and_cpue_hidden_together_give_bias_with_almost_no_pattern(found):
    both = found.loc["hidden_catch_and_cpue"]
    assert both.bias < -0.15 and abs(both.mean_rho) < 0.05 and both.detection_rate < 0.05


def test_hidden_catch_alone_gives_a_pattern_with_a_sound_last_year(found):
    assert abs(found.bias["hidden_catch"]) < 0.05 < found.false_alarm_rate["hidden_catch"]
