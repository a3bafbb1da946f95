"""Statistics as text, alike in the terminal, a plot and a report. What is missing is a dash."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcfish.core.records import Array
from mcfish.core.variables import heading_of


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


def figure(value: float, digits: int = 3, missing: str = "unknown") -> str:
    """So many significant digits, or all those before the point."""
    if not math.isfinite(value):
        return missing
    whole = 10 ** (digits - 1) <= abs(value) < 1e15
    return f"{value:,.0f}" if whole else f"{value:#.{digits}g}".rstrip(".")


def column(values: Array) -> list[str]:
    """With the decimals that give its typical value three significant digits."""
    positive = values[np.isfinite(values) & (values > 0)]
    decimals = 2 - math.floor(math.log10(np.median(positive))) if positive.size else 0
    return ["-" if math.isnan(x) else f"{x:,.{max(decimals, 0)}f}" for x in values]


def percent_and_se(share: float, se: float, sign: str = "") -> str:
    """Such as "+2.4 (0.1)"."""
    known = math.isfinite(se) and not math.isnan(share)
    return percent(share, sign) + (f" ({percent(se)})" if known else "")


def troubles(counts: Any) -> dict[str, Any]:
    """From a table or Dataset with the counts by status: by heading, the columns that have any."""
    columns = {
        "unconv": counts["n_iteration_limit"] + counts["n_on_bound"],
        "failed": counts["n_failed"],
        "not run": counts["n_not_run"],
    }
    return {heading: each for heading, each in columns.items() if each.any()}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_a_sentence(heading: str) -> str:
    """An abbreviation keeps its capitals."""
    return heading[0].lower() + heading[1:] if heading[1:2].islower() else heading


def quantity_in_words(name: str) -> str:
    return in_a_sentence(heading_of(name))


def level_text(level: object) -> str:
    """A factor's level as the study file spells it."""
    return str(level).lower() if isinstance(level, bool) else str(level)


def levels_text(levels: Mapping[str, object]) -> str:
    """Such as "reporting = hidden, cv = 0.1"."""
    return ", ".join(f"{name} = {level_text(level)}" for name, level in levels.items())


def reference_text(control: Mapping[str, object] | None) -> str:
    return f"the control's assessment ({levels_text(control)})" if control else "the truth"
