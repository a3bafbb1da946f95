"""What the methods without ages share: yearly series, and checks on them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.checks import list_runs, source_of
from mcfish.assessment.observations import Source
from mcfish.core.equations import AGE
from mcfish.core.records import Array, Data
from mcfish.core.settings import SettingError, describe
from mcfish.errors import InputError, warn
from mcfish.numerics.arrays import total

FEWEST_YEARS = 5


def sum_over_ages(values: Array, weights: Array | float = 1.0) -> Array:
    """A gap at one age is a gap in the sum, unless the index never has a value at that age."""
    counts = ~np.isnan(values).all(axis=0) & (values != 0)
    summed = total(np.where(counts, values * weights, 0.0), AGE)
    return np.where(np.isnan(values).all(axis=AGE), np.nan, summed)


def blank(failed: NDArray[np.bool_], arrays: Iterable[Array]) -> None:
    if failed.any():
        for values in arrays:
            values[..., failed] = np.nan


def require_years(data: Data, method: str) -> None:
    if len(data.years) < FEWEST_YEARS:
        raise SettingError(
            (),
            f"{method} needs at least {FEWEST_YEARS} years of data, "
            f"but there are only {len(data.years)} ({describe(data.years)})",
        )


def years_marked(marked: NDArray[np.bool_], years: range) -> str:
    return list_runs(np.array(years)[marked])


def screen_catch(data: Data, catch: Array, years: range) -> None:
    """`catch` is (year,), over `years`."""
    place = source_of(data, "catch_n")
    faults = {"missing": np.isnan(catch), "negative": catch < 0, "too large": catch > 1e100}
    for fault, marked in faults.items():
        if marked.any():
            raise InputError(
                f"{place}catch is {fault} in {years_marked(marked, years)}; correct it, "
                "or leave those years out with the setting years"
            )
    if not catch.any():
        raise InputError(f"{place}catch is zero in every year, so nothing sets the stock's size")


def screen_index(data: Data, label: str, values: Array) -> None:
    """`values` is (year,): one series as it will be fitted."""
    if not (values > 0).any():
        fault = "zero" if (values == 0).any() else "missing"
        raise InputError(
            f"{source_of(data, 'indices')}{label} is {fault} in all of {describe(data.years)}; "
            "correct it, or choose other indices with the setting fleets"
        )


def warn_of_zeros(label: str, values: Array, years: range) -> None:
    if (zeros := values == 0).any():
        warn(f"{label}: zeros are left out of the fit, in {years_marked(zeros, years)}")


def warn_of_unused(data: Data, sources: Iterable[Source], reason: str) -> None:
    used = {source.fleet for source in sources}
    for fleet, index in enumerate(data.indices):
        if fleet not in used:
            warn(f"'{index.name}' is left out: {reason}")
