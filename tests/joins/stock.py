"""A made-up stock that every method can fit, with a known sigma."""

from mcfish.assessment.registry import ESTIMATORS
from mcfish.study.load import load_experiment

SIGMA = 0.2
YEARS = range(1991, 2021)
F = [0.1 + 0.7 * (1 - abs(year - 2005) / 15) for year in YEARS]

COMMON = {
    "seed": 5,
    "replicates": 8,
    "fleets": {"trawl": {"f": F}},
    "surveys": {"spring": {"sigma": SIGMA, "q": 0.01}},
}
POPULATIONS = {
    "age": {
        "ages": [1, 7],
        "m": 0.2,
        "weight": [0.2, 0.6, 1.2, 2, 3, 4, 5],
        "maturity": [0, 0.5, 1, 1, 1, 1, 1],
        "recruitment": {"recruits": 1e5, "sigma": 0.4},
    },
    "stage": {"model": "stage", "m": 0.25, "recruitment": {"recruits": 1e5, "sigma": 0.4}},
    "biomass": {"model": "biomass", "r": 1.0, "k": 4e5, "initial_biomass": 3.5e5},
}


def study_for(method, changes=None):
    """Of a population with the structure that the method assumes."""
    structure = ESTIMATORS[method].structure if method in ESTIMATORS else "age"
    population = POPULATIONS[structure] | {"years": [YEARS[0], YEARS[-1]]}
    document = COMMON | {"population": population, "assessment": {"method": method}}
    own = {"fleets.trawl.selectivity": [0.2, 0.6, 1, 1, 1, 1, 1], "fleets.trawl.sigma": 0.1}
    own = own | {"assessment.xsa": {"qage": 3, "shk_ages": 2, "maxit": 500}}
    return load_experiment(document, (own if structure == "age" else {}) | (changes or {}))
