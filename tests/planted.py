"""Trials in which a fault is planted in simulated data, and the stress test must not rule it out.

python -m tests.planted [TRIALS] [METHOD]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import mcfish
from mcfish.formats.stock import Stock
from mcfish.numerics.random import Draws
from mcfish.simulation import observe
from mcfish.study.conditioning.stress import stress_study
from mcfish.study.load import load_experiment

STOCK = {"grid": False, "fleets.trawl.reported": 1, "surveys.autumn.cv": 0.2, "assessment.m": 0.2}
# None is of a size that the test runs, and not all begin in its years.
PLANTED = {
    "rising_m": {
        "population.m.by_year": {"shape": "ramp", "years": [2010, 2020], "from": 1, "to": 2.5}
    },
    "catchability_creep": {"surveys.*.q.by_year": {"shape": "drift", "year": 2011, "rate": 0.07}},
    "late_hidden_catch": {
        "fleets.trawl.reported": {"shape": "step", "year": 2016, "from": 1, "to": 0.45}
    },
    "hidden_catch": {
        "fleets.trawl.reported": {"shape": "step", "year": 2012, "from": 1, "to": 0.6}
    },
    "m_assumed_too_high": {"assessment.m": 0.29},
    "hyperstability": {"surveys.*.power": 0.6},
    "noisy_ageing": {"fleets.trawl.ageing": {"cv": 0.13}, "surveys.*.ageing": {"cv": 0.13}},
}
SIMPLE_POINTS = {"reference_points.b_lim": "bloss"}
"""Saves the seconds of simulating points, where they do not matter."""


def planted(fault, seed):
    scenario = load_experiment("quickstart", STOCK | PLANTED[fault]).scenario(0)
    return Stock.of(observe(scenario, Draws(seed, range(1))), 0)


def verdicts(fault, seed, folder, method="xsa", replicates=200, others=()):
    """`fault_sizes` of that fault and any `others`, as each is judged apart from the rest."""
    changes = {"assessment.method": method, "replicates": replicates, "output.by_age": False}
    changes |= {"assessment.qage": 6} if method == "xsa" else {}
    changes |= {"assessment.m": 0.29} if fault == "m_assumed_too_high" else {"assessment.m": 0.2}
    document = stress_study(planted(fault, seed), changes | SIMPLE_POINTS).document
    kept = ("none", fault, *others)
    levels = {k: v for k, v in document["grid"]["fault"].items() if k.startswith(kept)}
    study = document | {"grid": {"fault": levels}}
    results = mcfish.run(study, Path(folder, f"{fault}{seed}.zarr"), progress=False)
    return mcfish.stats.fault_sizes(results)


def main(trials="100", method="xsa"):
    warnings.simplefilter("ignore")
    print("fault seed rho kept from to")
    for seed in range(int(trials)):
        fault = list(PLANTED)[seed % len(PLANTED)]
        with tempfile.TemporaryDirectory() as folder:
            found = verdicts(fault, seed, folder, method).sel(fault=fault)
        names = "explains_rho", "explains_from", "explains_to"
        print(fault, seed, found.rho, *(f"{found[name].item():.3g}" for name in names), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
