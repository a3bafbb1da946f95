"""Choosing a yearly table's columns: an index is one whose heading and values both say so."""

from dataclasses import dataclass

import numpy as np

from mcfish.core.records import Array
from mcfish.errors import InputError, warn
from mcfish.formats.headings import (
    DATE,
    Heading,
    doubt_about,
    ends_as_index,
    is_name,
    is_plain,
    names_date,
    qualified,
    read_headings,
    words_of_date,
)
from mcfish.formats.sheet import Sheet

# Telling from its values that a column is not an abundance index, whatever its heading.
#
# Each function takes series by year, with NaN for a gap.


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
    if years.min() >= 1000 and any(
        (np.abs(reading - years - 0.5) <= 1.5).all() for reading in readings
    ):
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
    return any(error.std() < 0.08 and abs(error.mean()) < 0.15 for error in errors)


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
    levels = np.array([_known(column).mean() if _known(column).size else 0 for column in columns])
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


_MOST_INDICES = 100
_NEAREST = 8
_CV_OR_COUNT = "a CV or a count for"
_EDGES = {"start", "startf", "end", "endf"}
STEADY_TIMING = 0.1
"""The most of a year by which a survey's dates may differ and still give it one timing."""


@dataclass(eq=False)
class Column:
    position: int
    text: str
    heading: Heading
    values: Array
    """By year. Empty until the column has been read."""

    @property
    def words(self) -> frozenset[str]:
        return frozenset(self.heading.words)

    def extends(self, other: "Column") -> bool:
        """Whether its heading is the other's and more, as 'cpue x' is of 'cpue'."""
        more = self.words - other.words
        same = self.heading.stage == other.heading.stage and other.words <= self.words
        return same and bool(other.words) and not is_name(more)


