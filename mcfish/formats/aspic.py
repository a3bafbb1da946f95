"""The input file of ASPIC 5: 22 lines of controls, then each series with a title and a type."""

import math
import re
from typing import NamedTuple

import numpy as np

from mcfish.core.records import ONE_CLASS, Array
from mcfish.errors import InputError, warn
from mcfish.formats.lowestoft import YEARS, Line, TitledFile, excerpt
from mcfish.formats.stock import BIOMASS_AGES, Stock, index_array, table_array
from mcfish.formats.text import unpadded

_MODES = re.compile(r"\W*(FIT|BOT|IRF)\b", re.IGNORECASE)
_SHAPES = {
    "LOGISTIC": "logistic",
    "FOX": "fox",
    "GENFIT": "pella_tomlinson",
    "GENGRID": "pella_tomlinson",
}
_SEASONS = {"0": (0.0, 0.0), "1": (0.0, 1.0), "2": (1.0, 1.0)}
_TYPES = ("CC", "CE", *(kind + time for kind in "IB" for time in _SEASONS))
_EXPONENTS = 0.05, 20.0


class _Series(NamedTuple):
    name: str
    kind: str
    years: range
    values: Array
    catch: Array


class _Lines:
    """The lines after the run type, taken in order."""

    def __init__(self, source: TitledFile) -> None:
        self.source, self.position = source, 0

    def take(self, wanted: str) -> Line:
        self.position += 1
        return self.source.line(self.position - 1, wanted)

    def numbers(self, count: int, wanted: str, least: float = 0) -> list[float]:
        """A long list may run over several lines."""
        found: list[float] = []
        while len(found) < count:
            line = self.take(wanted)
            found += line.numbers[: count - len(found)]
            if not line.numbers or not all(number >= least for number in found):
                raise line.unexpected(wanted)
        return found

    def count(self, wanted: str) -> int:
        line = self.take(wanted)
        (count,) = line.integers(1, wanted)
        if not 1 <= count <= len(self.source.lines):
            raise line.error(f"{wanted} cannot be {count:.12g} in a file of this length")
        return count


def is_aspic(source: TitledFile) -> bool:
    """By the run type with the model two lines below it, or by a later version's mark."""
    models = (line.cells[0].strip("'").upper() for line in source.lines[:2])
    by_content = bool(_MODES.match(source.title)) and any(word in _SHAPES for word in models)
    return by_content or source.title.upper().startswith("ASPIC-V")


def _title(line: Line) -> str:
    quoted = re.match(r"""\s*("+|')(.*?)\1""", line.text)
    return (quoted[2] if quoted else unpadded(line.text.partition("#")[0])).strip()


def _exponent(percent: float) -> float:
    """The n at which BMSY is this percentage of K, within the range that can be fitted."""
    # Slow to import, and few files need it.
    from scipy.optimize import brentq

    def excess(n: float) -> float:
        return (math.exp(-1) if n == 1 else n ** (1 / (1 - n))) - percent / 100

    low, high = _EXPONENTS
    return low if excess(low) >= 0 else high if excess(high) <= 0 else brentq(excess, low, high)


def _model(line: Line) -> dict[str, object]:
    words = [cell.strip("'").upper() for cell in line.cells if cell]
    allowed = (_SHAPES, ("YLD", "EFT"), ("SSE", "LAV"))
    if len(words) < 3 or any(word not in each for word, each in zip(words, allowed, strict=False)):
        raise line.unexpected(", then ".join(" or ".join(choices) for choices in allowed))
    if words[1:3] != ["YLD", "SSE"]:
        warn(
            f"{line.place}: the file asks for {words[1]} {words[2]}, but mcfish conditions on "
            "yield and uses least squares (YLD SSE), so its results will differ from ASPIC's"
        )
    settings: dict[str, object] = {"shape": _SHAPES[words[0]]}
    if words[0].startswith("GEN"):
        percents = Line(line.path, line.number, " ".join(words[3:])).numbers[:2]
        if len(percents) < 2 or not 0 < percents[0] <= percents[1] < 100:
            raise line.unexpected("the least and the greatest BMSY/K, as percentages, after SSE")
        settings["exponent_bounds"] = [_exponent(percent) for percent in percents]
    return settings


def _parameters(lines: _Lines, count: int) -> tuple[dict[str, object], list[float | None]]:
    """The settings for B1/K, MSY and K, and each series' catchability where that is fixed."""
    b1, msy, k = (lines.numbers(1, f"a guess of {name}")[0] for name in ("B1/K", "MSY", "K"))
    q = lines.numbers(count, f"a guess of q for each of {count} series")
    free = lines.numbers(3 + count, f"{3 + count} flags, 0 or 1, for what to estimate")
    settings: dict[str, object] = {"b1_over_k_guess" if free[0] else "b1_over_k_fixed": b1}
    for name, guess, estimated in (("msy", msy, free[1]), ("k", k, free[2])):
        bounds = lines.numbers(2, f"the bounds of {name.upper()}")
        settings[f"{name}_bounds"] = [max(x, 1e-100) for x in bounds] if estimated else [guess] * 2
        settings[f"{name}_guess"] = guess
    return settings, [None if flag else guess for guess, flag in zip(q, free[3:], strict=True)]


