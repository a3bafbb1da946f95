"""What should not matter, over generated studies: units, the order of tables, names, and replay."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from mcfish.assessment.registry import ESTIMATORS
from mcfish.core.records import Status
from mcfish.numerics.random import Draws
from mcfish.simulation import realise
from mcfish.simulation.outputs import outputs
from mcfish.study.load import load_experiment

pytestmark = [
    pytest.mark.filterwarnings("ignore::mcfish.InputWarning"),
    pytest.mark.parametrize("method", [*ESTIMATORS, "perfect"]),
]
FEW = settings(max_examples=6, phases=[Phase.generate])
AGES, YEARS, REPLICATES = 6, 22, 3

shapes = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "m": st.sampled_from([0.15, 0.3]),
        "peak_f": st.sampled_from([0.5, 0.9]),
        "sigma": st.sampled_from([0.1, 0.25]),
        "closed_years": st.integers(0, 3),
        "management": st.sampled_from(["advice", "loop"]),
        "lag": st.integers(1, 3),
        "last_tac": st.sampled_from(["none", "catch"]),
    }
)


def document(method, shape, fish=1.0, kilo=1.0, index=1.0, noise=True):
    """`fish`, `kilo` and `index` are the units of numbers, weights and the surveys."""
    f = np.interp(range(YEARS), [0, 10, YEARS], [0.1, shape["peak_f"], 0.15])
    f[17 - shape["closed_years"] : 17] = 0
    tonne, sigma = fish * kilo, shape["sigma"] * noise
    curve = {"model": "beverton_holt", "alpha": 1e5 * fish, "beta": 2e4 * tonne}
    looped = shape["management"] == "loop"
    return {
        "seed": shape["seed"],
        "population": {
            "years": [2001, 2000 + YEARS],
            "ages": [1, AGES],
            "m": shape["m"],
            "weight": [kilo * weight for weight in (0.2, 0.6, 1.2, 2, 3, 4)],
            "maturity": [0, 0.5, 1, 1, 1, 1],
            "recruitment": curve | {"sigma": 0.3 * noise},
        },
        "fleets": {
            name: {
                "f": {
                    "shape": "list",
                    "years": [2001, 2000 + YEARS],
                    "values": (share * f).tolist(),
                },
                "selectivity": [young, 0.7, 1, 1, 1, 1],
                "sigma": sigma / 2,
            }
            for name, share, young in (("trawl", 0.7, 0.3), ("nets", 0.3, 0.1))
        },
        "surveys": {
            "spring": {"sigma": sigma, "q": 0.01 * index, "timing": 0.2},
            "autumn": {"sigma": sigma, "q": 0.3 * index, "timing": 0.8, "ages": [1, 4]},
        },
        "assessment": {"method": method},
        "reference_points": {"f_pa": 0.3, "b_lim": "bloss"},
        "advice": {"rule": "hockey_stick", "f": 0.2, "trigger": 1e5 * tonne},
        "loop": looped and {"first_year": 2019, "lag": shape["lag"], "last_tac": shape["last_tac"]},
    }


def results(study, replicates=range(REPLICATES), diagnostics=False):
    """By stock and name."""
    loaded = load_experiment(study)
    found = realise(loaded.scenario(0), Draws(loaded.seed, replicates), diagnostics=diagnostics)
    return {
        stock: {name: output.values for name, output in outputs(result).items()}
        for stock, result in found.items()
    }


def assert_alike(first, second, tonne=1.0):
    """To the precision at which searches stop, in the replicates that the data determine."""
    fitted = first.get("fit_status", first["status"][None])
    sound = ((fitted == Status.NOT_RUN) | (fitted < Status.ON_BOUND)).all(axis=0)
    np.testing.assert_array_equal(first["status"][sound], second["status"][sound])
    sizes = dict.fromkeys(("biomass_est", "biomass_true", "tac_est", "advised_catch"), tonne)
    for name, unit in (sizes | {"fbar_est": 1, "fbar_true": 1, "ssb_class_true": 1}).items():
        if name in first:
            a, b = (np.where(sound, own[name], np.nan) for own in (first, second))
            np.testing.assert_allclose(b / unit, a, rtol=1e-3, atol=1e-6, err_msg=name)


units = st.integers(-8, 5).map(lambda power: 10.0**power)


@FEW
@given(shape=shapes, fish=units, kilo=units, index=units)
def test_units_do_not_matter(method, shape, fish, kilo, index):
    usual, other = document(method, shape), document(method, shape, fish, kilo, index)
    assert_alike(results(usual)[""], results(other)[""], fish * kilo)


def backwards(table):
    if not isinstance(table, dict):
        return table
    return {name: backwards(table[name]) for name in reversed(table)}


def two_stocks(study, first="north", second="south"):
    """They mix, share a survey, and each has its own error in the M that it assumes."""
    noisy = study["surveys"]["spring"]["sigma"] > 0
    m = {"shape": "constant", "value": study["population"]["m"], "noise": {"cv": 0.05 * noisy}}
    shared = {"ages": [1, 5], "classification": 0.9} | ({"sample_size": 2000} if noisy else {})
    return study | {
        "assessment": study["assessment"] | {"m": m},
        "stocks": {first: {}, second: {"population": {"m": 0.25}}},
        "mixing": {"availability": {second: {first: 0.1}}},
        "mixed_surveys": {"joint": shared},
    }


@FEW
@given(shape=shapes)
def test_the_order_of_tables_does_not_matter(method, shape):
    study = two_stocks(document(method, shape))
    usual, other = results(study), results(backwards(study))
    for stock in usual:
        assert_alike(usual[stock], other[stock])


names = st.sampled_from(["a", "Z", "1", "a.b", "fleets", "assessment", "f", "север", "x y"])


@FEW
@given(shape=shapes, names=st.lists(names, min_size=2, max_size=2, unique=True))
def test_the_names_of_stocks_choose_their_draws_and_nothing_else(method, shape, names):
    study = document(method, shape, noise=False)
    # Without any error some methods have nothing to estimate a variance from.
    wobble = {"by_year": [1 + 0.2 * np.sin(3.0 * y).item() for y in range(YEARS)]}
    study["surveys"]["spring"]["q"] = wobble
    usual, other = (
        results(two_stocks(study), range(1)),
        results(two_stocks(study, *names), range(1)),
    )
    for stock, name in zip(usual, names, strict=True):
        assert_alike(usual[stock], other[name])


@FEW
@given(shape=shapes, replicate=st.integers(0, REPLICATES - 1))
def test_a_replay_has_the_bits_of_the_run(method, shape, replicate):
    study = document(method, shape)
    run = results(study)[""]
    again = results(study, range(replicate, replicate + 1), diagnostics=True)[""]
    for name, values in run.items():
        own = values[..., replicate if values.shape[-1] > 1 else 0]
        np.testing.assert_array_equal(again[name][..., 0], own, err_msg=name)
