"""What a fleet's catch looks like in the records."""

from dataclasses import dataclass

from mcfish.core.records import Array, Fishery
from mcfish.core.schedules import ByAge, Scope, ShareByAge
from mcfish.observation.indices import Cpue
from mcfish.observation.sampling import Sampling


@dataclass(frozen=True)
class Records:
    """One fleet's numbers, as (year, age, replicate)."""

    declared: Array
    """The reported landings before they are sampled."""
    landings: Array
    discards: Array | None


class Reporting(Sampling):
    """The keys of a fleet that act on the data."""

    discards: ShareByAge = 0
    """The share of the catch that is thrown back dead."""
    discards_reported: ByAge = 0
    """The share of the discards that is in the catch data."""
    reported: ByAge = 1
    """The share of the landings that is in the catch data."""
    cpue: Cpue | None = None

    def record(self, fishery: Fishery, scope: Scope) -> Records:
        discarded = self.discards.compact(scope)
        declared = fishery.catch_n * ((1 - discarded) * self.reported.compact(scope))
        share = discarded * self.discards_reported.compact(scope)
        discards = None
        if share.any():
            discards = self.sample(fishery.catch_n * share, scope.at("discards"))
        return Records(declared, self.sample(declared, scope), discards)
