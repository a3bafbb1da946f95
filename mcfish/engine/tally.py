"""A study's headline results while it runs, from counts and moments that add up block by block.

A worker counts a block while it has it in memory, so following a run reads nothing from the store.
The definitions are those of the summary, and a test holds the two together.
"""

import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array, Status
from mcfish.core.variables import SIZES
from mcfish.numerics.arrays import moments_of, pool_moments
from mcfish.store.chunks import Chunks
from mcfish.store.layout import Layout
from mcfish.store.progress import Block
from mcfish.study.experiment import Experiment

CATCH = "mean catch"

# The series of one value a replicate whose moments are kept: the catch, and five for each size.
_RELATIVE, _ERROR, _SIZE, _SUM, _NOT_POSITIVE = _OF_A_SIZE = range(5)
_LOOP = ("realised_catch", "advised_catch", "fit_status")
# The course of an estimate gains a point when its replicates have grown by this factor.
_GROWTH = 1.3
_POINTS = 24


@dataclass(frozen=True)
class Counts:
    scenarios: NDArray[np.intp]
    """Each at most once."""
    replicates: NDArray[np.int64]
    fits: NDArray[np.int64]
    """(scenario, stock, status). A loop has a fit for each year."""
    moments: Array
    """(scenario, stock, series, 3), as `moments_of` gives them."""


def _sizes(layout: Layout) -> list[str]:
    return [name for name in SIZES if {f"{name}_est", f"{name}_true"} <= set(layout.variables)]


def variables_counted(layout: Layout) -> list[str]:
    pairs = (f"{name}_{side}" for name in _sizes(layout) for side in ("est", "true"))
    return ["status", *pairs, *(name for name in _LOOP if name in layout.variables)]


@np.errstate(all="ignore")
def count_block(
    study: Experiment, layout: Layout, scenario: int, block: int, chunks: Chunks
) -> Counts:
    replicates = len(layout.replicates_of(block))

    def of(name: str) -> Array:
        """As (stock, replicate, ...)."""
        values = chunks[name][:replicates]
        return values.swapaxes(0, 1) if layout.stocks else values[None]

    status, year = of("status"), layout.years.index(study.scenario(scenario).last_year)
    fits, catch = status[..., None], np.full(status.shape, np.nan)
    if "advised_catch" in layout.variables:
        managed, caught = ~np.isnan(of("advised_catch")), of("realised_catch")
        known = managed & np.isfinite(caught)
        catch = np.where(known, caught, 0).sum(axis=-1) / known.sum(axis=-1)
        looped = np.isfinite(caught).sum(axis=-1, keepdims=True) > 0
        yearly = np.where(managed & looped, of("fit_status"), Status.NOT_RUN)
        fits = np.concatenate([np.where(looped, Status.NOT_RUN, fits), yearly], axis=-1)
        status = np.where(np.isnan(caught[..., year]), status, of("fit_status")[..., year])
    series, usable = [catch], (status != Status.NOT_RUN) & (status != Status.FAILED)
    for name in _sizes(layout):
        est, true = (of(f"{name}_{side}")[..., year] for side in ("est", "true"))
        est = np.where(usable & np.isfinite(est), est, np.nan)
        error, size = est - true, abs(true) + 0 * est
        relative = np.where(true > 0, est / true - 1, np.nan)
        series += [relative, error, size, error + size, np.where(true <= 0, size, np.nan)]
    values = np.stack(series, axis=1)
    return Counts(
        np.array([scenario]),
        np.array([replicates]),
        np.array([[np.bincount(each.ravel(), minlength=len(Status)) for each in fits]]),
        moments_of(np.where(np.isfinite(values), values, np.nan))[None],
    )


def _pooled(moments: Sequence[Array]) -> Array:
    return pool_moments(*np.moveaxis(np.stack(moments, axis=-1), -2, 0))


def merged(parts: Sequence[Counts]) -> Counts:
    """Of blocks, each of which has one scenario."""
    by_scenario: dict[int, list[Counts]] = {}
    for part in parts:
        by_scenario.setdefault(int(part.scenarios[0]), []).append(part)
    sets = by_scenario.values()
    return Counts(
        np.array(list(by_scenario)),
        np.array([sum(each.replicates[0] for each in own) for own in sets]),
        np.array([sum(each.fits[0] for each in own) for own in sets]),
        np.array([_pooled([each.moments[0] for each in own]) for own in sets]),
    )


