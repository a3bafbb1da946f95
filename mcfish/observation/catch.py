"""What a fleet's catch looks like in the records."""

from dataclasses import dataclass

import numpy as np

from mcfish.core.records import Array, Truth
from mcfish.core.schedules import ByAge, Scope, ShareByAge
from mcfish.core.settings import written
from mcfish.numerics.arrays import scaled
from mcfish.observation.ageing import AgeingChoice, misread
from mcfish.observation.biology import catch_weight
from mcfish.observation.indices import Cpue
from mcfish.observation.sampling import Sampling


@dataclass(frozen=True)
class Records:
    """One fleet's tables, as (year, age, replicate)."""

    declared: Array
    """The reported landings by true age, before they are sampled."""
    landings: Array
    discards: Array | None
    catch_wt: Array


class Reporting(Sampling):
    """The keys of a fleet that act on the data."""

    discards: ShareByAge = written(0)
    """The share of the catch that is thrown back dead."""
    discards_reported: ByAge = written(0)
    """The share of the discards that is in the catch data."""
    reported: ByAge = written(1)
    """The share of the landings that is in the catch data."""
    ageing: AgeingChoice | None = None
    cpue: Cpue | None = None

    def shares_recorded(self, scope: Scope) -> tuple[Array, Array]:
        """The shares of the fish killed that appear as landings, and as discards."""
        discarded = self.discards.compact(scope)
        return (
            (1 - discarded) * self.reported.compact(scope),
            discarded * self.discards_reported.compact(scope),
        )

    def record(self, name: str, truth: Truth, matrices: Array | None, scope: Scope) -> Records:
        catch_n, (as_landings, as_discards) = (
            truth.fleets[name].catch_n,
            self.shares_recorded(scope),
        )
        declared, discards = scaled(catch_n, as_landings), None
        if scope.once("any discards", lambda whole: self.shares_recorded(whole)[1].any()):
            discards = self.sample(misread(catch_n * as_discards, matrices), scope.at("discards"))
        landings = self.sample(misread(declared, matrices), scope)
        if self.observed is not None:
            # What was observed is the whole catch.
            apart = 0.0 if discards is None else discards
            whole = self.with_observed(landings + apart, scope)
            discards = None if discards is None else np.minimum(discards, whole)
            landings = whole if discards is None else whole - discards
        weight = catch_weight(truth, name, as_landings + as_discards, matrices)
        return Records(declared, landings, discards, weight)
