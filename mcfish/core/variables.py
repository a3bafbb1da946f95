"""The one catalogue of results: each is declared here, or by the estimator that gives it.

Stores that users keep rely on these entries, so none may go, or change its dimensions or type.
"""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Literal

import numpy as np

from mcfish.core.records import QUANTITIES, Status


class Kind(Enum):
    """What a variable measures, and so how it scales with a study's units."""

    NUMBERS = "numbers"
    BIOMASS = "biomass"
    CATCH = "catch"
    RATE = "rate"
    CLASS = "class"
    RATIO = "ratio"
    SLOPE = "slope"


# A study file gives no units: numbers are in those of its recruitment, and weights in its own.
_UNITS = {
    Kind.NUMBERS: "numbers",
    Kind.BIOMASS: "numbers x weight",
    Kind.CATCH: "numbers x weight",
    Kind.RATE: "year-1",
    Kind.SLOPE: "as the output",
}


@dataclass(frozen=True)
class Variable:
    name: str
    dims: tuple[str, ...]
    """Those after scenario and replicate."""
    long_name: str
    kind: Kind = Kind.RATIO
    heading: str = ""
    """In tables and figures; by default the name."""
    dtype: str = "<f8"
    has_truth: bool = False
    """Whether it is stored twice, as `NAME_true` and `NAME_est`."""
    source: Literal["truth", "fit", "run"] = "run"
    """Of a stored variable: what has to be sound for it to have a value."""

    @property
    def units(self) -> str:
        return _UNITS.get(self.kind, "1")

    @property
    def is_text(self) -> bool:
        return self.dtype == "T"

    @property
    def fill(self) -> float | str:
        """The value of whatever has not been computed."""
        if self.is_text:
            return ""
        return np.nan if np.dtype(self.dtype).kind == "f" else int(Status.NOT_RUN)

    @property
    def true_name(self) -> str:
        return f"{self.name}_true"

    @property
    def estimated_name(self) -> str:
        """The name under which a method's value of it is stored."""
        return f"{self.name}_est" if self.has_truth else self.name

    @property
    def stored(self) -> tuple["Variable", ...]:
        if not self.has_truth:
            return (self,)
        true = replace(self, name=self.true_name, long_name=f"true {self.long_name}")
        fitted = replace(self, name=self.estimated_name, long_name=f"estimated {self.long_name}")
        return (
            replace(true, has_truth=False, source="truth"),
            replace(fitted, has_truth=False, source="fit"),
        )

    @property
    def log_se(self) -> "Variable":
        long_name = f"standard error of log {self.long_name}"
        return Variable(f"{self.name}_log_se", self.dims, long_name, dtype="<f4", source="fit")


def _paired(*variables: Variable) -> tuple[Variable, ...]:
    return tuple(replace(variable, has_truth=True) for variable in variables)


INTERVALS = (
    *("residual_percentile", "residual_bias_corrected"),
    *("parametric_percentile", "parametric_bias_corrected"),
    "profile",
)


def level_name(quantity: str, interval: str) -> str:
    """The variable with the lowest level at which this interval holds the truth."""
    return f"{quantity}_{interval}_level"


_NUMBERS, _BIOMASS, _CATCH, _RATE = Kind.NUMBERS, Kind.BIOMASS, Kind.CATCH, Kind.RATE
_YEAR, _CELL = ("year",), ("year", "age")

