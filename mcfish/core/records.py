"""The records that pass between the stages, each over a block of replicates.

The replicate axis comes last in every array. It has length one where all replicates share
a value, so that a history without noise is computed once and broadcasts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Texts = NDArray[np.object_]
"""(replicate,), and empty where there is nothing to say."""

Structure = Literal["age", "stage", "biomass"]
"""What an age axis holds. With stages it is `STAGES`: recruits, then the fully recruited as a plus
group. With biomass it is `ONE_CLASS`, whose numbers are in weight and whose weights are one."""
STAGES, ONE_CLASS = range(2), range(1)

QUANTITIES = ("ssb", "fbar", "recruits")
"""The series by which an assessment is judged."""


class Status(IntEnum):
    """How the fit to one realisation ended. Stores hold these numbers."""

    NOT_RUN = 0
    CONVERGED = 1
    ITERATION_LIMIT = 2
    ON_BOUND = 3
    FAILED = 4


@dataclass(frozen=True)
class Biology:
    """What turns numbers at age into biomass. Arrays are (year, age, replicate)."""

    m: Array
    stock_wt: Array
    catch_wt: Array
    maturity: Array
    f_before_spawning: Array
    m_before_spawning: Array


@dataclass(frozen=True)
class Index:
    """One abundance index. Its years and ages may reach beyond those of the catch."""

    name: str
    years: range
    ages: range | None
    """None for an index of biomass or by stage, whose age axis has length one or two."""
    timing: tuple[float, float]
    """Start and end of the season, as fractions of the year."""
    values: Array
    """(year, age, replicate), NaN where missing."""

    @property
    def structure(self) -> Structure:
        return (
            "age" if self.ages is not None else "biomass" if self.values.shape[1] == 1 else "stage"
        )


@dataclass(frozen=True)
class Given:
    """Another program's estimates, which came with a real stock, as (year, age, iteration)."""

    n: Array
    f: Array


@dataclass(frozen=True)
class Surveyed:
    """A real stock's biology over all years that its catch or an index covers."""

    years: range
    biology: Biology


@dataclass(frozen=True)
class Data:
    """What an assessment is given, whether simulated or read from files. NaN is missing."""

    years: range
    ages: range
    plus_group: bool
    catch_n: Array
    """(year, age, replicate): landings and recorded discards."""
    biology: Biology
    indices: tuple[Index, ...]
    discards_n: Array | None = None
    """The part of `catch_n` that was discarded, where that is known."""
    sources: Mapping[str, str] = field(default_factory=dict)
    """For messages: the file behind `catch_n`, `indices` and each field of `biology`."""
    structure: Structure = "age"
    arbitrary_units: bool = False
    """True for an invented stock, whose numbers are not in the units of any working group."""
    given: Given | None = None
    surveyed: Surveyed | None = None
    """Only where the indices of a real stock reach beyond its catch."""


@dataclass(frozen=True)
class Fishery:
    """What one fleet really did. Arrays are (year, age, replicate) unless they say otherwise."""

    catch_n: Array
    """All fish killed, whether landed, discarded or hidden."""
    catch_wt: Array
    effort: Array
    """(year, 1, replicate)"""
    catch_by_season: Array
    """(year, season, age, replicate), as is `length`."""
    length: Array | None = None
    """Mean length, in a population with lengths."""


@dataclass(frozen=True)
class Lengths:
    """What measuring the fish shows, in a population with lengths."""

    in_stock: Array
    """(year, age, replicate): mean length on 1 January."""
    mature: Array
    """(year, age, replicate): the share of the fish, by number."""
    weight_a: float
    weight_b: float
    """Weight is a x length^b."""


@dataclass(frozen=True)
class Areas:
    """Where the fish are. Arrays are (year, area, age, replicate)."""

    names: tuple[str, ...]
    n: Array
    survivors: Array


