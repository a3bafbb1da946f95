"""Every variable that a store can hold."""

from dataclasses import dataclass, replace

import numpy as np

from mcfish.core.records import QUANTITIES, Status
from mcfish.diagnostics.studies import INTERVALS, level_name

# A study file gives no units: numbers are in those of its recruitment, and weights in its own.
_NUMBERS, _WEIGHT, _RATE = "numbers", "numbers x weight", "year-1"


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    """Those after scenario and replicate."""
    long_name: str
    units: str
    dtype: str = "<f8"

    @property
    def is_text(self) -> bool:
        return self.dtype == "T"

    @property
    def fill(self) -> float | str:
        """The value of whatever has not been computed."""
        if self.is_text:
            return ""
        return np.nan if np.dtype(self.dtype).kind == "f" else int(Status.NOT_RUN)


# Arrays by age are most of a store. Seven digits halve them and are far below Monte Carlo error.
_OF_THE_STOCK = {
    "ssb": Variable(("year",), "spawning stock biomass", _WEIGHT),
    "fbar": Variable(("year",), "mean fishing mortality", _RATE),
    "recruits": Variable(("year",), "numbers at the first assessed age", _NUMBERS),
    "biomass": Variable(("year",), "total biomass on 1 January", _WEIGHT),
    "n": Variable(("year", "age"), "numbers on 1 January", _NUMBERS, "<f4"),
    "f": Variable(("year", "age"), "fishing mortality", _RATE, "<f4"),
    "survivors": Variable(("age",), "survivors of the last assessed year", _NUMBERS, "<f4"),
}
_OF_THE_ADVICE = {
    "target_f": Variable((), "mean fishing mortality that the advice aims at", _RATE),
    "tac": Variable((), "advised catch", _WEIGHT),
    "forecast_ssb": Variable(("year",), "SSB, forecast from the catch of the year before", _WEIGHT),
    "tac_year_ssb": Variable((), "spawning stock biomass in the year of the advice", _WEIGHT),
}
_OF_THE_STATUS = {
    "ssb_class": Variable(
        (), "class of SSB, from 0 (above b_pa) to 3 (below b_extreme)", "1", "<f4"
    ),
    "f_class": Variable((), "class of F, from 0 (below f_pa) to 3 (above f_extreme)", "1", "<f4"),
    "f_current": Variable((), "mean fishing mortality in the last years", _RATE),
    "f_pa": Variable((), "precautionary F", _RATE),
    "f_lim": Variable((), "limit F", _RATE),
    "f_extreme": Variable((), "extreme F", _RATE),
    "b_pa": Variable((), "precautionary SSB", _WEIGHT),
    "b_lim": Variable((), "limit SSB", _WEIGHT),
    "b_extreme": Variable((), "extreme SSB", _WEIGHT),
    "fmed": Variable((), "F at which median recruits per SSB replace the stock", _RATE),
    "f01": Variable((), "F0.1", _RATE),
    "fmax": Variable((), "F of greatest yield per recruit", _RATE),
    "fspr": Variable((), "F at the chosen share of unfished SSB per recruit", _RATE),
    "fmsy": Variable((), "F of greatest equilibrium yield", _RATE),
    "bmsy": Variable((), "equilibrium SSB at FMSY", _WEIGHT),
    "bloss": Variable((), "lowest SSB in the series", _WEIGHT),
}
_WITHOUT_AGES = {
    "abundance": Variable(("year",), "fully recruited numbers on 1 January", _NUMBERS),
    "q": Variable(("fleet",), "catchability", "1"),
    "msy": Variable((), "maximum sustainable yield", _WEIGHT),
    "k": Variable((), "carrying capacity", _WEIGHT),
    "exponent": Variable((), "shape of the production curve", "1"),
    "b_bmsy": Variable(("year",), "biomass over BMSY", "1"),
    "f_fmsy": Variable(("year",), "F over FMSY", "1"),
}
_EFFORT = {
    "advised_effort": Variable((), "multiplier of F that the rule gives on this assessment", "1"),
    **{
        name + suffix: Variable((), f"multiplier of F that {what} on {basis}", "1")
        for suffix, basis in (("", "the truth"), ("_control", "the control's assessment"))
        for name, what in (
            ("required_effort", "the rule gives"),
            ("effective_effort", "takes the advised catch"),
        )
    },
}
_OF_A_LOOP = {
    "advised_catch": Variable(("year",), "TAC", _WEIGHT),
    "realised_catch": Variable(("year",), "catch, with any that is hidden or discarded", _WEIGHT),
    "capped": Variable(("year",), "whether the cap on F kept the catch from its aim", "1", "<f4"),
    "fallback": Variable(("year",), "whether advice failed and the last TAC stood", "1", "<f4"),
    "fit_status": Variable(("year",), "how the fit to the data up to this year ended", "1", "u1"),
    "start_index_ssq": Variable(("fleet",), "index_ssq of the fit that starts the loop", "1"),
}
_OF_SOME_FITS = {
    "catch_ssq": Variable((), "sum of squared log residuals of the catch", "1"),
    "index_ssq": Variable(("fleet",), "sum of squared log residuals of each index", "1"),
    "message": Variable((), "why a user's own estimator or harvest rule failed", "1", "T"),
    "reference_status": Variable((), "how the fit for the reference points ended", "1", "u1"),
}
_OF_DIAGNOSTICS = {
    **{f"rho_{name}": Variable((), f"Mohn's rho of {name}", "1") for name in QUANTITIES},
    **{
        level_name(name, interval): Variable(
            (), f"lowest level at which the {interval} interval of {name} holds the truth", "1"
        )
        for name in QUANTITIES
        for interval in INTERVALS
    },
    "greatest_slope": Variable((), "greatest local influence on the output", "as the output"),
    "bounding_multiplier": Variable((), "multiplier on the input that makes rho zero", "1"),
}
_OF_THE_FIT = {
    "iterations": Variable((), "iterations of the fit", "1", "<f4"),
    "status": Variable((), "how the fit ended", "1", "u1"),
}


def _pairs(quantities: dict[str, Variable]) -> dict[str, Variable]:
    return {
        name + suffix: replace(each, long_name=f"{word} {each.long_name}")
        for name, each in quantities.items()
        for suffix, word in (("_true", "true"), ("_est", "estimated"))
    }


_STANDARD_ERRORS = {
    f"{name}_log_se": Variable(each.dims, f"standard error of log {each.long_name}", "1", "<f4")
    for name, each in _OF_THE_STOCK.items()
}

SIZES = ("ssb", "biomass", "abundance")
"""Measures of a stock's size. The first that a method estimates is the one shown."""
ALWAYS = frozenset(_pairs(_OF_THE_STOCK) | _OF_THE_FIT)
VARIABLES = (
    _pairs(_OF_THE_STOCK | _OF_THE_STATUS | _OF_THE_ADVICE | _WITHOUT_AGES)
    | _EFFORT
    | _OF_A_LOOP
    | _STANDARD_ERRORS
    | _OF_SOME_FITS
    | _OF_DIAGNOSTICS
    | _OF_THE_FIT
)
"""In the order in which they are written. `status` is last, and so marks a block as complete."""
