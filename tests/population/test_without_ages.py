"""Stage, biomass and replayed populations, and methods without ages on any population."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import truncnorm

import mcfish
from mcfish import InputError
from mcfish.core.surplus import ProductionCurve, project_year
from mcfish.simulation.realisation import history
from mcfish.study.load import load_experiment
from tests.studies import NOISY, assert_same_bits, data_of, realised, small, truth_of

WAVES = {"by_year": [0.2, 0.3, 0.5, 0.8, 1.0, 0.9, 0.5, 0.2, 0.1, 0.1, 0.3, 0.4]}
BIOMASS = {
    "population": {"model": "biomass", "years": [2001, 2012], "r": 0.8, "k": 1000},
    "fleets.trawl": {"f": WAVES},
    "surveys.spring": {"q": 0.3},
    "assessment": {"method": "production"},
}
STAGE = {
    "population": {
        "model": "stage",
        "years": [2001, 2012],
        "m": 0.25,
        "recruitment": {"recruits": 800, "cv": 0.5},
        "survival": "catch",
    },
    "fleets.trawl": {"f": WAVES},
    "surveys.spring": {"q": 0.3, "recruit_q": 0.7},
    "assessment": {"method": "csa", "s_r": 0.7},
}
POINTS = {"reference_points": {"f_pa": "fmsy", "b_lim": {"from": "bmsy", "times": 0.5}}}


@pytest.mark.parametrize("exponent", [1, 2, 3])
def test_continuous_biomass_solves_its_differential_equation(exponent):
    truth, p = truth_of(BIOMASS | {"population.exponent": exponent}), exponent - 1 or 1e-7

    def change(_, state, f):
        return [0.8 / p * state[0] * (1 - (state[0] / 1000) ** p) - f * state[0], f * state[0]]

    for y, f in enumerate(WAVES["by_year"][:-1]):
        end = solve_ivp(change, (0, 1), [truth.ssb[y, 0], 0], args=(f,), rtol=1e-9).y[:, -1]
        np.testing.assert_allclose(
            [truth.ssb[y + 1, 0], truth.fleets["trawl"].catch_n[y, 0, 0]], end, 1e-5
        )


def test_discrete_biomass_is_schaefers():
    b, f = truth_of(BIOMASS | {"population.time": "discrete"}).ssb[:, 0], np.array(WAVES["by_year"])
    np.testing.assert_allclose(b[1:], (b + 0.8 * b * (1 - b / 1000) - f * b)[:-1])


@pytest.mark.parametrize("model", [BIOMASS, STAGE])
def test_each_method_recovers_its_own_model(model):
    result = realised(model)
    np.testing.assert_allclose(result.estimate.biomass, result.true.biomass, rtol=1e-4)
    np.testing.assert_allclose(result.estimate.fbar, result.true.fbar, rtol=1e-3)
    for name, true in result.true.statistics.items():
        np.testing.assert_allclose(result.estimate.statistics[name].values, true.values, rtol=1e-4)
    assert "q" in result.true.statistics


def test_histories_that_die_out_are_drawn_again_whatever_the_block(tmp_path):
    heavy = {"shape": "constant", "value": 0.5, "noise": {"cv": 0.8}}
    risky = BIOMASS | {"population.time": "discrete", "fleets.trawl.f": heavy}
    first, again = truth_of(risky, 50), truth_of(risky | {"population.redraw_extinct": True}, 50)
    lived = first.survivors[-1, 0] > 0
    assert 0 < lived.sum() < 50
    assert (again.survivors[-1] > 0).all()
    np.testing.assert_array_equal(again.ssb[:, lived], first.ssb[:, lived])
    for name, size in (("a", None), ("b", 7)):
        study = small(risky | {"population.redraw_extinct": True})
        mcfish.run(study, tmp_path / name, block_size=size, progress=False)
    assert_same_bits(tmp_path / "a", tmp_path / "b")


def test_noise_on_a_total_is_a_truncated_normal_and_keeps_the_shares():
    noise = {"fleets.trawl.total_noise": {"distribution": "normal", "cv": 1, "positive": True}}
    factors = data_of(noise, 3000).catch_n / data_of().catch_n
    np.testing.assert_allclose(factors, np.broadcast_to(factors[:, :1], factors.shape))
    assert factors.min() > 0
    assert factors.mean() == pytest.approx(truncnorm(-1, np.inf, loc=1).mean(), rel=0.01)


def test_a_replayed_history_at_age_gives_the_same_data():
    truth = truth_of(NOISY)
    tables = {"n": truth.n[..., 0], "catch_n": truth.fleets["trawl"].catch_n[..., 0]}
    replay = {"model": "replay", "years": [2001, 2012], "ages": [1, 6], "m": 0.2, **tables}
    replayed = truth_of({"population": replay})
    np.testing.assert_array_equal(replayed.n, truth.n)
    np.testing.assert_allclose(replayed.fleets["trawl"].catch_n, truth.fleets["trawl"].catch_n)
    np.testing.assert_allclose(replayed.f, truth.f, rtol=0.02)


def test_indices_of_biomass_and_by_stage_from_ages():
    surveys = {"mass": {"kind": "biomass", "ages": [2, 6]}, "stages": {"kind": "stage", "q": 2}}
    changes = NOISY | {"surveys": surveys, "assessment.method": "csa"}
    changes["population.recruited"] = [0, 0.25, 1, 1, 1, 1]
    n, (mass, stages) = truth_of(changes).n[..., 0], data_of(changes).indices
    np.testing.assert_allclose(mass.values[:, 0, 0], n @ [0, 0.5, 1, 2, 3, 4])
    shares = np.transpose([[0.25, 0.75, 0, 0, 0, 0], [0, 0.25, 1, 1, 1, 1]])
    np.testing.assert_allclose(stages.values[..., 0], 2 * n @ shares)


def test_methods_with_and_without_ages_side_by_side(tmp_path, cli):
    methods = {"grid.method": {"set": "assessment.method", "values": ["sca", "csa", "production"]}}
    curve = {"model": "beverton_holt", "alpha": 1e3, "beta": 500, "sigma": 0.3}
    changes = {"population.recruitment": curve, "fleets.trawl.f": WAVES, "surveys.spring.cv": 0.1}
    ds = mcfish.run(small(changes | methods | POINTS), "a", progress=False).load()
    assert (ds["ssb_true"] == ds["ssb_true"][0]).all()
    assert ds["ssb_est"].notnull().any(["replicate", "year"]).values.tolist() == [
        True,
        False,
        False,
    ]
    assert ds["biomass_est"].notnull().all()
    assert (ds["ssb_class_est"].notnull().mean("replicate") > 0.9).all()
    assert cli("summary", "a")[0] == 0


@pytest.mark.parametrize("model", [BIOMASS, STAGE])
def test_both_methods_run_in_the_loop(model, tmp_path):
    history = {"shape": "list", "years": [2001, 2012], "values": WAVES["by_year"]}
    loop = {"population.years": [2001, 2030], "fleets.trawl.f": history, "loop.first_year": 2013}
    study = small(model | loop | {"advice.f": 0.3, "surveys.spring.cv": 0.05, "replicates": 16})
    ds = mcfish.run(study, tmp_path / "a", progress=False).sel(year=slice(2020, 2030)).load()
    assert "age" not in ds.dims
    assert ds["fbar_true"].median() == pytest.approx(0.3, rel=0.15)


def test_perfect_knowledge_of_a_biomass_fishes_at_fmsy():
    loop = {"loop.first_year": 2005, "advice.f": "fmsy", "assessment.method": "perfect"}
    np.testing.assert_allclose(realised(BIOMASS | loop).true.fbar[4:], 0.4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"assessment.method": "xsa"}, "assessment.method: xsa needs data by age"),
        ({"population.m": 0.2}, "population.m: does not apply to the biomass model"),
        ({"surveys.spring.kind": "age"}, "kind: a biomass population cannot give an index by age"),
        ({"reference_points": {}}, "reference_points.f_pa: fmed needs ages"),
        ({"advice": {}}, "advice.f: f01 needs ages"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        small(BIOMASS | changes)


@pytest.mark.parametrize("model", [BIOMASS, STAGE])
def test_replay_writes_a_file_that_a_self_test_can_be_made_from(model, cli):
    mcfish.run(small(model | {"surveys.spring.cv": 0.1}), "a", replicates=1, progress=False)
    status, out, _ = cli("replay", "a", "-o", "one")
    path = out.partition("again: mcfish assess ")[2].split()[0]
    own = [f"--set=assessment.{key}={value}" for key, value in model["assessment"].items()]
    assert (status, cli("init", "--from", path, *own, "-o", "b.toml")[0]) == (0, 0)
    first, second = mcfish.open_results("a"), mcfish.run("b.toml", replicates=200, progress=False)
    np.testing.assert_allclose(second["biomass_true"][0, 0], first["biomass_est"][0, 0], rtol=1e-5)
    assert abs(mcfish.stats.series_error(second, "biomass")["median_bias"][0]) < 0.1


@pytest.mark.parametrize(("method", "size"), [("csa", "ssb"), ("production", "biomass")])
def test_fixed_points_are_in_the_methods_terms_for_the_truth_too(method, size):
    changes = NOISY | {"assessment.method": method, "fleets.trawl.f": WAVES}
    true = realised(changes).true
    f, ssb = true.fbar[-1].item(), getattr(true, size)[-1].item()
    points = {"f_pa": 0.99 * f, "b_lim": 0.99 * ssb}
    status = realised(changes | {"reference_points": points, "advice.f": 0.1}).from_truth.status
    found = [status[name].item() for name in ("f_current", "f_pa", "b_lim", "target_f")]
    assert found == pytest.approx([f, 0.99 * f, 0.99 * ssb, 0.1])
    assert (status["f_class"], status["ssb_class"]) == (1, 1)


def test_a_level_can_replace_the_whole_population():
    study = small({"grid.model": {"ages": {}, "biomass": BIOMASS}, "fleets.trawl.selectivity": 1})
    assert [each.stock.population.model for each in study.scenarios] == ["age", "biomass"]


def test_the_last_f_of_a_replayed_biomass_is_over_its_mean_as_in_other_years():
    """The bundled history is a logistic stock with r = 1 and K = 20,000, which gives the true F."""
    for changes in ({}, {"grid.method.production.population.final_biomass": False}):
        truth = history(load_experiment("shrimp-observation", changes).scenario(1), None)[""]
        catch = truth.fleets["trawl"].catch_n.ravel()
        exact = project_year(truth.n.ravel(), ProductionCurve(1, 20_000), catch=catch).f
        np.testing.assert_allclose(truth.f.ravel(), exact, rtol=0.03)
