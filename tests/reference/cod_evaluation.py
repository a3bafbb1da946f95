"""North Sea cod as ICES WKNSMSE (2019) evaluated it, from that study's public inputs."""

import numpy as np
import pandas as pd

import mcfish
from mcfish.formats.stock import index_array

B_LIM, TAC_2018 = 107_000, 53_058
PERIODS = {"short": (2019, 2023), "medium": (2024, 2028), "long": (2029, 2038)}
_OF_2018 = ("deviations", "weight", "m"), ("weight", "selectivity")
AS_PUBLISHED = {
    f"{table}.{key}.by_age.until": 2017
    for table, keys in zip(("population", "fleets.catch"), _OF_2018, strict=True)
    for key in keys
}
"""That study took only the recruits and maturity of 2018 from the fit, and projected the rest."""
_SAM = {
    "keyLogFsta": [[0, 1, 2, 3, 4, 5]],
    "keyVarF": [[0, 1, 1, 1, 1, 1]],
    "keyLogFpar": [[-1] * 6, [0, 1, 2, 3, 4, -1], [5, 6, 7, 8, -1, -1]],
    "keyVarObs": [[0, 1, 2, 2, 2, 2], [3, 4, 4, 4, 4, -1], [5, 6, 6, 6, -1, -1]],
    "maxAgePlusGroup": [1, 0, 0],
    "keyScaledYears": [*range(1993, 2006)],
    "keyParScaledYA": [[key] * 6 for key in range(13)],
}


def read_cod(folder):
    stock = mcfish.read_stock(folder / "stock.csv")
    for name, rows in pd.read_csv(folder / "surveys.csv").groupby("survey"):
        table = rows.pivot(index="year", columns="age", values="index")
        years, ages = (range(labels[0], labels[-1] + 1) for labels in table.axes)
        season = float(rows["start"].iloc[0]), float(rows["end"].iloc[0])
        stock.indices[name] = index_array(
            table.to_numpy(), np.ones(len(years)), years, ages, season, "surveys.csv"
        )
    return stock


def cod_study(folder):
    """The best rule A. In the loop, SAM keeps the real fit's multipliers of the catch."""
    fit = pd.read_csv(folder / "fit.csv", index_col="name")["estimate"]
    scales = fit.filter(like="logScale").tolist()
    study = {
        "seed": 1,
        "replicates": 1000,
        "conditioning": {
            "assessment": {"method": "sam", **_SAM, "fixed": {}},
            "future_years": 21,
            "past_data": "real",
            "recruit_periods": [[1998, 2018]],
            "residuals": "resampled",
            "autocorrelation": False,
            "told_biology": "mean",
            "peels": 10,
        },
        "assessment": {
            "method": "sam",
            "fbar_ages": [2, 4],
            "sam": _SAM | {"fixed": {"logScale": scales}},
        },
        "reference_points": {"b_lim": B_LIM, "b_pa": 150_000},
        "advice": {
            "rule": "hockey_stick",
            "f": 0.38,
            "trigger": 170_000,
            "recruit_years": 20,
            "max_f": 2,
        },
        "loop": {
            "first_year": 2019,
            "last_tac": TAC_2018,
            "last_catch": TAC_2018,
            "intermediate": "last_f",
        },
    }
    return mcfish.condition(read_cod(folder), study=study)


def published(folder, rule):
    """The row without fishing, "F0", or that of the best "A"."""
    rows = pd.read_csv(folder / "published.csv").query("operating_model == 'baseline'")
    rows = rows[(rows["rule"] == rule) & (rows["tac_constraint"] == 0)]
    return (rows if rule == "F0" else rows.query("f_target == 0.38 and b_trigger == 170000")).iloc[
        0
    ]


def statistics(years, ssb, catch):
    """Of tables by year and replicate, under the names of the published table."""
    found = {}
    for name, (first, last) in PERIODS.items():
        rows = np.arange(years.index(first), years.index(last) + 1)
        with np.errstate(all="ignore"):
            change = np.abs(catch[rows] / catch[rows - 1] - 1)
        found |= {
            f"ssb_median_{name}": np.median(ssb[rows]),
            f"catch_median_{name}": np.median(catch[rows]),
            f"iav_{name}": np.median(change),
            f"risk3_{name}": (ssb[rows] < B_LIM).mean(axis=1).max(),
        }
    return found
