"""The shape of one study's store: its axes, its variables and its blocks of replicates."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mcfish.core.settings import plain
from mcfish.core.variables import ALWAYS, VARIABLES
from mcfish.errors import InputError
from mcfish.study.experiment import Experiment

AXES = ("scenario", "replicate", "year", "age")
_RESERVED = {*AXES, "stock", "fleet", "peel", "last_year", "run", *VARIABLES}
LABELS_PER_CHUNK = 100_000
"""Of the replicate axis. Other coordinates are one chunk each."""

_BLOCK_SIZES = (10_000, 5000, 2000, 1000, 500, 250, 125, 100, 50, 20, 10, 5, 2, 1)
# Larger blocks are for long runs of cheap scenarios, which still have enough to share out.
_USUAL_MOST, _FEWEST_LARGE_BLOCKS = 2000, 10
_BLOCK_SECONDS = 2.0
# A closed loop goes through every stage each year, and needs more replicates to spread that cost.
_LOOP_BLOCK_SECONDS = 5.0
# A cluster's usual quota is a million files. To stay well within it a block may take longer, but no
# longer than a user would mind losing to a kill.
_MANY_FILES, _LONGEST_BLOCK_SECONDS = 2**16, 20.0
# A store keeps its blocks, so a small one allows for an extension, if it can still be shared out.
_LIKELY_REPLICATES, _SMALL_STUDY_BLOCK_SECONDS, _FEWEST_BLOCKS = 10_000, 8.0, 16
_BLOCK_CELLS = 1_000_000
_MOST_BLOCK_CELLS = 50_000_000
_MOST_AXIS_LENGTH = 2000
_MOST_PADDING = 100_000
_SEARCH_BLOCK = 125
"""A search gives most rules an eighth of the usual 1,000 replicates."""


@dataclass(frozen=True)
class Layout:
    """A chunk is one variable for one scenario and one block of replicates."""

    scenarios: int
    replicates: int
    block_size: int
    years: range
    ages: range
    variables: tuple[str, ...]
    fleets: tuple[str, ...] = ()
    """The indices, where a variable has that axis."""
    stocks: tuple[str, ...] = ()
    """Empty in a study of one stock, whose store has no such axis."""
    separator: Literal[".", "/"] = "."
    """Between the parts of a chunk's key. Format 1 has "/", and so folders for each chunk."""

    @property
    def blocks(self) -> int:
        return math.ceil(self.replicates / self.block_size)

    @property
    def realisations(self) -> int:
        return self.scenarios * self.replicates

    def dims_of(self, name: str) -> tuple[str, ...]:
        """Those after scenario and replicate."""
        return (*(["stock"] if self.stocks else []), *VARIABLES[name].dims)

    @property
    def dims(self) -> list[str]:
        return list(dict.fromkeys(dim for name in self.variables for dim in self.dims_of(name)))

    @property
    def labels(self) -> list[str]:
        """The coordinates, but for the factors."""
        return ["scenario", "replicate", *self.dims, "last_year"]

    def replicates_of(self, block: int) -> range:
        return range(block * self.block_size, min((block + 1) * self.block_size, self.replicates))

    def axis(self, dim: str) -> Sequence[Any]:
        axes: dict[str, Sequence[Any]] = {
            "year": self.years,
            "age": self.ages,
            "fleet": self.fleets,
            "stock": self.stocks,
        }
        return axes[dim]

    def cell_shape(self, name: str) -> tuple[int, ...]:
        """The shape of one realisation of a variable."""
        return tuple(len(self.axis(dim)) for dim in self.dims_of(name))

    @property
    def bytes_per_realisation(self) -> int:
        return sum(
            math.prod(self.cell_shape(name)) * np.dtype(VARIABLES[name].dtype).itemsize
            for name in self.variables
        )

    @property
    def chunks(self) -> int:
        return self.scenarios * self.blocks * len(self.variables)

    def files(self, factors: int) -> int:
        """The files and folders inside a finished store of the current format."""
        labels = len(self.labels) + factors
        label_chunks = labels - 1 + math.ceil(self.replicates / LABELS_PER_CHUNK)
        # Each array has a folder and its metadata, and the store has its own.
        return self.chunks + label_chunks + 2 * (labels + len(self.variables)) + 1

    @property
    def disk_bytes(self) -> int:
        """An upper estimate: no compression, and a page lost in each file and folder."""
        pages = self.chunks * (3 if self.separator == "/" else 1)
        return self.realisations * self.bytes_per_realisation + pages * 4096