@dataclass(frozen=True)
class Truth:
    """A simulated population. Numbers are on 1 January."""

    years: range
    ages: range
    plus_group: bool
    n: Array
    """(year, age, replicate)"""
    f: Array
    """(year, age, replicate), over all fleets."""
    survivors: Array
    """(year, age, replicate): the fish of each age that are alive at the end of the year."""
    ssb: Array
    """(year, replicate)"""
    biology: Biology
    fleets: Mapping[str, Fishery]
    areas: Areas
    lengths: Lengths | None = None
    structure: Structure = "age"
    recruited: Array | None = None
    """(year, 2, age, replicate): the share fully recruited at the year's start, and at its end."""


@dataclass(frozen=True)
class Labelled:
    """An array with its dimensions named. The replicate axis follows them."""

    dims: tuple[str, ...]
    values: Array
    long_name: str
    labels: tuple[str, ...] | tuple[int, ...] = ()
    """Along its first dimension, if that is not year, age or fleet."""


ResidualKind = Literal["log", "standardised"]


@dataclass(frozen=True)
class Residuals:
    """What a fit leaves of its observations, NaN where it uses none."""

    kind: ResidualKind
    """Those of the kind "log" are ln observed - ln fitted, over any power of catchability, so data
    can be rebuilt from them. The others are prediction errors over their standard deviations."""
    indices: Labelled
    """(fleet, year, age)"""
    catch: Labelled | None = None
    """(year, age). None where the catch is taken as exact."""
    next_year: Labelled | None = None
    """(fleet, age): of the indices in the year after the last catch."""
    ssb: Labelled | None = None
    """(fleet, year): of the indices of SSB in a fit by age."""


@dataclass(frozen=True)
class Catchability:
    """Of a fit by age, in which an index is q N^power."""

    log_q: Labelled | None = None
    """(fleet, age), as is `power`. None where the method does not say."""
    power: Labelled | None = None
    """None where it is one."""
    ssb_power: Labelled | None = None
    """(fleet,)"""


@dataclass(frozen=True)
class Production:
    """A surplus production curve, by its reference points. Arrays are (replicate,)."""

    msy: Array
    fmsy: Array
    bmsy: Array
    k: Array
    exponent: Array


@dataclass(frozen=True)
class Estimate:
    """An assessment's view of a stock. A failed replicate is NaN throughout."""

    years: range
    ages: range
    plus_group: bool
    fbar_ages: range
    n: Array
    """(year, age, replicate)"""
    f: Array
    survivors: Array
    """(age, replicate): the fish of each age that are alive at the end of the last year."""
    ssb: Array
    """(year, replicate), as are `biomass`, `fbar` and `recruits`."""
    biomass: Array
    fbar: Array
    recruits: Array
    biology: Biology
    """As the assessment took it to be."""
    status: NDArray[np.uint8]
    """(replicate,)"""
    iterations: Array
    """(replicate,)"""
    log_se: Mapping[str, Array] = field(default_factory=dict)
    """Standard errors of the logarithms of those fields above that the method has them for."""
    details: Mapping[str, Labelled] = field(default_factory=dict)
    """The method's own diagnostics, made only on request. They are for export alone."""
    statistics: Mapping[str, Labelled] = field(default_factory=dict)
    """Those variables of the catalogue that the method always gives."""
    structure: Structure = "age"
    messages: Texts | None = None
    """Why a user's own function failed."""
    residuals: Residuals | None = None
    """Made with the diagnostics, as is `catchability`."""
    catchability: Catchability = Catchability()
    production: Production | None = None
    """Of a view of biomass alone."""
    process_sigma: Array | None = None
    """(age, replicate): the standard deviation of process error in ln N, where the model has it.
    That of the first age is about the model's expected recruitment."""
    error_factors: Mapping[int | None, Array] = field(default_factory=dict)
    """Of draws from a fit: (age, replicate), each one's observation errors over the fit's. By the
    position of the index, with None for the catch. An index of biomass has one row."""
    whole: "Estimate | None" = None
    """The same fit over all the years of a model that has some without catch.

    The shortcut's holds only the year after the last catch."""


@dataclass(frozen=True)
class Output:
    """An array on its way to a store, with the labels of whichever of these axes it has."""

    values: NDArray[Any]
    years: range
    ages: range
    fleets: tuple[str, ...] = ()
