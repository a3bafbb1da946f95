"""Slopes against refits of changed tables and settings, through `assess` alone."""

from dataclasses import replace

import numpy as np
import pytest

from mcfish import assess, diagnostics
from tests.diagnostics.made import SETTINGS

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.errors.InputWarning")

STEP = 0.01


def output(stock, method, of, **settings):
    settings = SETTINGS[method] | {"tol": 1e-14} | settings
    if of.startswith("rho"):
        return diagnostics.retrospective(stock, method, peels=2, **settings)[of].item()
    return assess(stock, method, **settings)[of][-1].item()


def perturbed(stock, on, change):
    if on == "index":
        index = stock.indices["spring"]
        factor = 1 + change.sel(fleet="spring", drop=True).fillna(0)
        return replace(stock, indices={"spring": index.copy(data=(index * factor).values)})
    role = {"catch": "catch_n", "m": "natural_mortality"}[on]
    table = stock.tables[role].reindex_like(change, method="nearest")
    return replace(stock, tables=stock.tables | {role: table.copy(data=table * (1 + change))})


@pytest.mark.parametrize("method", SETTINGS)
@pytest.mark.parametrize(
    ("on", "of"), [("catch", "fbar"), ("m", "ssb"), ("index", "recruits"), ("catch", "rho_ssb")]
)
def test_slopes_match_refits(stock, method, on, of):
    found = diagnostics.influence(stock, method, on=on, of=of, peels=2, **SETTINGS[method])

    def refitted(direction):
        up, down = (output(perturbed(stock, on, h * direction), method, of) for h in (STEP, -STEP))
        return (up - down) / (2 * STEP)

    slope = found["slope"]
    largest = abs(slope) == abs(slope).max()
    assert refitted(found["direction"]) == pytest.approx(found["greatest_slope"].item(), rel=0.01)
    assert refitted(1.0 * largest) == pytest.approx(slope.where(largest).sum().item(), rel=0.01)


@pytest.mark.parametrize("of", ["ssb", "rho_fbar"])
@pytest.mark.parametrize(
    ("method", "key", "cells"),
    [
        ("sca", "index_weight", {"fleet": "spring"}),
        ("ica", "index_weight", {"fleet": "spring"}),
        ("ica", "weight_by_age", {"fleet": "spring", "age": 2}),
    ],
)
def test_slopes_of_case_weights_match_refits_with_other_weights(stock, method, key, cells, of):
    found = diagnostics.influence(stock, method, on="weight", of=of, peels=2, **SETTINGS[method])
    weights = [{"spring": [1, w, 1, 1, 1, 1, 1] if "age" in cells else w} for w in (1.01, 0.99)]
    up, down = (output(stock, method, of, **{key: each}) for each in weights)
    assert (up - down) / 0.02 == pytest.approx(found["slope"].sel(cells).sum().item(), rel=0.01)


def test_any_function_of_the_fit_can_be_the_output(stock):
    def log_n(fit):
        return np.log(fit["n"].sel(year=2005, age=3))

    found = diagnostics.influence(stock, of=log_n, **SETTINGS["xsa"])
    # Raising every catch by a share raises every number by the same.
    assert found["slope"].sum() == pytest.approx(1, rel=1e-3)
    assert found["estimate"] == pytest.approx(log_n(assess(stock, **SETTINGS["xsa"])))
