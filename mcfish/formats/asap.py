"""An input file of ASAP 3: one stream of numbers, whose comments only guide the eye."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.errors import InputError, warn
from mcfish.formats.lowestoft import AGES, YEARS, Line, TitledFile, excerpt
from mcfish.formats.stock import BIOMASS_AGES, Stock, index_array, table_array
from mcfish.formats.text import read_text, split_cells, to_number, unquoted

_SIGNS = re.compile(r"(?im)^\W*#\s*(ASAP VERSION|Number of Years\W*$)")
_IN_WEIGHT = 1
_WHOLE_YEAR = -1
_CLOSE = 0.005
"""A total within this of the sum over the ages is the same number, rounded."""
_PLAUSIBLE = 1.5
"""Numbers times weights are within this factor of the catch in weight, if they are numbers."""


def is_asap(source: TitledFile) -> bool:
    return bool(_SIGNS.search(read_text(source.path)[:2000]))


class _Stream:
    def __init__(self, source: TitledFile) -> None:
        self.source = source
        lines = [line for line in source.lines if not line.text.lstrip('" ').startswith("#")]
        while lines and not lines[0].all_numbers:
            del lines[0]
        bodies = [line.text.partition("#")[0] for line in lines]
        # Commas that separate would join all the values of a row.
        self.decimal_comma = not any(re.search(r"\.\d|\d,\d+,\d", body) for body in bodies)
        self.lines = iter(lines)
        self.line: Line | None = None
        self.pending: list[str] = []

    def error(self, cause: str) -> InputError:
        return self.line.error(cause) if self.line else self.source.ended(cause)

    def take(self, what: str, *shape: int) -> Array:
        values: list[float] = []
        while len(values) < np.prod(shape):
            if not self.pending:
                if (line := next(self.lines, None)) is None:
                    raise self.source.ended(f"this ASAP input file ends before {what}")
                text = (
                    re.sub(r"(?<=\d),(?=\d)", ".", line.text) if self.decimal_comma else line.text
                )
                self.line, self.pending = line, [cell for cell in split_cells(text) if cell][::-1]
            elif (value := to_number(cell := self.pending.pop())) is None:
                raise self.error(f"{excerpt(cell)}, among {what}, is not a number")
            else:
                values.append(value)
        if len(shape) > 1 and self.pending:
            raise self.error(f"{what} should not end within this line; a value is missing or spare")
        return np.reshape(values, shape)

    def codes(self, what: str, count: int, allowed: range) -> list[int]:
        values = self.take(what, count)
        if wrong := [x for x in values if not (x.is_integer() and int(x) in allowed)]:
            span = f"{allowed[0]} to {allowed[-1]}"
            raise self.error(f"expected {what} of ASAP 3, from {span}, found {wrong[0]:g}")
        return [int(value) for value in values]

    def code(self, what: str, allowed: range) -> int:
        return self.codes(what, 1, allowed)[0]


@dataclass(frozen=True)
class _Survey:
    name: str
    total: Array
    at_age: Array
    weight: Array
    total_in_weight: bool
    ages_in_weight: bool
    ages: range
    month: float


@np.errstate(all="ignore")
def read_asap(source: TitledFile, *, all_fleets: bool) -> Stock:
    """Its data, with all fleets as one. ASAP counts ages from 1."""
    stream, path, counts = _Stream(source), source.path, range(1, 1000)
    length = stream.code("the number of years", counts)
    first = stream.code("the first year", YEARS)
    years, ages = (
        range(first, first + length),
        range(1, stream.code("the number of ages", AGES[1:]) + 1),
    )
    fleets = stream.code("the number of fleets", counts)
    blocks = stream.code("the number of selectivity blocks", counts)
    surveys = stream.code("the number of indices", range(1000))
    shape = len(years), len(ages)

    tables = {"natural_mortality": stream.take("natural mortality", *shape)}
    is_fecundity = stream.code("the fecundity option", range(2))
    spawning = np.full(shape, stream.take("the time of spawning", 1))
    tables |= {"f_before_spawning": spawning, "m_before_spawning": spawning}
    tables["maturity"] = stream.take("maturity", *shape)
    matrices = range(1, stream.code("the number of tables of weights", counts) + 1)
    weights = stream.take("the weights at age", len(matrices), *shape)
    pointed = weights[np.array(stream.codes("the weights' pointers", 2 * fleets + 4, matrices)) - 1]
    tables["stock_wt"] = pointed[-2]
    if is_fecundity:
        warn(f"{path}: by its fecundity option, SSB is numbers times maturity, so stock_wt is 1")
        tables["stock_wt"] = np.ones(shape)

    stream.take("the selectivity", fleets * length + blocks + blocks * (len(ages) + 6) * 4)
    stream.codes("the fleets' ages", 2 * fleets, ages)
    low, high = stream.codes("the ages of mean F", 2, ages)
    stream.take("the options", 2 + fleets)
    caught = stream.take("the catch", 2, fleets, length, len(ages) + 1)
    stream.take("the proportions released", fleets, *shape)
    tables = _catch(source, caught, pointed[: 2 * fleets], years) | tables

    names = [unquoted(x) for x in re.findall(r'(?m)^"?#\$(.*?)"?[,;\s]*$', read_text(path))]
    names = names[fleets:] if len(names) == fleets + surveys else [""] * surveys
    indices, off = {}, []
    for survey, used in _surveys(stream, names, weights, years, ages):
        if not (used or all_fleets):
            off.append(repr(survey.name))
        elif (index := _index(source, survey, years)) is not None:
            indices[survey.name] = index
    if off:
        warn(f"{path}: switches off {', '.join(off)}; to read them too, give --all-fleets")
    return Stock(
        path.stem,
        {
            x: table_array(np.where(v < 0, np.nan, v), years, ages, path.name)
            for x, v in tables.items()
        },
        indices,
        {path.name: source.sha256},
        fbar_ages=(low, high),
    )


def _catch(source: TitledFile, caught: Array, weights: Array, years: range) -> dict[str, Array]:
    """`caught` is (landed or discarded, fleet, year, age and total). ASAP's discards are dead."""
    weights = np.stack([weights[0::2], weights[1::2]])
    numbers = np.zeros(weights.shape)
    for at in np.ndindex(caught.shape[:2]):
        what = f"{source.path}: the {('catch', 'discards')[at[0]]} at age of fleet {at[1] + 1}"
        numbers[at] = _numbers_caught(what, np.maximum(caught[at], 0), weights[at], years)
    total = numbers.sum(axis=(0, 1))
    mean = np.where(numbers > 0, numbers * weights, 0).sum(axis=(0, 1)) / total
    is_first = (numbers[0, 0] == total) | np.isnan(total)
    tables = {"catch_n": total, "catch_wt": np.where(is_first, weights[0, 0], mean)}
    return tables | ({"discards_n": numbers[1].sum(axis=0)} if numbers[1].any() else {})