# Arrays by age are most of a store. Seven digits halve them and are far below Monte Carlo error.
OF_THE_STOCK = _paired(
    Variable("ssb", _YEAR, "spawning stock biomass", _BIOMASS, "SSB"),
    Variable("fbar", _YEAR, "mean fishing mortality", _RATE, "Mean F"),
    Variable("recruits", _YEAR, "numbers at the first assessed age", _NUMBERS, "Recruits"),
    Variable("biomass", _YEAR, "total biomass on 1 January", _BIOMASS, "Biomass"),
    Variable("n", _CELL, "numbers on 1 January", _NUMBERS, "Numbers", "<f4"),
    Variable("f", _CELL, "fishing mortality", _RATE, "F", "<f4"),
    Variable(
        "survivors", ("age",), "survivors of the last assessed year", _NUMBERS, "Survivors", "<f4"
    ),
)
"""The arrays that every `Estimate` has."""
_SSB_CLASS = "class of SSB, from 0 (above b_pa) to 3 (below b_extreme)"
_F_CLASS = "class of F, from 0 (below f_pa) to 3 (above f_extreme)"
_OF_THE_STATUS = _paired(
    Variable("ssb_class", (), _SSB_CLASS, Kind.CLASS, dtype="<f4"),
    Variable("f_class", (), _F_CLASS, Kind.CLASS, dtype="<f4"),
    Variable("f_current", (), "mean fishing mortality in the last years", _RATE),
    Variable("f_pa", (), "precautionary F", _RATE),
    Variable("f_lim", (), "limit F", _RATE),
    Variable("f_extreme", (), "extreme F", _RATE),
    Variable("b_pa", (), "precautionary SSB", _BIOMASS),
    Variable("b_lim", (), "limit SSB", _BIOMASS),
    Variable("b_extreme", (), "extreme SSB", _BIOMASS),
    Variable("fmed", (), "F at which median recruits per SSB replace the stock", _RATE),
    Variable("f01", (), "F0.1", _RATE),
    Variable("fmax", (), "F of greatest yield per recruit", _RATE),
    Variable("fspr", (), "F at the chosen share of unfished SSB per recruit", _RATE),
    Variable("fmsy", (), "F of greatest equilibrium yield", _RATE, "FMSY"),
    Variable("bmsy", (), "equilibrium SSB at FMSY", _BIOMASS, "BMSY"),
    Variable("bloss", (), "lowest SSB in the series", _BIOMASS),
)
_FORECAST_SSB = "SSB, forecast from the catch of the year before"
_TAC_YEAR_SSB = "spawning stock biomass in the year of the advice"
_OF_THE_ADVICE = _paired(
    Variable("target_f", (), "mean fishing mortality that the advice aims at", _RATE, "Target F"),
    Variable("tac", (), "advised catch", _CATCH, "TAC"),
    Variable("forecast_ssb", _YEAR, _FORECAST_SSB, _BIOMASS, "Forecast SSB"),
    Variable("tac_year_ssb", (), _TAC_YEAR_SSB, _BIOMASS, "SSB in TAC year"),
)
_WITHOUT_AGES = _paired(
    Variable("abundance", _YEAR, "fully recruited numbers on 1 January", _NUMBERS, "Abundance"),
    Variable("q", ("fleet",), "catchability", heading="Catchability"),
    Variable("msy", (), "maximum sustainable yield", _CATCH, "MSY"),
    Variable("k", (), "carrying capacity", _BIOMASS, "K"),
    Variable("exponent", (), "shape of the production curve"),
    Variable("b_bmsy", _YEAR, "biomass over BMSY", heading="B/BMSY"),
    Variable("f_fmsy", _YEAR, "F over FMSY", heading="F/FMSY"),
)
_EFFORTS = {"required_effort": "the rule gives", "effective_effort": "takes the advised catch"}
AGAINST_A_CONTROL = tuple(
    Variable(f"{name}_control", (), f"multiplier of F that {what} on the control's assessment")
    for name, what in _EFFORTS.items()
)
_OF_EFFORT = (
    Variable("advised_effort", (), "multiplier of F that the rule gives on this assessment"),
    *(Variable(name, (), f"multiplier of F that {x} on the truth") for name, x in _EFFORTS.items()),
    *AGAINST_A_CONTROL,
)
OF_A_LOOP = (
    Variable("advised_catch", _YEAR, "TAC", _CATCH),
    Variable("realised_catch", _YEAR, "catch, with any that is hidden or discarded", _CATCH),
    Variable("capped", _YEAR, "whether the cap on F kept the catch from its aim", dtype="<f4"),
    Variable("fallback", _YEAR, "whether advice failed and the last TAC stood", dtype="<f4"),
    Variable("fit_status", _YEAR, "how the fit to the data up to this year ended", dtype="u1"),
)
_START_SSQ = "index_ssq of the fit that starts the loop"
_OF_SOME_FITS = (
    Variable("catch_ssq", (), "sum of squared log residuals of the catch"),
    Variable("index_ssq", ("fleet",), "sum of squared log residuals of each index"),
    Variable("message", (), "why a user's own estimator or harvest rule failed", dtype="T"),
    Variable("reference_status", (), "how the fit for the reference points ended", dtype="u1"),
)
_OF_DIAGNOSTICS = (
    *(Variable(f"rho_{name}", (), f"Mohn's rho of {name}") for name in QUANTITIES),
    *(
        Variable(
            level_name(name, interval),
            (),
            f"lowest level at which the {interval} interval of {name} holds the truth",
        )
        for name in QUANTITIES
        for interval in INTERVALS
    ),
    Variable("greatest_slope", (), "greatest local influence on the output", Kind.SLOPE),
    Variable("bounding_multiplier", (), "multiplier on the input that makes rho zero"),
)
_OF_EVERY_FIT = (
    Variable("iterations", (), "iterations of the fit", dtype="<f4"),
    Variable("status", (), "how the fit ended", dtype="u1"),
)

CATALOGUE: dict[str, Variable] = {}
"""As declared, by name."""
VARIABLES: dict[str, Variable] = {}
"""As stored, in the order of writing. `status` is last, and so marks a block as complete."""


def declare(*variables: Variable) -> None:
    for variable in variables:
        if CATALOGUE.setdefault(variable.name, variable) != variable:
            raise ValueError(f"the variable {variable.name} is declared twice, and differently")
        VARIABLES.update({stored.name: stored for stored in variable.stored})
    for last in _OF_EVERY_FIT:
        VARIABLES[last.name] = VARIABLES.pop(last.name, last)


def stored_names(*names: str) -> list[str]:
    return [stored.name for name in names for stored in CATALOGUE[name].stored]


def heading_of(name: str) -> str:
    """A Dataset may hold variables of the user's own, which go by their names."""
    return (CATALOGUE[name].heading if name in CATALOGUE else "") or name


declare(
    *(*OF_THE_STOCK, *_OF_THE_STATUS, *_OF_THE_ADVICE, *_WITHOUT_AGES, *_OF_EFFORT, *OF_A_LOOP),
    Variable("start_index_ssq", ("fleet",), _START_SSQ, source="truth"),
    *(variable.log_se for variable in OF_THE_STOCK),
    *(*_OF_SOME_FITS, *_OF_DIAGNOSTICS, *_OF_EVERY_FIT),
)
ALWAYS = frozenset(stored_names(*(variable.name for variable in (*OF_THE_STOCK, *_OF_EVERY_FIT))))

SIZES = ("ssb", "biomass", "abundance")
"""Measures of a stock's size. The first that a method estimates is the one shown."""
