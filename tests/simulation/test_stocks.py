"""Several units, fisheries and stocks, and a survey of them all."""

import numpy as np
import pytest

import mcfish
from mcfish import InputError
from mcfish.numerics.random import Draws
from mcfish.population.operating_model import OperatingModel
from mcfish.simulation.realisation import history
from mcfish.study.load import load_experiment
from tests.studies import SMALL, assert_same_bits, small, world_of

STOCKS = {
    "stocks": {"north": {}, "south": {"fleets": {"trawl": {"f": 1.0}}, "population": {"m": 0.3}}}
}
MIXED = STOCKS | {"mixing.availability.south.north": 0.25}
SURVEY = STOCKS | {"mixed_surveys.shelf": {"classification": {"north": {"south": 0.1}}}}


def truths_of(changes, replicates=1):
    return history(small(changes).scenario(0), Draws(1, range(replicates)))


def test_a_shared_unit_meets_each_fishery_in_part():
    north, south = truths_of(MIXED).values()
    f_north, f_south = np.outer([0.4, 1], [0.2, 0.6, 1, 1, 1, 1])[..., None]

    def caught(f, m):
        return f / (f + m) * (1 - np.exp(-f - m))

    survival = 0.25 * np.exp(-f_north - 0.3) + 0.75 * np.exp(-f_south - 0.3)
    np.testing.assert_allclose(south.survivors, south.n * survival)
    np.testing.assert_allclose(south.n[-1], south.n[0])
    np.testing.assert_allclose(south.fleets["trawl"].catch_n, 0.75 * south.n * caught(f_south, 0.3))
    both = north.n * caught(f_north, 0.2) + 0.25 * south.n * caught(f_north, 0.3)
    np.testing.assert_allclose(north.fleets["trawl"].catch_n, both)


def test_one_unit_can_be_assessed_as_two_stocks():
    stocks = {
        "stocks": {"east": {}, "west": {"unit": "east"}},
        "mixing.availability.east.west": 0.3,
    }
    east, west = world_of(SMALL, stocks).values()
    np.testing.assert_array_equal(east.true.ssb, west.true.ssb)
    np.testing.assert_allclose(west.estimate.ssb / east.estimate.ssb, 3 / 7)


def test_stocks_have_their_own_draws_and_keep_them_when_another_is_added():
    noise = {"population.recruitment.sigma": 0.5}
    two, three = truths_of(STOCKS | noise), truths_of(STOCKS | noise | {"stocks.far": {}})
    assert (two["north"].n[:, 0] != two["south"].n[:, 0]).all()
    np.testing.assert_array_equal(two["south"].n, three["south"].n)


def test_reconstructed_units_add_up_to_the_stocks_and_keep_their_catches():
    given = {
        "population.initial_n": 500,
        "population.recruitment": {"recruits": 1000, "known": 800, "known_until": 2006},
    }
    apart, mixed = (
        truths_of(STOCKS | given),
        truths_of(MIXED | given | {"mixing.reconstruct": True}),
    )
    north, south = mixed["north"].n, mixed["south"].n
    np.testing.assert_allclose([north[0] + 0.25 * south[0], 0.75 * south[0]], 500)
    np.testing.assert_allclose((0.75 * south[:, 0, 0])[5:7], [800, 750])
    same = mixed["north"].fleets["trawl"].catch_n == apart["north"].fleets["trawl"].catch_n
    assert same.all(axis=(1, 2)).tolist() == [True] * 6 + [False] * 6


def test_classification_need_not_be_symmetric():
    north, south = world_of(SMALL, SURVEY).values()
    np.testing.assert_allclose(north.data.indices[1].values, 0.9 * north.true.n)
    np.testing.assert_allclose(south.data.indices[1].values, south.true.n + 0.1 * north.true.n)


