"""Areas, each with its share of the recruits and its rates of emigration."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcfish.core.records import Array
from mcfish.core.schedules import Scope, ShareByYear
from mcfish.core.schedules.by_area import ByArea
from mcfish.core.settings import Settings
from mcfish.numerics.arrays import ratio, stack, total

MAX_AREAS = 100


class Area(Settings):
    recruit_share: ShareByYear | None = None
    """Areas without one divide the rest equally."""
    migration: ByArea | None = None
    """The instantaneous rate of leaving for each other area, per year."""


@dataclass(frozen=True)
class Geography:
    recruit_shares: Array
    """(area, year, 1, replicate)"""
    migration: Array
    """(from, to, year, age, replicate)"""


def geography(areas: Mapping[str, Area], population: Scope, years: int | None = None) -> Geography:
    """A population without areas has one, with no name. Migration is for the first `years`."""
    areas, scope = areas or {"": Area()}, population.at("areas")
    rates = []
    for name, area in areas.items():
        if area.migration is None:
            rates.append(
                np.zeros((len(areas), years or len(scope.years), len(scope.span("age")), 1))
            )
        elif any(schedule.name == name for schedule in area.migration.schedules):
            raise scope.at(name, "migration", name).fail("fish cannot migrate to their own area")
        else:
            rates.append(area.migration.on(tuple(areas), scope.at(name), years))
    return Geography(_recruit_shares(areas, scope), stack(rates))


def _recruit_shares(areas: Mapping[str, Area], scope: Scope) -> Array:
    given = {
        name: area.recruit_share.on(scope.at(name))
        for name, area in areas.items()
        if area.recruit_share is not None
    }
    taken = sum(given.values(), np.zeros((len(scope.years), 1, 1)))
    rest = np.maximum(1 - taken, 0) / max(len(areas) - len(given), 1)
    shares = stack([given.get(name, rest) for name in areas])
    sums = total(shares)
    if scope.draws is None and (wrong := sums[np.abs(sums - 1) > 1e-6]).size:
        raise scope.fail(f"the values of recruit_share should sum to 1, not {wrong[0]:g}")
    return ratio(shares, sums, otherwise=1 / len(areas))
