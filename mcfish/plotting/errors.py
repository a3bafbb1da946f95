"""Each case's mean relative error in one year, for the plots of bias."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mcfish.analysis.formatting import quantity_in_words
from mcfish.analysis.outputs import STATUS_COUNTS
from mcfish.analysis.results import by_scenario, check_name, check_quantity, factor_names
from mcfish.analysis.scaled import scaling_note
from mcfish.analysis.summary import as_shown, is_scaled, summarise
from mcfish.core.records import Array
from mcfish.errors import InputError
from mcfish.plotting.cases import Cases, check_any_fits, check_one_value, used_range

BIAS_AXIS = "Mean bias (% of the truth)"


@dataclass(frozen=True)
class Errors:
    cases: Cases
    mean: Array
    """In percent, by scenario and stock, as is `se`."""
    se: Array
    what: str
    """Such as "SSB in 2020"."""
    used: str

    @classmethod
    def of(cls, ds: xr.Dataset, quantity: str, year: int | None) -> "Errors":
        check_quantity(ds, quantity)
        check_one_value(ds, f"{quantity}_est")
        cases = Cases.of(ds)
        table = as_shown(summarise(cases.ds, [quantity], year, brief=True).table)
        names = ("mean_bias", "mean_bias_se", "n", *STATUS_COUNTS.values())
        shape = cases.scenarios, len(cases.stocks)
        found = xr.Dataset(
            {name: (("scenario", "stock"), table[name].to_numpy().reshape(shape)) for name in names}
        )
        what = dated(quantity, table["year"].dropna().tolist())
        check_any_fits(found, f"an estimate of {what}")
        mean, se = (100 * found[name].values for name in names[:2])
        scaled = f"{scaling_note(quantity)} " * is_scaled(table)
        return cls(cases, mean, se, what, scaled + used_range(found))


def dated(quantity: str, years: Sequence[int]) -> str:
    if len(set(years)) > 1:
        return f"{quantity_in_words(quantity)} in the last assessed year"
    if not years:
        return quantity_in_words(quantity)
    return f"{quantity_in_words(quantity)} in {'year ' if years[0] < 1000 else ''}{years[0]}"


def levels_of(cases: Cases, factor: object) -> list[Any]:
    """By scenario."""
    if not (names := factor_names(cases.ds)):
        raise InputError(f"there is no factor {factor!r}, as the study has no [grid]")
    check_name(factor, names, "factor")
    return list(by_scenario(cases.ds, str(factor)).tolist())


def is_numeric(levels: Sequence[Any]) -> bool:
    return all(type(level) in (int, float) and np.isfinite(level) for level in levels)


def groups(levels: Sequence[Any]) -> dict[Any, list[int]]:
    """The scenarios at each level. Numbers ascend, and names keep the study's order."""
    found: dict[Any, list[int]] = {}
    for at, level in enumerate(levels):
        found.setdefault(level, []).append(at)
    return dict(sorted(found.items())) if is_numeric(levels) else found


def average(values: Array) -> float:
    """Of those that are known."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
