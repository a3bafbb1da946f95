"""How a fleet fishes: F = q x effort x selectivity."""

from dataclasses import dataclass
from typing import Self

from pydantic import model_validator

from mcfish.core.records import Array
from mcfish.core.schedules import ByAge, ByYear, Scope
from mcfish.core.settings import Settings
from mcfish.numerics.arrays import ratio


@dataclass(frozen=True)
class Pressure:
    """One fleet's fishing in every year. Arrays are (year, 1, replicate)."""

    f: Array
    """F where selectivity is one."""
    effort: Array


class Fishing(Settings):
    """The keys of a fleet that act on the population."""

    selectivity: ByAge = 1
    f: ByYear | None = None
    effort: ByYear | None = None
    q: ByYear = 1
    """F per unit of effort. With `f` given it changes only the effort, and so the CPUE."""
    weight: ByAge | None = None
    """Weight in this fleet's catch; by default the stock weight."""

    @model_validator(mode="after")
    def _f_or_effort(self) -> Self:
        self.exactly_one("f", "effort")
        return self

    def pressure(self, scope: Scope) -> Pressure:
        q = self.q.on(scope)
        if self.f is not None:
            f = self.f.on(scope)
            return Pressure(f, ratio(f, q))
        assert self.effort is not None
        effort = self.effort.on(scope)
        return Pressure(q * effort, effort)
