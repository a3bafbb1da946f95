"""Statistics as text, alike in the terminal and in a report. What is missing is a dash."""

import math
from collections.abc import Callable

import pandas as pd

HEADINGS = {
    "ssb": "SSB",
    "fbar": "Mean F",
    "recruits": "Recruits",
    "biomass": "Biomass",
    "n": "Numbers",
    "f": "F",
    "survivors": "Survivors",
    "abundance": "Abundance",
    "msy": "MSY",
    "b_bmsy": "B/BMSY",
    "f_fmsy": "F/FMSY",
    "target_f": "Target F",
    "tac": "TAC",
    "tac_year_ssb": "SSB in TAC year",
}


def decimal(value: float, sign: str = "") -> str:
    return "-" if math.isnan(value) else f"{value:{sign}z.3{'f' if abs(value) < 1000 else 'e'}}"


def percent(share: float, sign: str = "") -> str:
    if math.isnan(share):
        return "-"
    return f"{100 * share:{sign}z.1{'f' if abs(share) < 1000 else 'e'}}"


def rare(share: float) -> str:
    """In percent, where a few must not pass for none."""
    return "<0.1" if 0 < share < 0.001 else percent(share)


def three_digits(values: pd.Series) -> Callable[[float], str]:
    """A format that suits the largest value, as a study's units can be of any size."""
    largest = values.max()
    digits = math.floor(math.log10(largest)) + 1 if 0 < largest < math.inf else 1
    form = f".{max(0, 3 - digits)}f" if -3 < digits < 8 else ".2e"
    return lambda value: "-" if math.isnan(value) else format(value, form)


def level_text(level: object) -> str:
    """A factor's level as the study file spells it."""
    return str(level).lower() if isinstance(level, bool) else str(level)


def interval_heading(interval: str) -> str:
    return interval.replace("bias_corrected", "BC").replace("_percentile", "").replace("_", " ")
