import numpy as np
import pytest
import xarray as xr

import mcfish
from mcfish import InputError, diagnostics, stats
from mcfish.numerics.random import Draws
from mcfish.simulation import realise
from tests.diagnostics.made import NOISY, STOCK
from tests.studies import realised, small

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning")

ALL = {"assessment.method": "sca", "diagnostics": {"peels": 2, "bootstrap": 20, "profile": True}}


def test_a_study_gives_what_the_functions_give_on_its_data(stock):
    result = realised(STOCK | NOISY | ALL)
    retro = diagnostics.retrospective(stock, "sca", peels=2)
    assert result.diagnosed["rho_fbar"][0] == pytest.approx(retro["rho_fbar"].item(), rel=1e-4)
    level = result.diagnosed["ssb_profile_level"][0]
    limits = diagnostics.profile(stock, "sca", level=level)["limits"]
    assert abs(limits / result.true.ssb[-1, 0] - 1).min() < 1e-4


@pytest.mark.parametrize(("on", "of"), [("catch", "ssb"), ("m", "rho_fbar"), ("weight", "fbar")])
def test_influence_and_bounding_in_a_study_are_those_of_its_data(stock, on, of):
    bounding = {"on": "catchability", "period": [2013, 2015]}
    table = {"peels": 2, "influence": {"on": on, "of": of}, "bounding": bounding}
    found = realised(STOCK | NOISY | ALL | {"diagnostics": table}).diagnosed
    slope = diagnostics.influence(stock, "sca", on=on, of=of, peels=2)["greatest_slope"]
    assert found["greatest_slope"][0] == pytest.approx(slope.item(), rel=1e-3)
    multiplier = diagnostics.bounding(stock, "sca", peels=2, **bounding)["multiplier"]
    assert found["bounding_multiplier"][0] == pytest.approx(multiplier.item(), rel=1e-3)


def test_a_replicate_does_not_depend_on_its_block():
    scenario = small(STOCK | NOISY | ALL).scenario(0)
    many, one = (
        realise(scenario, Draws(3, each))[""].diagnosed for each in (range(5), range(3, 4))
    )
    assert len(many) == 18
    for name, values in many.items():
        assert np.isfinite(values).all() and values[3:4].tobytes() == one[name].tobytes(), name


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"peels": 11}, "diagnostics.peels: xsa cannot fit peel 11"),
        ({"bootstrap": 5}, "diagnostics.bootstrap: should be 0 or at least 20"),
        ({"profile": True}, "diagnostics.profile: xsa has no sum of squares"),
        ({"influence": {"of": "rho_ssb"}}, "diagnostics.peels: should be at least 1"),
        ({"influence": {"on": "weight"}}, "diagnostics.influence.on: xsa has no fixed case"),
        (
            {"peels": 1, "bounding": {"on": "m", "period": [1, 2]}},
            "diagnostics.bounding.period: .* is outside the years of the data",
        ),
        ({"peel": 3}, "did you mean 'peels'"),
    ],
)
def test_what_cannot_work_is_refused_on_loading(table, message):
    with pytest.raises(InputError, match=message):
        small({"diagnostics": table})


def test_detection_by_hand():
    error = [0.5, -0.3, 0.4, 0.1, 0.0, -0.1, 0.1, 0.9, 0.9]
    rho = [0.3, -0.4, 0.1, 0.3, 0.0, 0.1, -0.1, np.nan, 0.9]
    by_year = ("scenario", "replicate", "year")
    ds = xr.Dataset(
        {
            "ssb_est": (by_year, [[[9, 1 + each, 9] for each in error]]),
            "ssb_true": (by_year, np.ones((1, 9, 3))),
            "rho_ssb": (by_year[:2], [rho]),
            "status": (by_year[:2], [[1] * 8 + [4]]),
        },
        {"year": [1, 2, 3], "last_year": ("scenario", [2])},
    )
    found = stats.detection(ds).isel(scenario=0)
    assert (found["n"], found["n_biased"], found["n_failed"]) == (7, 3, 1)
    rates = [found[f"{name}_rate"] for name in ("alarm", "detection", "false_alarm")]
    np.testing.assert_allclose(rates, [3 / 7, 2 / 3, 1 / 4])
    assert found["false_alarm_rate_se"] == pytest.approx((3 / 64) ** 0.5)
    assert stats.detection(ds.sel(year=1))["n_biased"] == 7
    without_ages = ds.assign(
        biomass_est=ds["ssb_est"], biomass_true=ds["ssb_true"], ssb_est=ds["ssb_est"] * np.nan
    )
    xr.testing.assert_equal(stats.detection(without_ages), stats.detection(ds))
    with pytest.raises(InputError, match="threshold should be"):
        stats.detection(ds, threshold=-1)


def test_intervals_cover_near_their_level_when_the_model_is_right(tmp_path):
    changes = {"diagnostics.bootstrap": 59, "grid.exclude": [{"method": "xsa"}, {"method": "ica"}]}
    ds = mcfish.run(
        "interval-coverage", tmp_path / "a.zarr", replicates=60, changes=changes, progress=False
    ).load()
    ways = ("percentile", "bias_corrected")
    kinds = [f"{errors}_{way}" for errors in ("residual", "parametric") for way in ways]
    for interval in (*kinds, "profile"):
        for level in (0.5, 0.9):
            found = stats.coverage(ds, "ssb", level, interval=interval)
            assert found["n"] == 60
            assert abs(found["interval_coverage"] - level) < 3 * (level * (1 - level) / 60) ** 0.5
