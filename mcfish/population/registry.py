"""The operating models by name."""

from mcfish.core.settings import parse_choice
from mcfish.population.age import AgeSettings
from mcfish.population.model import PopulationSettings

POPULATIONS: dict[str, type[PopulationSettings]] = {"age": AgeSettings}


def parse_population(table: object) -> PopulationSettings:
    return parse_choice(POPULATIONS, "model", table, default="age")
