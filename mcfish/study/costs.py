"""The rough time and memory of simulating and observing one stock, from the shapes alone."""

from collections.abc import Mapping
from typing import Any

from mcfish.numerics.memory import Memory
from mcfish.population.settings import PopulationSettings

_SECONDS_PER_CELL = 1e-8
_SECONDS_PER_MOVE = 1e-9


def simulating_seconds(parts: Mapping[str, Any], indices: int, passes: int) -> float:
    """Of one replicate, whose history is observed in so many `passes`."""
    population = parts["population"]
    tables = 4 + indices + len(parts["fleets"]) * population.seasons * len(population.area_names)
    return _SECONDS_PER_CELL * passes * tables * _cells(population) + moving_seconds(parts, passes)


def moving_seconds(parts: Mapping[str, Any], passes: int) -> float:
    """Fish move between each pair of areas, and are misread between each pair of ages."""
    population = parts["population"]
    moves = len(population.areas) ** 2 * population.seasons
    moves += passes * _readers(parts) * len(population.ages)
    return _SECONDS_PER_MOVE * moves * _cells(population)


def simulating_memory(parts: Mapping[str, Any], indices: int) -> Memory:
    """The history, what is observed of it, and the results that are drawn from it."""
    population, fleets = parts["population"], parts["fleets"].values()
    areas, cells = len(population.area_names), _cells(population)
    # Migration and each fleet's share of the areas are tabulated for every year, then stacked.
    by_area = Memory.of(shared=cells * areas * 2 * (areas + len(fleets)))
    if any(_is_noisy(area.migration) for area in population.areas.values()):
        by_area += Memory.of(each=cells * areas * (areas + 1))
    if any(_is_noisy(fleet.areas) for fleet in fleets):
        by_area += Memory.of(each=cells * areas * (len(fleets) + 1))
    readers = _readers(parts)
    keys = Memory.of(shared=cells * len(population.ages) * (readers + 1) * bool(readers))
    by_season = population.seasons * (3 if population.model == "length" else 1)
    tables = 6 + 3 * areas + len(fleets) * (3 + by_season) + indices
    if parts["loop"] is not None:
        # The history is recorded as it grows, beside the last assessment's copy.
        tables *= 2
    return by_area + keys + Memory.of(shared=10 * cells, each=tables * cells)


def _readers(parts: Mapping[str, Any]) -> int:
    """The fleets and surveys that have ageing error."""
    return sum(
        each.ageing is not None for name in ("fleets", "surveys") for each in parts[name].values()
    )


def _cells(population: PopulationSettings) -> int:
    return len(population.years) * len(population.ages)


def _is_noisy(by_area: Any) -> bool:
    return by_area is not None and any(
        "noise" in str(schedule.written) for schedule in by_area.schedules
    )
