"""What the diagnostics share: a method, and variations of one set of data to fit it to."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mcfish.assessment.registry import Method
from mcfish.core.pooling import over_years
from mcfish.core.records import Array, Data, Estimate
from mcfish.core.settings import SettingError, overlap, plain, positions, shown
from mcfish.errors import suggest
from mcfish.numerics.arrays import exp

_CELLS_PER_CALL = 1_000_000


def most_cases(data: Data) -> int:
    return max(16, _CELLS_PER_CALL // (data.catch_n[..., 0].size * (len(data.indices) + 1)))


def batches(data: Data, cases: int) -> Iterator[range]:
    """Few enough cases at a time that memory does not grow with their number."""
    size = most_cases(data)
    return (range(start, min(start + size, cases)) for start in range(0, cases, size))


def scaled(data: Data, table: str, factor: Array) -> Data:
    """With "catch" or "m" multiplied by `factor`, which is (year, age, case)."""
    if table == "m":
        if wide := data.surveyed:
            m = wide.biology.m * over_years(factor, data.years, wide.years)
            wide = replace(wide, biology=replace(wide.biology, m=m))
        biology = replace(data.biology, m=data.biology.m * factor)
        return replace(data, biology=biology, surveyed=wide)
    discards = None if data.discards_n is None else data.discards_n * factor
    return replace(data, catch_n=data.catch_n * factor, discards_n=discards)


# All the observations of a fit on one grid, by which they can be read and changed.
#
# The grid is (series, year, age, case). The series are the indices and then the catch. The years
# run one past the catch, and the ages are those of the estimate, with biomass in the first.


CATCH = -1


def require_log_residuals(method: Method, key: str) -> None:
    if not method.estimator.log_residuals:
        raise SettingError(key, f"{method.name} has no log residuals from which to rebuild data")


def residual_grid(data: Data, fit: Estimate) -> Array:
    """ln observed - ln fitted, and NaN where the fit, made with diagnostics, uses no value."""
    own, power, ssb_power = fit.residuals, fit.catchability.power, fit.catchability.ssb_power
    assert own is not None and own.kind == "log"
    shape = len(data.indices) + 1, len(data.years) + 1, len(fit.ages), fit.status.size
    grid = np.full(shape, np.nan)
    grid[:CATCH, :-1] = own.indices.values
    if own.next_year is not None:
        grid[:CATCH, -1] = own.next_year.values
    # Where the index goes as a power of N, methods give residuals on the scale of N.
    if power is not None:
        grid[:CATCH] *= power.values[:, None]
    if own.ssb is not None:
        of_ssb = own.ssb.values * (1.0 if ssb_power is None else ssb_power.values[:, None])
        grid[:CATCH, :-1, 0] = np.where(np.isnan(of_ssb), grid[:CATCH, :-1, 0], of_ssb)
    if own.catch is not None:
        grid[CATCH, :-1] = np.where(data.catch_n > 0, own.catch.values, np.nan)
    return grid


def shifted(method: Method, data: Data, shift: Array) -> Data:
    """With `shift` added to the log of each observation; NaN adds nothing."""
    first_age = method.estimator.first_age
    first = first_age(data, method.settings) if first_age else data.ages.start

    def columns(ages: range | None, count: int) -> NDArray[np.int64]:
        """Older ages move with the grid's last, and younger ones take the spare column, -1."""
        own = np.arange(count) if ages is None else np.array(ages) - first
        return np.clip(own, -1, shift.shape[2] - 1)

    factor = np.ones((*shift.shape[:2], shift.shape[2] + 1, shift.shape[3]))
    factor[:, :, :-1] = exp(np.nan_to_num(shift))
    years, indices = range(data.years.start, data.years.stop + 1), []
    for own, index in zip(factor, data.indices, strict=False):
        values = index.values.repeat(shift.shape[-1], axis=-1)
        if shared := overlap(index.years, years):
            at = columns(index.ages, values.shape[1])
            values[positions(shared, index.years)] *= own[positions(shared, years)][:, at]
        indices.append(replace(index, values=values))
    of_catch = factor[CATCH, : len(data.years)][:, columns(data.ages, len(data.ages))]
    return replace(data, catch_n=data.catch_n * of_catch, indices=tuple(indices))


Choice = TypeVar("Choice", bound=str)


def one_of(key: str, value: object, valid: Collection[Choice]) -> Choice:
    for choice in valid:
        if isinstance(value, str) and value == choice:
            return choice
    raise SettingError(key, f"cannot be {shown(value)}; {suggest(str(value), valid)}")


def whole(key: str, value: object, least: int, most: int) -> int:
    number = plain(value)
    if type(number) is not int or not least <= number <= most:
        problem = f"should be a whole number from {least} to {most:,}, not {shown(number)}"
        raise SettingError(key, problem)
    return number


def confidence(level: object) -> float:
    number = plain(level)
    if type(number) is not float or not 0 < number < 1:
        problem = f"should be above 0 and below 1, such as 0.9, not {shown(number)}"
        raise SettingError("level", problem)
    return number
