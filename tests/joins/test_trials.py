"""A new estimator, rule or assessor takes its own file and one line of a registry."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
import pytest

import mcfish
from mcfish.advice.rules.registry import RULES
from mcfish.advice.rules.rule import AdviceSettings, Decision, Need
from mcfish.assessment.estimator import Estimator, estimate_from
from mcfish.assessment.registry import ESTIMATORS
from mcfish.assessment.settings import AssessmentSettings
from mcfish.assessors.assessor import Assessor
from mcfish.assessors.registry import ASSESSORS
from mcfish.core import variables
from mcfish.core.equations import catch_numbers
from mcfish.core.records import Labelled, Status
from mcfish.core.replicates import count_replicates
from mcfish.core.variables import Kind, Variable
from mcfish.formats import write_data
from mcfish.numerics.arrays import exp, total
from mcfish.numerics.random import Draws
from mcfish.observation.observe import Monitoring
from mcfish.simulation.loop import close_loop
from mcfish.simulation.observer import Observer
from mcfish.simulation.outputs import outputs
from mcfish.study.schema import study_schema
from tests.studies import NOISY, data_of, realised, small

LOOP = {"population.years": [2001, 2020], "loop": {"first_year": 2013, "lag": 1}}


class KnownFSettings(AssessmentSettings):
    method: Literal["known_f"] = "known_f"
    f: float = 0.4


def known_f(data, settings, diagnostics=False, name="harvest"):
    """Numbers from catch, where every age has the same known F."""
    f = np.full((*data.catch_n.shape[:2], count_replicates(data)), settings.f)
    z, one = f + data.biology.m, np.ones(f.shape[-1])
    n = data.catch_n / catch_numbers(1.0, f, z)
    harvest = Labelled(("year",), total(data.catch_n, 1) / total(n, 1), "share caught")
    ended = {"survivors": n[-1] * exp(-z[-1]), "status": one * Status.CONVERGED, "iterations": one}
    own = {"log_se": {}, "details": {}, "statistics": {name: harvest}}
    return estimate_from(data, settings, n=n, f=f, **ended, **own)


@pytest.fixture
def estimator(monkeypatch):
    own = Variable("harvest", ("year",), "share of the fish that are caught", Kind.RATIO, "Harvest")
    trial = Estimator(
        KnownFSettings,
        known_f,
        check_form=lambda data, settings: None,
        review=lambda data, settings, fit: None,
        seconds=lambda data, settings: 1e-6,
        statistics=("harvest",),
        variables=(own,),
    )
    monkeypatch.setitem(ESTIMATORS, "known_f", trial)
    yield trial
    del variables.CATALOGUE["harvest"], variables.VARIABLES["harvest"]


def test_a_trial_estimator_is_assessed_stored_summarised_and_offered(estimator, cli, tmp_path):
    flat = NOISY | {"fleets.trawl.selectivity": 1, "assessment": {"method": "known_f"}}
    ds = mcfish.run(small(flat), "a.zarr", replicates=3, progress=False)
    np.testing.assert_allclose(ds["ssb_est"], ds["ssb_true"])
    np.testing.assert_allclose(ds["harvest"], 0.4 / 0.6 * -np.expm1(-0.6))
    assert "SSB 2012" in cli("summary", "a.zarr")[1]
    fit = mcfish.assess(write_data(data_of(flat), tmp_path / "files", "Made"), "known_f")
    np.testing.assert_allclose(fit["ssb"], ds["ssb_true"][0, 0], rtol=1e-5)
    assert "known_f" in str(study_schema())


def test_an_undeclared_result_is_an_error(estimator, monkeypatch):
    with pytest.raises(LookupError, match="not declared: stray"):
        replace(estimator, statistics=("stray",))
    stray = replace(estimator, fit=lambda *given: known_f(*given, name="stray"))
    monkeypatch.setitem(ESTIMATORS, "known_f", stray)
    with pytest.raises(LookupError, match="stray"):
        outputs(realised({"assessment": {"method": "known_f"}}))


class IndexRatio(AdviceSettings):
    """The last TAC, times the last change in the first index."""

    rule: Literal["index_ratio"] = "index_ratio"
    needs: ClassVar[tuple[Need, ...]] = ("data",)

    def decide(self, now):
        before, latest = total(now.data.indices[0].values[-2:], 1)
        return Decision.of_catch(now.last_tac * latest / before)


INDEX_RULE = LOOP | NOISY | {"advice": {"rule": "index_ratio"}, "loop.last_tac": 500}


def test_a_trial_rule_on_data_alone_is_not_stopped_by_a_failed_fit(monkeypatch):
    monkeypatch.setitem(RULES, "index_ratio", IndexRatio)
    # Without a recorded catch before the loop, XSA has nothing to fit.
    unseen = {"fleets.trawl.reported.by_year": {"shape": "step", "from": 0, "to": 1, "year": 2013}}
    result = realised(INDEX_RULE | {"fleets.trawl.reported": 1} | unseen, 3)
    assert (result.by_year["fit_status"][11] == Status.FAILED).all()
    index = result.data.indices[0].values.sum(axis=1)
    np.testing.assert_allclose(result.by_year["advised_catch"][12:], 500 * index[11:-1] / index[10])
    assert not result.by_year["fallback"][12:].any()


def test_a_rule_is_given_no_more_than_it_declares(monkeypatch):
    class Peeking(IndexRatio):
        def decide(self, now):
            return Decision.of_catch(now.fit.ssb[-1])

    monkeypatch.setitem(RULES, "index_ratio", Peeking)
    with pytest.raises(LookupError, match="uses the fit must say so"):
        realised(INDEX_RULE)


class ShortcutSettings(AssessmentSettings):
    method: Literal["with_error"] = "with_error"
    sigma: float = 0.2


class Shortcut(Assessor[ShortcutSettings]):
    """The truth, with one lognormal error in all its numbers for each assessment."""

    settings_model = ShortcutSettings

    def assess(self, now, previous, diagnostics):
        true = now.true
        z = replace(now.scope.at("assessment"), years=true.years[-1:]).normal("year")[0, 0]
        error = exp(self.settings.sigma * z)
        names = ("n", "survivors", "ssb", "biomass", "recruits")
        return replace(true, **{name: getattr(true, name) * error for name in names})


def test_a_trial_assessor_runs_in_a_loop_and_is_stored(monkeypatch, tmp_path):
    monkeypatch.setitem(ASSESSORS, "with_error", Shortcut)
    changes = LOOP | {"assessment": {"method": "with_error", "sigma": 0.3}, "advice.f": 0.25}
    ds = mcfish.run(small(changes), tmp_path / "a", replicates=400, progress=False)
    ds = ds.sel(scenario=0).load()
    error = (ds["ssb_est"] / ds["ssb_true"]).sel(year=slice(2012, None))
    assert np.log(error).std() == pytest.approx(0.3, rel=0.04)
    # The first TAC is too high by just the error of its assessment.
    exact = realised(changes | {"assessment": {"method": "perfect"}}).by_year["advised_catch"][12]
    np.testing.assert_allclose(ds["advised_catch"].sel(year=2013), exact * error.sel(year=2012))


def test_a_loop_observes_each_year_once_and_as_the_whole_span_would_be(monkeypatch):
    seen, observe_in = [], Monitoring.observe_in

    def noting(self, truth, scope):
        seen.append(truth)
        return observe_in(self, truth, scope)

    errors = {
        "surveys.spring": {"cv": 0.2, "ar1": 0.6, "sample_size": 200, "years": [2003, 2017]},
        "surveys.late": {
            "q": {"shape": "random_walk", "from": 1, "sigma": 0.1},
            "years": [2016, 2020],
        },
        "fleets.trawl.ageing": {"cv": 0.1, "year": 2015},
        "fleets.trawl.cpue": {"cv": 0.2, "total_noise": {"cv": 0.1, "ar1": 0.3}},
        "fleets.trawl.discards.by_year": {"shape": "step", "from": 0, "to": 1, "year": 2017},
        "fleets.trawl.discards_reported": 0.5,
    }
    study = small(LOOP | {"advice.f": 0.25, "fleets.trawl.discards": 0.2} | errors)
    monkeypatch.setattr(Monitoring, "observe_in", noting)
    scenario, draws = study.scenario(0), Draws(study.seed, range(3))
    truths, results = close_loop(scenario, draws, Observer(scenario, draws), False)
    assert [year for truth in seen for year in truth.years] == list(range(2001, 2021))
    yearly, whole = results[""].data, scenario.stock.monitoring.observe(truths[""], draws)
    for name in ("catch_n", "discards_n"):
        np.testing.assert_array_equal(getattr(yearly, name), getattr(whole, name))
    np.testing.assert_array_equal(yearly.biology.catch_wt, whole.biology.catch_wt)
    for own, other in zip(yearly.indices, whole.indices, strict=True):
        np.testing.assert_array_equal(own.values, other.values)
