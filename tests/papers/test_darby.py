"""`survey-noise` against the three published tables. The tolerances are in docs/validation.md."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mcfish

AGES = [f"age_{age}" for age in range(1, 15)]
PUBLISHED = pd.read_csv(
    Path(__file__).with_name("darby_2001.csv"), comment="#", index_col=[0, 1, 2]
)


def obtained_table(ds):
    last = ds.sel(year=25, age=slice(1, 14)).load()
    names = {"ssb": "tac_year_ssb", "tac": "tac", "f01": "target_f"}
    biases = {key: mcfish.stats.bias(last, name) for key, name in (names | {"n": "n"}).items()}
    tables = []
    for statistic in ("mean", "median"):
        table = pd.DataFrame(biases["n"][f"{statistic}_bias"].values, columns=AGES)
        table = table.assign(**{key: biases[key][f"{statistic}_bias"].values for key in names})
        table["mean_pop"] = table[AGES].mean(axis=1)
        labels = {
            "structure": ds["structure"].values,
            "statistic": statistic,
            "cv": ds["cv"].values,
        }
        tables.append(table.assign(**labels).set_index(list(labels)))
    return pd.concat(tables).loc[PUBLISHED.index]


@pytest.fixture(scope="module")
def obtained(tmp_path_factory):
    store = tmp_path_factory.mktemp("darby") / "a.zarr"
    return obtained_table(mcfish.run("survey-noise", store, progress=False))


def test_every_published_cell(obtained):
    slope = pd.DataFrame(0.13, PUBLISHED.index, PUBLISHED.columns)
    slope[["ssb", "tac", "mean_pop"]], slope["f01"] = 0.10, 0.04
    slope.loc[slope.index.get_level_values("structure") == "free", AGES[9:]] = 0.30
    limit = 0.01 + slope.mul(PUBLISHED.index.get_level_values("cv"), axis=0)
    excess = ((obtained - PUBLISHED).abs() - limit).stack()
    assert excess.count() == 36 * 18
    assert excess[excess > 0].to_dict() == {}


def test_bias_rises_with_noise_and_falls_with_constraint(obtained):
    mean_pop = obtained["mean_pop"].xs("mean", level="statistic").unstack("cv")
    ordered = mean_pop.loc[["f_shrinkage", "q_plateau", "free"], [0.5, 0.7, 1.0]].to_numpy()
    assert (np.diff(ordered, axis=0) > 0).all()
    assert (np.diff(ordered, axis=1) > 0).all()