def _numbers_caught(what: str, rows: Array, weight: Array, years: range) -> Array:
    """ASAP takes only proportions from the ages, so they may be on any scale."""
    at_age, total = rows[:, :-1], rows[:, -1]
    unaged = (total > 0) & ~at_age.any(axis=1)
    factor = total / (at_age * weight).sum(axis=1)
    known = (total > 0) & np.isfinite(factor)
    if known.any():
        unit = 1000.0 ** np.round(np.log10(np.median(factor[known])) / 3)
        gap = np.where(known, np.abs(np.log(factor / unit)), 0)
        if gap.max() > np.log(_PLAUSIBLE) or np.allclose(at_age[known].sum(axis=1), 1, atol=0.01):
            warn(f"{what} is raised to each year's total in weight")
            at_age = at_age * np.where(known, factor, 0)[:, None]
        else:
            at_age = at_age * unit
            if unit != 1:
                warn(f"{what} is multiplied by {unit:g}, to be in the units of its total in weight")
            if gap.max() > 0.05:
                warn(
                    f"{what} is used as given, though its total in weight for "
                    f"{years[gap.argmax()]} is {factor[gap.argmax()] / unit:.2f} times the sum"
                )
    return np.where(unaged[:, None], np.nan, at_age)


def _surveys(
    stream: _Stream, names: list[str], weights: Array, years: range, ages: range
) -> list[tuple[_Survey, int]]:
    """Each, and whether it is switched on."""
    count = len(names)
    units, age_units = (stream.codes("the units of the indices", count, range(3)) for _ in "12")
    pointers = stream.codes("the indices' pointers", count, range(1, len(weights) + 1))
    months = stream.take("the months of the indices", count)
    if not ((months == _WHOLE_YEAR) | ((months >= 0) & (months <= 13))).all():
        raise stream.error("the month of an index should be from 1 to 13, or -1 for the whole year")
    stream.take("the selectivity of the indices", 2 * count)
    firsts, lasts = (stream.codes("the ages of the indices", count, ages) for _ in "12")
    stream.take("the options of the indices", count)
    used = stream.codes("the indices in use", count, range(2))
    stream.take("the selectivity of the indices", count * (len(ages) + 6) * 4)
    surveys = []
    for at, name in enumerate(names):
        rows = stream.take(f"index {at + 1}", len(years), len(ages) + 4)
        if not np.array_equal(rows[:, 0], years):
            raise stream.error(
                f"each row of index {at + 1}, which ends here, should begin with its year"
            )
        if lasts[at] < firsts[at]:
            raise stream.error(f"the last age of index {at + 1} is before its first")
        own = slice(firsts[at] - 1, lasts[at])
        survey = _Survey(
            name if name and names.count(name) == 1 else f"{name or 'index'} {at + 1}",
            np.where(rows[:, 1] > 0, rows[:, 1], np.nan),
            np.maximum(rows[:, 3:-1][:, own], 0),
            weights[pointers[at] - 1][:, own],
            units[at] == _IN_WEIGHT,
            age_units[at] == _IN_WEIGHT,
            ages[own],
            float(months[at]),
        )
        surveys.append((survey, used[at]))
    return surveys