class Columns:
    """Those of a sheet that are still in use, and why each of the others is not."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        texts = sheet.header.cells
        self.used = [
            Column(at, text, heading, np.zeros(0))
            for at, (text, heading) in enumerate(zip(texts, read_headings(texts), strict=True))
            if text or sheet.written(at)
        ]
        self.left_out: dict[Column, str] = {}
        self._dates: list[Column] = []
        for column in self.used:
            if (timing := column.heading.timing) and not 0 <= timing[0] <= timing[1] <= 1:
                raise sheet.header.line.error(
                    f"the timing in '{column.text}' should be from 0 to 1, in order"
                )

    def having(self, *roles: str) -> list[Column]:
        return [column for role in roles for column in self.used if column.heading.role == role]

    def leave_out(self, column: Column, reason: str, *, is_date: bool = False) -> None:
        self.used.remove(column)
        self.left_out[column] = reason
        self._dates += [column] * is_date

    def judge_headings(self, candidates: list[Column]) -> None:
        """Leave out the would-be indices whose headings say that they are something else."""
        headings = [column.heading for column in (*self.used, *self.left_out)]
        doubts = {
            column: doubt
            for column in candidates
            if not column.heading.explicit and (doubt := doubt_about(column.heading, headings))
        }
        stages = {column.heading.stage for column in candidates if column not in doubts}
        for column, doubt in doubts.items():
            if doubt.certain or column.heading.stage in stages:
                self._leave_out_as(column, doubt.meaning)
            else:
                stages.add(column.heading.stage)
                self._suspect(column, f"its heading could be that of {doubt.meaning}")

    def judge_others(self) -> None:
        """Leave out the likes of 'catch (CV)' and 'predicted effort'."""
        others = [other for other in self.used if other.heading.role != "index"]
        for column in others:
            twin = any(column.extends(other) for other in others)
            if meaning := qualified(column.text, column.heading, has_twin=twin):
                self._leave_out_as(column, meaning)

    def _leave_out_as(self, column: Column, meaning: str) -> None:
        self.leave_out(column, f"its heading is that of {meaning}", is_date=meaning == DATE)

    def read(self, candidates: list[Column]) -> None:
        """Read the columns in use. Would-be indices that hold no number at all are left out."""
        for column in candidates:
            if column in self.used and self.sheet.is_text(column.position):
                self.leave_out(column, "it holds text")
        values = self.sheet.numbers([column.position for column in self.used])
        for column, own in zip(self.used, values.T, strict=True):
            column.values = own

    @np.errstate(all="ignore")
    def judge_values(self, candidates: list[Column]) -> None:
        """Leave out the would-be indices whose values say that they are something else."""
        years = np.array(self.sheet.years, float)

        def remaining() -> list[Column]:
            return [column for column in candidates if column in self.used]

        if len(remaining()) > _MOST_INDICES:
            raise self.sheet.header.line.error(f"more than {_MOST_INDICES} indices")
        for column in remaining():
            values = column.values
            if column.heading.explicit and not np.nanmin(values, initial=np.inf) > 1000:
                continue
            if is_date(values, years):
                self.leave_out(column, "its values keep step with the year", is_date=True)
            elif not column.heading.explicit and is_signed(values):
                self.leave_out(column, "many of its values are negative")
        for column in remaining():
            stage = column.heading.stage
            # Recruitment may be given as constant, where nothing better is known of it.
            needed = stage == 0 and sum(other.heading.stage == 0 for other in remaining()) == 1
            if not (column.heading.explicit or needed) and is_constant(column.values):
                self.leave_out(column, "its values hardly vary")
        self._judge_limits(remaining())
        for column in reversed(remaining()):
            others = [other for other in remaining() if other.heading.stage == column.heading.stage]
            if not column.heading.explicit and len(others) > 1:
                self._judge_beside(column, others)

    def _judge_limits(self, candidates: list[Column]) -> None:
        for middle in candidates:
            others = [
                other for other in candidates if not (other is middle or other.heading.explicit)
            ]
            others.sort(key=lambda each: np.nansum(np.abs(each.values - middle.values)))
            below = [other for other in others if not (other.values > middle.values).any()]
            above = [other for other in others if not (other.values < middle.values).any()]
            for low, high in ((low, high) for low in below[:_NEAREST] for high in above[:_NEAREST]):
                three = low.values, middle.values, high.values
                if low in self.used and high in self.used and brackets(*three):
                    named = low.extends(middle) and high.extends(middle)
                    if is_centred(*three) or (named and _is_narrow(low, high)):
                        for limit in (low, high):
                            self.leave_out(limit, f"its values are a limit of '{middle.text}'")

    def _judge_beside(self, column: Column, candidates: list[Column]) -> None:
        """Values that a second index could have too decide only where the heading is unclear."""
        if is_time_of_year(column.values) and not all(
            is_time_of_year(other.values) for other in candidates
        ):
            self.leave_out(column, "its values hardly vary")
            return
        catches = [catch.values for catch in self.having("yield", "catch")]
        suspicion = None
        for other in candidates:
            if not _outranks(other, column):
                continue
            extends = column.extends(other)
            if likeness := _likeness(column.values, other.values, catches, extends):
                reason = f"its values look like {likeness} '{other.text}'"
                doubtful = likeness == _CV_OR_COUNT and not ends_as_index(column.heading)
                if extends or doubtful or not is_plain(column.heading):
                    self.leave_out(column, reason)
                    return
                suspicion = suspicion or reason
        if suspicion:
            self._suspect(column, suspicion)

    def _suspect(self, column: Column, reason: str) -> None:
        warn(
            f"{self.sheet.path}: the column '{column.text}' is read as an index, though {reason}; "
            "remove it, or confirm it by heading it 'index: NAME'"
        )

    def timings(self, indices: dict[str, list[Column]]) -> dict[str, tuple[float, float]]:
        """By name: from an `@` in its headings, or from dates that are clearly its own."""
        timings: dict[str, tuple[float, float]] = {}
        dated: dict[str | None, dict[Column, float]] = {}
        for date in self._dates:
            owner = _owner(date, indices)
            if (time := self._time(date, owned=owner is not None)) is not None:
                dated.setdefault(owner, {})[date] = time
        for name, group in indices.items():
            given = {member.heading.timing for member in group if member.heading.timing}
            if len(given) > 1:
                raise self.sheet.header.line.error(f"the columns of '{name}' differ in timing")
            if given:
                timings[name] = given.pop()
            elif timing := _season(dated.get(name, {})):
                timings[name] = timing
                for date in dated[name]:
                    del self.left_out[date]
                    warn(
                        f"{self.sheet.path}: the column '{date.text}' is not an index; it gives "
                        f"'{name}' the timing {timing_text(timing)}"
                    )
        return timings

    def _time(self, date: Column, *, owned: bool) -> float | None:
        """The fraction of the year, if the column gives nearly the same one in every row."""
        try:
            values = self.sheet.numbers([date.position])[:, 0]
        except InputError:
            return None
        known = values >= 0
        values, years = values[known], np.array(self.sheet.years)[known]
        if not values.size:
            return None
        if (values <= 1).all() and date.words & (_EDGES | {"timing", "time", "fraction"}):
            times, may_be_whole = values, bool(date.words & _EDGES)
        elif ((values >= 1800) & (values <= 2200)).all() and names_date(date.heading):
            if owned or all(word.isdigit() for word in words_of_date(date.heading)):
                self._check_alignment(date, np.floor(values), years)
            times, may_be_whole = values - years, False
        else:
            return None
        # A whole year, or a 1, may only say which year it was or that there was a survey.
        inside = may_be_whole or ((times > 0) & (times < 1)).all()
        return round(float(times.mean()), 6) if inside and np.ptp(times) <= STEADY_TIMING else None

    def _check_alignment(self, date: Column, own: Array, years: Array) -> None:
        """Series pasted side by side, each with its own years, would be read in the wrong ones."""
        if (own == years).all() or "cohort" in date.words:
            return
        at = int(np.abs(own - years).argmax())
        if abs(own[at] - years[at]) > 1:
            raise self.sheet.rows[years[at]].line.error(
                f"'{date.text}' gives {own[at]:g} in the row of {years[at]}; put each value in the "
                "row of its own year, or remove that column"
            )
        self.left_out[date] = "its years are not those of the rows, which are the ones used"

    def report(self) -> None:
        """Name each column that is left out."""
        for column in sorted(self.left_out, key=lambda each: each.position):
            which = f"the column '{column.text}'" if column.text else "a column without a heading"
            reason = f", as {self.left_out[column]}" if self.left_out[column] else ""
            hint = (
                "an index takes its timing as in 'cpue @ 0.5'"
                if column in self._dates
                else "if it is an index, head it 'index: NAME'"
            )
            warn(f"{self.sheet.path}: {which} is left out{reason}; {hint}")


def timing_text(timing: tuple[float, float]) -> str:
    return "-".join(dict.fromkeys(f"{time:.3g}" for time in timing))


def _outranks(one: Column, other: Column) -> bool:
    """Whether `one` is the likelier index of the two, by their headings and their order."""
    if one.extends(other) or other.extends(one):
        return other.extends(one)
    return (is_plain(one.heading), -one.position) > (is_plain(other.heading), -other.position)


def _is_narrow(low: Column, high: Column) -> bool:
    return bool(np.nanmedian(low.values / high.values) > 0.15)


def _likeness(values: Array, index: Array, catches: list[Array], extends: bool) -> str | None:
    ratio = ratio_to(values, index)
    if ratio is not None:
        return "a multiple of" if extends or ratio <= 0.4 else None
    if any(ratio_to(values, catch / index) for catch in catches):
        return "the effort behind"
    if is_smoothed(values, index):
        return "a fit to"
    if extends and is_standard_error(values, index):
        return "the standard error of"
    return _CV_OR_COUNT if is_cv_or_count(values, index) else None


def _owner(date: Column, indices: dict[str, list[Column]]) -> str | None:
    """The one index that a column of dates names, or the only one if it names nothing else."""
    words = words_of_date(date.heading)
    named = {name: words_of_date(group[0].heading) for name, group in indices.items()}
    found = [name for name, own in named.items() if words and words == own]
    found = found or [name for name, own in named.items() if words and words <= own]
    found = found or ([*indices] if words <= {"index", "survey", "cpue"} else [])
    return found[0] if len(found) == 1 else None


def _season(times: dict[Column, float]) -> tuple[float, float] | None:
    """From one column of dates, or from a start and an end."""
    edges = [bool(date.words & _EDGES) for date in times]
    values = list(times.values())
    clear = edges in ([False], [True, True]) and values[0] <= values[-1]
    return (values[0], values[-1]) if clear else None
