"""Telling from its values that a column is not an abundance index, whatever its heading.

Each function takes series by year, with NaN for a gap.
"""

import numpy as np

from mcfish.core.records import Array

_FEWEST = 5
"""With fewer values than this, a pattern is as likely to be chance."""
_SPREADSHEET_EPOCH = 1899.995


def is_date(values: Array, years: Array) -> bool:
    """Whether it keeps step with the year, as 2001.5, 20010615 and a spreadsheet's 37057 do."""
    known = values > 0
    values, years = values[known], years[known]
    if values.size < 3:
        return False
    readings = [values / 10**digits for digits in (0, 2, 3, 4)]
    readings.append(_SPREADSHEET_EPOCH + values / 365.25)
    if years.min() >= 1000 and any((np.abs(each - years - 0.5) <= 1.5).all() for each in readings):
        return True
    if values.size < _FEWEST:
        return False
    calendar = ((values >= 1800) & (values <= 2200)).all() and (np.diff(values) > 0).all()
    if calendar and np.median(np.diff(values)) < 3:
        return True
    # A count of the years or of the rows, with or without the time of year.
    counts = _whole(values) and (np.diff(values) == 1).all()
    return bool(counts or (np.ptp(values - years) < 0.3 and np.ptp(years) >= _FEWEST))


def is_constant(values: Array) -> bool:
    """Zeros do not count: a fit refuses those in its own words."""
    values = _known(values)
    return bool(values.size >= 3 and values.all() and np.ptp(values) == 0)


def is_time_of_year(values: Array) -> bool:
    """Whether it is a fraction, a month or a day that varies less than surveys do."""
    values = _known(values)
    if values.size < _FEWEST or not values.all():
        return False
    if _whole(values) and values.max() <= 12:
        return bool(np.ptp(values) <= 2)
    length = 366 if _whole(values) else 1
    steady = np.ptp(values) <= length / 6 and values.std() < 0.08 * values.mean()
    return bool(values.max() <= length and steady)


def is_signed(values: Array) -> bool:
    """Whether it has the negative values of a residual or a log, and not a code for a gap."""
    values = _known(values)
    negative = np.unique(values[values < 0])
    return negative.size >= max(3, values.size / 4) and bool(negative[0] > -10)


def brackets(low: Array, middle: Array, high: Array) -> bool:
    known = ~np.isnan(middle)
    if known.sum() < _FEWEST or not (same_years(low, middle) and same_years(high, middle)):
        return False
    low, middle, high = low[known], middle[known], high[known]
    return bool(((low <= middle) & (middle <= high)).all() and (low < high).mean() > 0.8)


def is_centred(low: Array, middle: Array, high: Array) -> bool:
    """Whether the middle is midway in every year, as a third survey with its own errors is not."""
    known = middle > 0
    low, middle, high = low[known], middle[known], high[known]
    centres = (np.sqrt(low * high), (low + high) / 2)
    errors = (np.log(centre / middle) for centre in centres)
    return any(each.std() < 0.08 and abs(each.mean()) < 0.15 for each in errors)


def same_years(one: Array, other: Array) -> bool:
    return bool((np.isnan(one) == np.isnan(other)).all())


def ratio_to(values: Array, index: Array) -> float | None:
    """The constant by which `values` are a multiple of `index`, to within rounding."""
    own, other = _logs(values, index)
    fixed = own.size >= _FEWEST and (own - other).std() < min(0.01, other.std() / 10)
    return float(np.exp((own - other).mean())) if fixed else None


def is_smoothed(values: Array, index: Array) -> bool:
    """Whether it runs through the middle of `index`, without its noise."""
    own, other = _logs(values, index)
    if own.size < _FEWEST + 2:
        return False
    smooth = np.diff(own, 2).std() < 0.4 * np.diff(other, 2).std()
    return bool(smooth and abs((own - other).mean()) < 0.05 and (own - other).std() < other.std())


def is_cv_or_count(values: Array, index: Array) -> bool:
    """Whether it is small and steady, is known when `index` is, and does not follow it."""
    own, other = _logs(values, index)
    if own.size < _FEWEST or not same_years(values, index):
        return False
    known = _known(values)
    small = known.max() <= 1 or (_whole(known) and known.max() <= 500)
    correlation = np.corrcoef(own, other)[0, 1]
    follows = correlation > 0.5 and correlation * own.std() > 0.3 * other.std()
    return bool(small and own.std() < 0.5 and not follows)


def is_standard_error(values: Array, index: Array) -> bool:
    """Whether it could be. A second survey with a lower catchability can look the same."""
    own, other = _logs(values, index)
    cv = np.exp(own - other)
    return own.size >= _FEWEST and same_years(values, index) and 0.02 < cv.min() <= cv.max() < 0.7


def falls_with_age(columns: list[Array]) -> bool:
    """Whether they are of much the same years and the last three fall, as a survey's ages do."""
    levels = np.array([_known(each).mean() if _known(each).size else 0 for each in columns])
    falling = (np.diff(levels[-3:]) < 0).all() and levels[-1] < levels.max() / 2
    together = (np.isnan(columns[0]) == np.isnan(columns[1:])).mean() > 0.85
    return bool(falling and together)


def _known(values: Array) -> Array:
    return values[~np.isnan(values)]


def _whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def _logs(one: Array, other: Array) -> tuple[Array, Array]:
    both = (one > 0) & (other > 0)
    return np.log(one[both]), np.log(other[both])
