import numpy as np
import pytest

import mcfish
from mcfish.advice.exploitation import ExploitationPattern
from mcfish.advice.forecast.year import Forecast
from mcfish.core.pooling import mean_of_positive, weighted_mean
from mcfish.core.records import Biology
from tests.studies import NOISY, assert_same_bits, realised, small, truth_of

AGES = {"assessment.fbar_ages": [3, 5]}


def test_the_f_that_takes_a_catch_and_its_cap():
    one, none = np.ones((1, 1)), np.zeros((1, 1))
    pattern = ExploitationPattern(
        one, np.ones(1), Biology(0.2 * one, one, one, one, none, none), False
    )
    year = Forecast(1000 * one, pattern, np.zeros(1))
    f = year.f_to_catch(np.array([0, 500, 2000, np.nan]), max_f=3)
    np.testing.assert_allclose(f, [0, 0.786547, 3, np.nan], rtol=1e-6)
    assert year.catch(f)[2] == pytest.approx(899.285)


def test_zero_weights_are_not_averaged_in():
    weights = np.array([2.0, 0, 4])
    assert mean_of_positive(weights) == weighted_mean(weights, np.zeros(3), 0) == 3


@pytest.mark.parametrize("between", [False, True])
def test_a_forecast_from_the_truth_is_what_then_happens(between):
    advice = realised(AGES | {"advice": {"f": 0.9, "intermediate_year": between}}).from_truth.advice
    year = 2013 + between
    later = {"shape": "step", "from": 0.4, "to": 0.9, "year": year}
    truth = truth_of({"population.years": [2001, year], "fleets.trawl.f": later})
    fleet = truth.fleets["trawl"]
    assert advice.tac == pytest.approx((fleet.catch_n * fleet.catch_wt)[-1].sum())
    assert advice.tac_year_ssb == pytest.approx(truth.ssb[-1])


@pytest.mark.parametrize(
    ("f_pa", "b_lim", "b_pa", "target"),
    [(0.5, 0.4, 0.8, 0.4), (0.3, 0.4, 0.8, 0.3), (0.3, 0.5, 1.5, 0.18), (0.3, 1.1, 2, 0.06)],
)
def test_the_precautionary_rule(f_pa, b_lim, b_pa, target):
    biomass = {"b_lim": b_lim, "b_pa": b_pa}
    points = {name: {"from": "bloss", "times": times} for name, times in biomass.items()}
    changes = {"advice.rule": "precautionary", "reference_points": points | {"f_pa": f_pa}}
    advice = realised(AGES | changes).from_truth.advice
    assert advice.target_f == pytest.approx(target)
    assert advice.effort == pytest.approx(target / 0.4)


def test_effective_effort_is_judged_on_the_control_wherever_that_is_in_the_grid(tmp_path):
    common = NOISY | {"advice.f": 0.3, "control.catch": "full"}
    full, hidden = {"full": {}}, {"hidden": {"fleets.trawl.reported": 0.5}}
    first, second = (
        mcfish.run(small(common | {"grid.catch": levels}), tmp_path / name, progress=False)
        .load()
        .set_xindex("catch")
        for name, levels in (("a", full | hidden), ("b", hidden | full))
    )
    control, faulty = first.sel(catch="full"), first.sel(catch="hidden")
    np.testing.assert_allclose(control["effective_effort_control"], control["advised_effort"])
    np.testing.assert_array_equal(faulty["required_effort_control"], control["advised_effort"])
    # Half the catch gives half the stock, and so half the TAC and less than half the effort.
    np.testing.assert_allclose(faulty["tac_est"], control["tac_est"] / 2, rtol=0.02)
    assert (faulty["effective_effort_control"] < 0.5 * faulty["required_effort_control"]).all()
    for name in ("effective_effort", "effective_effort_control"):
        np.testing.assert_array_equal(second[name].sel(catch="hidden"), faulty[name])


def test_length_ageing_and_advice_keep_their_bits_in_any_block(tmp_path):
    changes = {"reference_points.report": ["fmsy", "bmsy", "fmax"], "replicates": 20}
    for name, size in (("a", None), ("b", 7), ("c", 19)):
        mcfish.run(
            "ageing-error", tmp_path / name, changes=changes, block_size=size, progress=False
        )
    assert_same_bits(tmp_path / "a", tmp_path / "b")
    assert_same_bits(tmp_path / "a", tmp_path / "c")