def _rows(lines: _Lines, name: str, kind: str, count: int) -> tuple[range, Array]:
    values = {"CC": ("CPUE", "catch"), "CE": ("effort", "catch")}.get(kind, ("a value",))
    wanted = f"a year and {' and '.join(values)} for '{name}'"
    rows: dict[int, list[float]] = {}
    for _ in range(count):
        line = lines.take(wanted)
        (year,), row = line.integers(1, wanted), line.numbers[1 : 1 + len(values)]
        if len(row) < len(values) or year not in YEARS:
            raise line.unexpected(wanted)
        if re.search(r"\d,\d", line.text) and re.search(r"\d[ \t;]+-?\d", line.text):
            raise line.error(f"write decimals with a point in {excerpt(line.text)}")
        if year in rows:
            raise line.error(f"the year {year} is repeated in '{name}'")
        if rows and year - 1 not in rows:
            raise line.error(f"the year {year} does not follow {max(rows)} in '{name}'")
        if len(row) > 1 and row[1] < 0:
            raise line.error(f"the catch of {year} is negative ({row[1]:g}) in '{name}'")
        rows[year] = row
    return range(min(rows), max(rows) + 1), np.array(list(rows.values()))


def _series(lines: _Lines, count: int, earlier: list[_Series]) -> _Series:
    number = len(earlier) + 1
    name = _title(lines.take(f"the title of series {number}")) or f"series {number}"
    while any(name == other.name for other in earlier):
        name = f"{name} ({number})"
    line = lines.take(f"the type of '{name}'")
    if (kind := line.cells[0].strip("'").upper()) not in _TYPES:
        raise line.unexpected(f"the type of '{name}', one of {', '.join(_TYPES)}")
    years, rows = _rows(lines, name, kind, count)
    if earlier and years != earlier[0].years:
        raise line.error(f"'{name}' starts in {years[0]}, but the first in {earlier[0].years[0]}")
    index, catch = rows[:, 0], rows[:, 1] if kind[0] == "C" else np.zeros(count)
    index = np.where(index > 0, catch / index, np.nan) if kind == "CE" else index
    return _Series(name, kind, years, np.where(index < 0, np.nan, index), catch)


def _weights(series: list[_Series], given: list[float]) -> dict[str, float]:
    """ASPIC scales the weights to average one over all the values. A series with none has none."""
    counts = np.array([(one.values > 0).sum() for one in series])
    weights = np.where([np.isnan(one.values).all() for one in series], 0.0, given)
    if (weighted := counts @ weights) > 0:
        weights *= counts.sum() / weighted
    return {each.name: float(weight) for each, weight in zip(series, weights, strict=True)}


@np.errstate(all="ignore")
def read_aspic(source: TitledFile) -> Stock:
    """The file's model, weights, guesses and bounds become the defaults of `production`."""
    if source.title.upper().startswith("ASPIC-V"):
        raise InputError(f"{source.path}: only ASPIC 5 files are read; save the series as CSV")
    if not _MODES.match(source.title):
        raise Line(source.path, 1, source.title).unexpected("ASPIC's run type, FIT, BOT or IRF")
    if source.title.upper().lstrip("'\" ").startswith("IRF"):
        warn(f"{source.path}: the series keep the file's weights; mcfish does not reweight (IRF)")
    lines = _Lines(source)
    # An empty title, or one that starts with #, is not among the lines.
    untitled = (
        source.line(0, "the title").cells[0].upper() in _SHAPES
        and source.line(1, "the model").numbers
    )
    title = "" if untitled else _title(lines.take("the title"))
    settings = _model(lines.take("the model"))
    for unused in ("verbosity", "bootstrap trials", "search mode", *["a tolerance"] * 3):
        lines.numbers(1, unused, -math.inf)
    settings["max_f"] = min(lines.numbers(1, "the greatest F")[0], 20.0)
    settings["b1_penalty_weight"] = lines.numbers(1, "the weight of the penalty on B1 > K")[0]
    count = lines.count("the number of series")
    weights = lines.numbers(count, f"a weight for each of {count} series")
    parameters, known_q = _parameters(lines, count)
    lines.numbers(1, "the random seed", -math.inf)
    length, series = lines.count("the number of years"), list[_Series]()
    for _ in range(count):
        series.append(_series(lines, length, series))
    if (spare := source.lines[lines.position :]) and len(spare[0].numbers) > 1:
        warn(
            f"{spare[0].place}: rows beyond the {length} years that the file declares are left out"
        )
    if not any(one.kind[0] == "C" for one in series):
        raise InputError(f"{source.path}: no series has the type CC or CE, so there is no catch")
    q = {
        each.name: 1.0 if each.kind[0] == "B" else q
        for each, q in zip(series, known_q, strict=True)
    }
    settings |= parameters | {"index_weight": _weights(series, weights)}
    if known := {name: value for name, value in q.items() if value is not None}:
        settings["q_fixed"] = known
    return _stock(source, title, series, settings)


def _stock(
    source: TitledFile, title: str, series: list[_Series], settings: dict[str, object]
) -> Stock:
    years, file = series[0].years, str(source.path)
    catch = table_array(np.sum([one.catch for one in series], 0)[:, None], years, ONE_CLASS, file)
    indices, effort = {}, np.ones(len(years))
    for name, kind, _, values, _ in series:
        season = _SEASONS["1" if kind[0] == "C" else kind[1]]
        indices[name] = index_array(values[:, None], effort, years, BIOMASS_AGES, season, file)
    name, checksums = title or source.path.stem, {source.path.name: source.sha256}
    return Stock(name, {"catch_n": catch}, indices, checksums, "biomass", {"production": settings})
