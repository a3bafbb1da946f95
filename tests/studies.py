"""A small study to vary, and short ways to run it."""

import subprocess
import sys
import time

import numpy as np
import xarray as xr

from mcfish.numerics.random import Draws
from mcfish.simulation import observe, realise
from mcfish.simulation.realisation import history
from mcfish.study.load import load_experiment

SMALL = {
    "seed": 3,
    "replicates": 40,
    "population": {
        "years": [2001, 2012],
        "ages": [1, 6],
        "m": 0.2,
        "weight": [0.1, 0.5, 1, 2, 3, 4],
        "maturity": [0, 0.5, 1, 1, 1, 1],
        "recruitment": {"recruits": 1000},
    },
    "fleets": {"trawl": {"f": 0.4, "selectivity": [0.2, 0.6, 1, 1, 1, 1]}},
    "surveys": {"spring": {"timing": 0.25}},
    "assessment": {"method": "xsa"},
}
NOISY = {"population.recruitment.sigma": 0.5, "surveys.spring.cv": 0.3}
GRID = {"grid.cv": {"set": "surveys.spring.cv", "values": [0.1, 0.4]}}


def small(changes=None):
    return load_experiment(SMALL, changes)


def world_of(study, changes=None, replicates=1):
    """The results of each stock in the first scenario."""
    loaded = load_experiment(study, changes)
    return realise(loaded.scenario(0), Draws(loaded.seed, range(replicates)))


def truth_of(changes=None, replicates=1):
    study = small(changes)
    return history(study.scenario(0), Draws(study.seed, range(replicates)))[""]


def data_of(changes=None, replicates=1):
    study = small(changes)
    return observe(study.scenario(0), Draws(study.seed, range(replicates)))


def realised(changes=None, replicates=1):
    study = small(changes)
    return realise(study.scenario(0), Draws(study.seed, range(replicates)))[""]


def assert_same_bits(first, second):
    """Two stores, read without mcfish, hold the same names, labels and bytes."""
    a, b = (xr.open_zarr(each, consolidated=False).load() for each in (first, second))
    assert set(a.variables) == set(b.variables)
    assert (a["status"] > 0).all()
    for name in a.variables:
        if a[name].dtype.kind in "fiu":
            assert (a[name].shape, a[name].dtype) == (b[name].shape, b[name].dtype), name
            assert a[name].values.tobytes() == b[name].values.tobytes(), name
        else:
            np.testing.assert_array_equal(a[name], b[name])


def files_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def command(*words):
    return [sys.executable, "-m", "mcfish", *map(str, words)]


def mcfish_process(*words, **options):
    return subprocess.run(command(*words), capture_output=True, text=True, timeout=300, **options)


def wait_for(condition, seconds=120):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def marked_blocks(store):
    return [path for path in (store / "status").glob("c.*") if path.suffix != ".partial"]