def layout_of(study: Experiment, block_size: int | None = None) -> Layout:
    """The axes cover every scenario. One that lacks a year or an age is NaN there."""
    for factor in study.grid.factors:
        if factor.name in _RESERVED:
            raise InputError(
                f"{study.origin}: grid.{factor.name}: the results use this name; rename the factor"
            )
    scenarios = study.scenarios
    stocks = [stock for scenario in scenarios for stock in scenario.stocks.values()]
    if len({tuple(scenario.stocks) for scenario in scenarios}) > 1:
        raise InputError(f"{study.origin}: grid: every scenario should have the same stocks")
    years = _covering({stock.population.years for stock in stocks}, "years", study)
    aged = {stock.window.ages for stock in stocks if stock.population.structure == "age"}
    ages = _covering(aged or {range(1)}, "ages", study)
    names = ALWAYS.union(*{scenario.extra_outputs for scenario in scenarios})
    kept = tuple(
        name
        for name, variable in VARIABLES.items()
        if name in names and ((study.output.by_age and aged) or "age" not in variable.dims)
    )
    cells = len(years) * len(ages) * len(scenarios[0].stocks)
    block_size = plain(block_size)
    if block_size is None:
        block_size = _SEARCH_BLOCK if study.rules else _block_size(study, cells, len(kept))
    elif type(block_size) is not int or not 1 <= block_size <= _MOST_BLOCK_CELLS // cells:
        raise InputError(
            f"the block size should be from 1 to {_MOST_BLOCK_CELLS // cells:,}, "
            f"{'' if type(block_size) is int else 'and a whole number, '}not {block_size!r}"
        )
    by_fleet = any("fleet" in VARIABLES[name].dims for name in kept)
    fleets = tuple({name: None for stock in stocks for name in stock.indices} if by_fleet else ())
    named = tuple(filter(None, scenarios[0].stocks))
    return Layout(len(study), study.replicates, block_size, years, ages, kept, fleets, named)


def _covering(spans: set[range], what: str, study: Experiment) -> range:
    whole = range(min(span.start for span in spans), max(span.stop for span in spans))
    if len(whole) > _MOST_AXIS_LENGTH:
        raise InputError(
            f"{study.origin}: grid: the scenarios together span {len(whole):,} {what}, "
            f"over the limit of {_MOST_AXIS_LENGTH:,}"
        )
    return whole


def _block_size(study: Experiment, cells: int, variables: int) -> int:
    """As large as time and memory allow, since each chunk is a file.

    A block may exceed the number of replicates, which leaves room to extend the store, unless
    the grid is so large that writing the empty part would be slow.
    """
    seconds = max(scenario.seconds for scenario in study.scenarios)
    looped = any(scenario.is_closed_loop for scenario in study.scenarios)

    def fits(size: int) -> bool:
        padding = len(study) * (size - study.replicates)
        return (
            size * cells <= _BLOCK_CELLS
            and size <= max(_USUAL_MOST, study.replicates / _FEWEST_LARGE_BLOCKS)
            and (padding <= _MOST_PADDING or size <= 100)
        )

    def blocks(size: int, replicates: int = study.replicates) -> int:
        return len(study) * math.ceil(replicates / size)

    def most_seconds(size: int, smaller: int) -> float:
        """For a block of `size`, where the other choice is the next smaller."""
        if blocks(smaller) * variables > _MANY_FILES:
            return _LONGEST_BLOCK_SECONDS
        many_later = blocks(smaller, _LIKELY_REPLICATES) * variables > _MANY_FILES
        if many_later and blocks(size) >= _FEWEST_BLOCKS:
            return _SMALL_STUDY_BLOCK_SECONDS
        return _LOOP_BLOCK_SECONDS if looped else _BLOCK_SECONDS

    for size, smaller in itertools.pairwise(_BLOCK_SIZES):
        if fits(size) and size * seconds <= most_seconds(size, smaller):
            return size
    return 1
