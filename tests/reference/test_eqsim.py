"""Stochastic reference points against the R package msy 0.1.19."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mcfish
from mcfish.advice.points import eqsim, ices
from mcfish.advice.points.bootstrap import Curves
from mcfish.core.settings import parse
from mcfish.fits import Fit

pytestmark = pytest.mark.filterwarnings("ignore::mcfish.InputWarning")
STOCKS = ["saithe", "plaice", "herring"]
MODELS = {"Ricker": "ricker", "Segreg": "segmented", "Bevholt": "beverton_holt"}


@pytest.fixture(scope="module", params=STOCKS)
def folder(request, reference):
    return reference / "mse/eqsim" / request.param


def options_of(folder):
    case = json.loads((folder / "settings.json").read_text())
    options = {key: case[key] for key in ("f_cv", "f_phi", "b_lim", "b_pa")}
    options["stock_recruit"] = [MODELS[model] for model in case["models"]]
    options |= {f"{key}_period": case[f"{key}_years"] for key in ("biology", "selectivity")}
    return case, options


def stored_simulation(folder):
    case, options = options_of(folder)
    settings = parse(ices.EqSimSettings, options)
    fit = Fit.read(folder / "stock.csv", "given", {"fbar_ages": case["fbar_ages"]})
    tables, pairs = fit.catch_tables(), ices.pairs_of(fit.estimate, settings)
    landings = ices.Landings(tables["landings.n"], tables["catch.n"], tables["landings.wt"])
    stored = pd.read_csv(folder / "exact/curves.csv")
    model = stored["model"].map(MODELS).to_numpy(str)
    a, b, sigma = (stored[name].to_numpy() for name in ("a", "b", "sigma"))
    saturating = model == "beverton_holt"
    curves = Curves(model, np.where(saturating, a / b, a), np.where(saturating, 1 / b, b), sigma)
    rho = curves.autocorrelation(pairs)
    np.testing.assert_allclose(rho, stored["rho"], rtol=1e-7)
    draws = pd.read_csv(folder / "exact/draws.csv").pivot(index="t", columns="replicate")
    normals = eqsim.Luck(
        *(draws[f"z_{name}"].to_numpy() for name in ("recruit", "f", "ssb")),
        *(
            draws[f"{key}_year"].to_numpy(float) - case[f"{key}_years"][0]
            for key in ("biology", "selectivity")
        ),
    )
    conditions = ices.conditions_of(fit.estimate, landings, pairs, settings)
    # The package takes a landings weight of zero at its word, and plaice has two at age 1.
    weights = fit.stock.tables["landings_wt"].sel(year=slice(*case["biology_years"])).values.T
    conditions = conditions._replace(landings_wt=conditions.landings_wt * (weights > 0).copy("C"))
    errors = eqsim.Errors(case["f_cv"], case["f_phi"], 0.15)
    return case, eqsim.Simulation(conditions, curves, rho, normals, 2.0, errors, case["b_pa"])


def test_the_packages_draws_give_its_results(folder):
    case, simulation = stored_simulation(folder)
    targets = np.linspace(0, case["f_grid"]["to"], 31)
    paths, run = (
        np.array(list(simulation.paths(targets))),
        eqsim.LongRun.of(simulation, targets, case["b_lim"]),
    )
    path = pd.read_csv(folder / "exact/path.csv")
    np.testing.assert_allclose(paths[15, :, :, 0].T, path[list(eqsim.QUANTITIES)], rtol=1e-7)

    found = {
        "f": targets,
        "catch_mean": paths[:, 2].mean(axis=(1, 2)),
        "p_below_blim": run.risk.values,
    }
    found |= {f"{name}_p50": run.percentiles[at, :, 2] for at, name in enumerate(eqsim.QUANTITIES)}
    found |= {"ssb_p05": run.low_ssb.values}
    by_f = pd.read_csv(folder / "exact/by_f.csv")
    np.testing.assert_allclose(pd.DataFrame(found)[by_f.columns], by_f, rtol=1e-7)

    names = "fmsy", "fmsy_lower", "fmsy_upper"
    points = dict(zip(names, eqsim.yield_range(targets, run.landings.values), strict=True))
    points["fmsy_catch"] = eqsim.yield_range(targets, run.catch.values)[0]
    points |= {
        f"f{level:02}": eqsim.f_at_risk(targets, run.risk.values, level / 100)
        for level in (5, 10, 50)
    }
    expected = pd.read_csv(folder / "exact/points.csv", index_col=0)["value"]
    np.testing.assert_allclose(list(points.values()), expected[list(points)], rtol=1e-7)


def test_a_replicate_does_not_depend_on_the_others_or_on_the_targets(folder):
    _, simulation = stored_simulation(folder)
    simulation = replace(simulation, trigger=0.0)
    whole = list(simulation.paths(np.array([0.1, 0.3, 0.5])))[1]
    np.testing.assert_array_equal(
        next(simulation.of_first(3).paths(np.array([0.3]))), whole[..., :3]
    )


@pytest.mark.parametrize(
    ("name", "grid"), [*((name, "stored") for name in STOCKS), ("plaice", "default")]
)
def test_the_points_are_within_the_spread_of_the_package(reference, name, grid):
    folder = reference / "mse/eqsim" / name
    case, options = options_of(folder)
    if grid == "stored":
        options |= {"highest_f": case["f_grid"]["to"], "f_count": case["f_grid"]["count"]}
    points = mcfish.reference_points(
        folder / "stock.csv",
        "given",
        options | {"msy_btrigger": "b_pa"},
        fbar_ages=case["fbar_ages"],
    )
    names = {name: f"{name}_unconstrained" for name in ("fmsy", "fmsy_lower", "fmsy_upper")}
    names |= {
        "msy_landings": "msy",
        "fp05_no_trigger": "fp05_no_trigger",
        "fp05": "fp05",
        "flim": "f_lim",
    }
    found = {theirs: points[ours].item() for theirs, ours in names.items()}
    found |= {
        f"share_{model}": points["curve_share"].sel(curve=model).item()
        for model in ("ricker", "segmented")
    }
    low_ssb = points["ssb"].sel(run="no_error", percentile=5)
    found["ssb_p05_at_fmsy"] = low_ssb.interp(f=case["f_for_ssb_p05"]).item()
    median_catch = points["catch"].sel(run="no_trigger", percentile=50).values
    found["fmsy_catch"] = eqsim.yield_range(points["f"].values, median_catch)[0]
    expected = pd.read_csv(folder / "expected.csv", index_col=0)
    for name, value in found.items():
        assert value == pytest.approx(
            expected["expected"][name], abs=expected["tolerance"][name]
        ), name

    pairs, fits = pd.read_csv(folder / "pairs.csv"), pd.read_csv(folder / "fits.csv")
    np.testing.assert_allclose(
        np.transpose([points[x] for x in ("ssb_year", "pair_ssb", "pair_recruits")]),
        pairs,
        rtol=1e-7,
    )
    gain = points["curve_log_likelihood"].values - fits["log_likelihood"].to_numpy()
    # The package's one local search for a breakpoint can stop short of the best.
    assert (gain > -1e-5).all() and (gain[fits["model"] != "Segreg"] < 1e-5).all()
