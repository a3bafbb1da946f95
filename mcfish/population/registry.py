"""The operating models by name."""

from mcfish.core.settings import parse_choice
from mcfish.population.age import AgeSettings, StageSettings
from mcfish.population.biomass import BiomassSettings
from mcfish.population.length import LengthSettings
from mcfish.population.replay import ReplaySettings
from mcfish.population.settings import PopulationSettings

POPULATIONS: dict[str, type[PopulationSettings]] = {
    "age": AgeSettings,
    "length": LengthSettings,
    "stage": StageSettings,
    "biomass": BiomassSettings,
    "replay": ReplaySettings,
}


def parse_population(table: object) -> PopulationSettings:
    return parse_choice(POPULATIONS, "model", table, default="age")