def _index(source: TitledFile, survey: _Survey, years: range) -> xr.DataArray | None:
    """In numbers at age, where its total can be shared among the ages."""
    at_age, ages, total = survey.at_age, survey.ages, survey.total[:, None]
    if len(ages) == 1:
        values = total / survey.weight if survey.total_in_weight else total
    elif at_age.any():
        numbers = (
            np.where(at_age > 0, at_age / survey.weight, 0) if survey.ages_in_weight else at_age
        )
        summed = numbers * survey.weight if survey.total_in_weight else numbers
        factor = total / summed.sum(axis=1, keepdims=True)
        is_same = not (np.abs(factor - 1) > _CLOSE)[np.isfinite(factor)].any()
        values = numbers * (np.where(np.isfinite(factor), 1, np.nan) if is_same else factor)
    elif survey.total_in_weight:
        values, ages = total, BIOMASS_AGES
    else:
        warn(f"{source.path}: '{survey.name}' is left out, as it counts several ages together")
        return None
    if not (known := np.flatnonzero(np.isfinite(values).any(axis=1))).size:
        warn(f"{source.path}: '{survey.name}' is left out, as it has no values")
        return None
    rows, time = slice(known[0], known[-1] + 1), max(survey.month - 1, 0) / 12
    timing = (0.0, 1.0) if survey.month == _WHOLE_YEAR else (time, time)
    values = np.where(np.isfinite(values), values, np.nan)[rows]
    return index_array(values, np.ones(len(values)), years[rows], ages, timing, source.path.name)
