"""What a simulation keeps of each stock."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mcfish.advice.advise import Advice
from mcfish.core.records import Array, Data, Estimate


@dataclass(frozen=True)
class Conclusions:
    """What follows from one view of the stock."""

    status: Mapping[str, Array]
    """Reference points, classes and advised amounts, as (replicate,)."""
    advice: Advice | None


@dataclass(frozen=True)
class Realisations:
    """One stock over some replicates. In a closed loop, all but `by_year` is of the last fit."""

    data: Data
    """What the estimator was given."""
    true: Estimate
    """The truth on the assessed ages, in all of the population's years."""
    estimate: Estimate
    reference_fit: Estimate
    """The fit that reference points come from, which may leave out the last years."""
    from_truth: Conclusions
    from_estimate: Conclusions
    by_year: Mapping[str, Array] = field(default_factory=dict)
    """Results over all the population's years, by their names in the store."""
    diagnosed: Mapping[str, Array] = field(default_factory=dict)
    """The results of `[diagnostics]`, by their names in the store."""
