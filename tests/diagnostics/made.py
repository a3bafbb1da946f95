"""Simulated stocks as Lowestoft files, for the functions that take real ones."""

from mcfish.formats import read_stock, write_lowestoft
from tests.studies import data_of

STOCK = {
    "population.years": [2001, 2015],
    "population.ages": [1, 7],
    "population.weight": [0.1, 0.5, 1, 2, 3, 4, 5],
    "population.maturity": [0, 0.5, 1, 1, 1, 1, 1],
    "population.recruitment.sigma": 0.5,
    "fleets.trawl.selectivity": [0.2, 0.6, 1, 1, 1, 1, 1],
    "assessment.m": 0.2,
}
NOISY = {"surveys.spring.cv": 0.3, "fleets.trawl.cv": 0.3}
SETTINGS = {
    "xsa": {"qage": 4, "shk_n": False, "fse": 2.0, "shk_ages": 2, "rage": 1, "maxit": 500},
    "sca": {"selectivity": "free", "flat_age": 3, "catch_weight": 2},
    "ica": {"separable_years": 8, "reference_age": 3, "catch_weight_by_age": 2},
}


def stock_of(folder, changes):
    write_lowestoft(data_of(STOCK | changes), folder, "Invented")
    return read_stock(folder / "index.txt")