def test_one_sample_spans_units_and_ages():
    survey = {"mixed_surveys.shelf": {"sample_size": 200}, "assessment.method": "perfect"}
    results = world_of(SMALL, STOCKS | survey, 2000).values()
    index = np.concatenate([each.data.indices[1].values for each in results], axis=1)
    n = np.concatenate([each.true.n for each in results], axis=1)[0]
    np.testing.assert_allclose(index.sum(axis=1), n.sum())
    p, shares = (n / n.sum())[:, 0], index / n.sum()
    np.testing.assert_allclose(shares.mean(axis=(0, 2)), p, atol=1e-3)
    np.testing.assert_allclose(shares.var(axis=(0, 2)), p * (1 - p) / 200, rtol=0.04)


def test_a_store_of_several_stocks_keeps_its_bits_and_replays(tmp_path, cli):
    changes = {"grid": False, "mixed_surveys.*.sample_size": 500, "loop.first_year": 2022}
    changes |= {"population.recruitment.alpha": 500, "population.recruitment.beta": 10}
    for name, size in (("a", None), ("b", 2)):
        ds = mcfish.run("herring-mixing", name, replicates=3, changes=changes, block_size=size)
    assert ds["n_est"].dims == ("scenario", "replicate", "stock", "year", "age")
    assert ds["stock"].values.tolist() == ["VIaN", "VIaS", "VIIaN"]
    assert_same_bits("a", "b")
    assert "complete: 3 of 3" in cli("status", "b", "--verify")[1]
    assert cli("replay", "b", "-o", "one")[0] == 0
    assert "advised_catch" in (tmp_path / "one/VIaS/truth/summary.csv").read_text()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("mixing.availability.south.nord", 0.1, ": is not a stock; did you mean 'north'"),
        ("mixing.availability.south", {"north": 0.5, "south": 0.6}, ": the shares sum to 1.1"),
        ("mixing.reconstruct", True, ": needs initial_n"),
        ("stocks.south.population.years", [2001, 2013], ": should be the same in every stock"),
        ("stocks.south.surveys.spring.cv", -1, ": should be at least 0"),
        ("stocks.south.assessment.qagee", 1, ": unknown key"),
        ("stocks.south.unit", "nowhere", ': "nowhere" is not a stock with a population'),
        ("mixed_surveys.shelf.classification", 1.2, ": should be a share"),
        ("mixed_surveys.shelf.units", ["east"], ": there is no unit 'east'"),
    ],
)
def test_mistakes_name_their_key(key, value, message):
    with pytest.raises(InputError, match=key + message):
        small(SURVEY | {key: value})


def test_a_factor_that_the_stocks_override_does_not_pass_unnoticed():
    factor = {"grid.m": {"set": "population.m", "values": [0.1, 0.3]}}
    with pytest.warns(mcfish.InputWarning, match="population.m, which south set for themselves"):
        small(STOCKS | factor)
    with pytest.raises(
        InputError, match=r"no effect; to change theirs, set stocks.\*.population.m"
    ):
        small(STOCKS | factor | {"stocks.north.population.m": 0.1})


def arrays_in(record):
    if isinstance(record, np.ndarray):
        return [record]
    parts = record if isinstance(record, dict) else getattr(record, "__dict__", {})
    return [array for part in parts.values() for array in arrays_in(part)]


@pytest.mark.parametrize("study", ["herring-mixing", "ageing-error"])
def test_a_truth_written_down_as_the_years_pass_is_the_same_as_one_written_at_the_end(study):
    scenario, draws = load_experiment(study).scenarios[-1], Draws(1, range(3))
    world = OperatingModel(scenario.operating, draws)
    for y, _ in enumerate(scenario.stock.population.years):
        world.advance()
        if y % 5 < 2:
            assert all(np.isnan(each.n[y + 1 :]).all() for each in world.truths().values())
    pairs = zip(arrays_in(world.truths()), arrays_in(history(scenario, draws)), strict=True)
    for by_parts, whole in pairs:
        np.testing.assert_array_equal(by_parts, whole, strict=True)
