"""Users' own harvest rules, against the built-in ones."""

import numpy as np
import pytest

import mcfish
from mcfish.core.records import Status
from tests.studies import NOISY, realised

LOOP = NOISY | {"population.years": [2001, 2018], "loop.first_year": 2013}


def test_a_hockey_stick_written_by_hand_gives_the_built_in_one():
    @mcfish.harvest_rule
    def ramp(situation, f, trigger):
        f = situation.point(f)
        return {"f": f * min(situation.ssb(f) / trigger, 1)}

    rule = LOOP | {"advice.f": "f01", "advice.trigger": 4000, "advice.max_increase": 0.1}
    ours, theirs = (realised(rule | {"advice.rule": name}, 5) for name in ("hockey_stick", "ramp"))
    np.testing.assert_allclose(theirs.by_year["advised_catch"], ours.by_year["advised_catch"])


def test_a_rule_sees_only_its_own_past_and_can_set_a_catch():
    seen = []

    @mcfish.harvest_rule
    def by_index(situation):
        index = situation.stock.indices["spring"]
        seen.append((situation.year, int(index.year[-1]), int(situation.fit.year[-1])))
        assert situation.catch(situation.current_f) > 0
        return {"catch": (situation.last_tac or 0) / 2 + float(index[-1, 2])}

    result = realised(LOOP | {"advice.rule": "by_index", "loop.lag": 1}, 2)
    assert set(seen) == {(year, year - 1, year - 1) for year in range(2013, 2019)}
    tac, index = result.by_year["advised_catch"][12:], result.data.indices[0].values[11:-1, 2]
    np.testing.assert_allclose(tac, np.vstack([[0, 0], tac[:-1]]) / 2 + index)


def test_an_exception_in_a_loop_fails_that_fit_and_the_last_tac_stands():
    @mcfish.harvest_rule
    def stumbles(situation):
        return {"catch": situation.year - 1700 + 0 / (situation.year - 2015)}

    result = realised(LOOP | {"advice.rule": "stumbles", "loop.lag": 1})
    by_year = {name: values[12:, 0].tolist() for name, values in result.by_year.items()}
    assert by_year["advised_catch"] == [313, 314, 314, 316, 317, 318]
    assert by_year["fallback"] == [0, 0, 1, 0, 0, 0]
    failed = [False, True, False, False, False, False]
    assert [each == Status.FAILED for each in by_year["fit_status"]] == failed
    assert np.isnan(by_year["ssb_est"]).tolist() == failed
    assert result.estimate.messages[0].startswith("data to 2014: ZeroDivisionError")


@pytest.mark.parametrize(
    ("answer", "message"),
    [(0.3, "neither"), ({"f": 1, "catch": 1}, "neither"), ({"f": -1}, "negative")],
)
def test_a_wrong_answer_without_a_loop_is_a_failed_fit(answer, message):
    mcfish.harvest_rule(lambda situation: answer, name="odd")
    fit = realised({"advice.rule": "odd"}).estimate
    assert (fit.status[0], message in fit.messages[0]) == (Status.FAILED, True)
    assert np.isnan(fit.ssb).all()
