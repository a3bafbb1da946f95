"""The state that a unit starts in."""

import numpy as np

from mcfish.core.equations import AGE
from mcfish.core.records import Array
from mcfish.numerics.arrays import ratio, total
from mcfish.population.settings import State
from mcfish.population.unit import Conditions, Unit


def _numbers_per_recruit(conditions: Conditions, unit: Unit) -> Array:
    """(area, age, 1): the equilibrium of the first year's rates, with one recruit a year."""
    settings = unit.settings
    areas, ages = len(settings.area_names), len(settings.ages)
    # One fish of each age, with the replicate axis standing for the area that it starts in.
    one_fish = np.broadcast_to(np.eye(areas)[:, None], (areas, ages, areas))
    survivors = conditions.year(0, one_fish, State([None] * ages)).fate.survivors
    survival = conditions.by_area(survivors).swapaxes(0, 1)
    n = [conditions.geography.recruit_shares[:, 0, 0, 0]]
    for age in range(ages - 1):
        n.append(survival[age] @ n[-1])
    if settings.plus_group and np.isfinite(survival[-1]).all():
        if np.abs(np.linalg.eigvals(survival[-1])).max() < 1 - 1e-12:
            n[-1] = np.linalg.solve(np.eye(areas) - survival[-1], n[-1])
        elif settings.initial_n is None:
            raise unit.scope().at("m").fail("the plus group has no mortality, so give initial_n")
    return np.array(n).T[..., None]


def spread(n: Array, like: Array) -> Array:
    """Numbers at age, divided among the areas as `like` is."""
    return n * ratio(like, total(like), otherwise=1 / len(like))


def starting_state(unit: Unit) -> tuple[Array, Array]:
    """The first year's numbers by area, and the SSB of the years before it, both without noise.

    Every schedule of the unit is evaluated on the way, so this also shows its mistakes.
    """
    settings, scope, conditions = unit.settings, unit.scope(), Conditions(unit, None, years=1)
    of_recruitment, founders = scope.at("recruitment"), State([None] * len(settings.ages))
    curve = settings.recruitment.in_year(of_recruitment, 0)
    settings.recruitment.multipliers(of_recruitment)
    settings.recruitment.known_recruits(of_recruitment)
    given = settings.initial(scope)
    if "recruitment" in settings.fixed_keys and given is not None:
        return given[None], np.zeros(1)  # these have no recruits that spawners could give
    per_recruit = _numbers_per_recruit(conditions, unit)
    spawners = conditions.year(0, per_recruit, founders).spawners
    if settings.lag == 0 and spawners[0].any():
        raise of_recruitment.at("lag").fail("can be 0 only if the first age does not spawn")
    if given is not None:
        n = spread(given, per_recruit)
        return n, total(conditions.year(0, n, founders).spawners, AGE)
    ssb_per_recruit = total(spawners, AGE)
    with np.errstate(all="ignore"):
        recruits = settings.initial_recruits or curve.equilibrium(ssb_per_recruit)
    if not np.all((recruits > 0) & np.isfinite(recruits)):
        raise of_recruitment.fail(
            f"has no equilibrium at the first year's {ssb_per_recruit[0]:.3g} of SSB per recruit; "
            "change the curve or F, or give population.initial_recruits"
        )
    return recruits * per_recruit, recruits * ssb_per_recruit