@dataclass(frozen=True)
class Figures:
    """A run at one moment. Arrays are (scenario, stock) unless they say otherwise."""

    done: NDArray[np.int64]
    """The replicates of each scenario that are in the store."""
    uncounted: int
    """Realisations that an earlier run stored, and that the other fields leave out so far."""
    fits: NDArray[np.int64]
    """(scenario, stock, status)"""
    statistic: NDArray[np.object_]
    """In words, such as "bias of ssb". Empty where there is no value."""
    n: Array
    value: Array
    se: Array


class Tally:
    """Added to by the supervisor, and read by the threads that serve the page."""

    def __init__(self, layout: Layout, stored: Iterable[Block] = ()) -> None:
        """`stored` is the blocks of earlier runs."""
        self._sizes, self._lock = _sizes(layout), threading.Lock()
        self._done = np.zeros(layout.scenarios, np.int64)
        for scenario, block in stored:
            self._done[scenario] += len(layout.replicates_of(block))
        self._uncounted = self._done_before = int(self._done.sum())
        cells = layout.scenarios, len(layout.stocks or [""])
        self._fits = np.zeros((*cells, len(Status)), np.int64)
        self._moments = np.zeros((*cells, 1 + len(_OF_A_SIZE) * len(self._sizes), 3))
        self._counted, self._next_point = np.zeros_like(self._done), np.zeros(layout.scenarios)
        self._courses: dict[int, list[Array]] = {}
        self._started = time.monotonic()
        self.workers = 0

    def add(self, counts: Counts, *, stored_before: bool = False) -> None:
        at = counts.scenarios
        with self._lock:
            if stored_before:
                self._uncounted -= int(counts.replicates.sum())
            else:
                self._done[at] += counts.replicates
            self._counted[at] += counts.replicates
            self._fits[at] += counts.fits
            self._moments[at] = _pooled([self._moments[at], counts.moments])
            for scenario in at[self._counted[at] >= self._next_point[at]].tolist():
                self._next_point[scenario] = _GROWTH * self._counted[scenario]
                course = self._courses.setdefault(scenario, [])
                course[:] = [*course[1 - _POINTS :], self._moments[scenario].copy()]

    @property
    def rate(self) -> float:
        """Realisations a second in this run."""
        seconds = max(time.monotonic() - self._started, 1e-3)
        return (int(self._done.sum()) - self._done_before) / seconds

    def figures(self) -> Figures:
        """Each scenario and stock takes the first statistic that it has."""
        with self._lock:
            done, fits, moments = self._done.copy(), self._fits.copy(), self._moments.copy()
            uncounted = self._uncounted
        statistic = np.full(fits.shape[:2], "", object)
        found = np.full((3, *statistic.shape), np.nan)
        for name, each in self._statistics(moments, moments).items():
            first = (statistic == "") & (each[0] > 0)
            statistic[first], found[:, first] = name, each[:, first]
        return Figures(done, uncounted, fits, statistic, *found)

    def courses(self, scenarios: Sequence[int]) -> dict[int, dict[str, Array]]:
        """How each statistic has gone so far, as its n, value and se by (time, stock)."""
        with self._lock:
            now = self._moments.copy()
            pasts = {at: np.array([*self._courses.get(at, []), now[at]]) for at in scenarios}
        return {at: self._statistics(past, now) for at, past in pasts.items()}

    @np.errstate(all="ignore")
    def _statistics(self, moments: Array, whole_study: Array) -> dict[str, Array]:
        """A truth of zero or less in any scenario has the bias scaled in all, as in the summary."""
        n, mean, squares = np.moveaxis(moments, (-1, -2), (0, 1))
        variance = squares / np.where(n > 1, n - 1, np.nan)

        def plain(at: int) -> Array:
            return np.array([n[at], mean[at], np.sqrt(variance[at] / n[at])])

        found = {CATCH: plain(0)}
        for place, name in enumerate(self._sizes):
            at = 1 + place * len(_OF_A_SIZE)
            if not whole_study[..., at + _NOT_POSITIVE, 0].any():
                found[f"bias of {name}"] = plain(at + _RELATIVE)
                continue
            of_error, of_size, of_sum = (variance[at + each] for each in (_ERROR, _SIZE, _SUM))
            size = np.where(mean[at + _SIZE] > 0, mean[at + _SIZE], np.nan)
            ratio, used = mean[at + _ERROR] / size, n[at + _ERROR]
            spread = of_error - ratio * (of_sum - of_error - of_size) + ratio**2 * of_size
            se = np.sqrt(spread.clip(min=0) / used) / size
            found[f"scaled bias of {name}"] = np.array([used, ratio, se])
        return found
