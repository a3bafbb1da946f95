"""Cutting a study into tasks of a few seconds, in an order that shows every scenario early."""

import heapq
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace

from mcfish.store.layout import Layout
from mcfish.store.progress import Block
from mcfish.study.experiment import Experiment

TASK_SECONDS = 2.0
_SHORTEST_TASK_SECONDS = 0.1
# Tasks grow with the cluster, so that the scheduler sees this many a second: as a rule, and at
# the end of a run, where short ones let the workers finish together.
_USUAL_RATE, _HIGHEST_RATE = 125, 500
_TASKS_PER_THREAD = 8
# A task is at most this part of what is left for each thread.
_LARGEST_SHARE = 1 / 3
# Dask draws a bar for each label, has room for about this many, and cuts a longer one short.
_MOST_LABELS = 36
_LABEL_LENGTH = 15
# A worker may hold the results of all the scenarios that share a population.
_SHARING_BYTES = 2**27

# Rough costs beside the fits: a pass through the stages, a file, and a byte.
_SECONDS_PER_PASS, _SECONDS_PER_FILE, _SECONDS_PER_BYTE = 4e-3, 2e-4, 3e-9


@dataclass(frozen=True)
class Task:
    label: str
    blocks: tuple[Block, ...]
    """By block and then scenario, with those that share a population side by side."""
    checking: bool = False
    """True for blocks that are marked complete, which are computed only if damaged."""

    def split(self) -> list["Task"]:
        return [replace(self, blocks=(block,)) for block in self.blocks]


@dataclass(frozen=True)
class Round:
    """A part of a study to run, which leaves the rest of its store as it is."""

    study: Experiment
    replicates: Mapping[int, int]
    """By scenario, how many it should have at least."""

    def blocks(self, layout: Layout) -> set[Block]:
        counts = (
            (at, math.ceil(count / layout.block_size)) for at, count in self.replicates.items()
        )
        return {(at, block) for at, count in counts for block in range(count)}


@dataclass(frozen=True)
class _Piece:
    """One block of each scenario in a group, which as a rule go into a task together."""

    reach: float
    """How many blocks of its label's scenarios come before it, on average."""
    blocks: list[Block]
    costs: list[float]

    @property
    def seconds(self) -> float:
        return sum(self.costs)

    def split(self, seconds: float) -> tuple["_Piece", "_Piece | None"]:
        """As much as takes that long, but at least a block, and then the rest."""
        at = max(1, sum(total <= seconds for total in itertools.accumulate(self.costs)))
        rest = _Piece(self.reach, self.blocks[at:], self.costs[at:])
        return _Piece(self.reach, self.blocks[:at], self.costs[:at]), rest if rest.blocks else None


def _task_seconds(left: float, threads: int) -> float:
    shortest = max(_SHORTEST_TASK_SECONDS, threads / _HIGHEST_RATE)
    longest = max(TASK_SECONDS, threads / _USUAL_RATE)
    return min(max(_LARGEST_SHARE * left / threads, shortest), longest)


class Plan:
    def __init__(
        self,
        study: Experiment,
        layout: Layout,
        complete: Set[Block] = frozenset(),
        only: Set[Block] | None = None,
    ) -> None:
        """With `only`, all other blocks are left out."""
        self._only = only
        self._study, self._layout, self._complete = study, layout, complete
        size = min(layout.block_size, layout.replicates)
        self._file_seconds = (
            len(layout.variables) * _SECONDS_PER_FILE
            + layout.block_size * layout.bytes_per_realisation * _SECONDS_PER_BYTE
        )
        self._block_seconds = [
            _SECONDS_PER_PASS + scenario.block_seconds(size) + self._file_seconds
            for scenario in study.scenarios
        ]
        saved = sum(self._block_seconds[scenario] - self._file_seconds for scenario, _ in complete)
        self.seconds = sum(self._block_seconds) * layout.blocks - saved
        """The rough CPU time of the work that is left."""
        if only is not None:
            self.seconds = sum(self._block_seconds[scenario] for scenario, _ in only - complete)

    def tasks(self, threads: int | Callable[[], int]) -> Iterator[Task]:
        """Each goes to the scenarios that are furthest behind. Checks of finished work come last.

        `threads` may be a function, for a cluster whose size changes. It is asked for each task.
        """
        threads_now = threads if callable(threads) else lambda: threads
        share = self.seconds / (_TASKS_PER_THREAD * max(threads_now(), 1))
        seconds = min(TASK_SECONDS, max(share, _SHORTEST_TASK_SECONDS))
        # Sharing a population and a control is worth a longer task.
        groups = self._groups(seconds, 2 * min(max(share, seconds), 2 * TASK_SECONDS))
        per_label = math.ceil(len(groups) / _MOST_LABELS)
        sets = [groups[at : at + per_label] for at in range(0, len(groups), per_label)]
        labels = _labels(self._study, [sorted(itertools.chain(*each)) for each in sets])
        left = self.seconds
        for checking in (False, True) if self._complete else (False,):
            queues = [self._pieces(each, checking) for each in sets]
            ahead = [(p.reach, at, p) for at, each in enumerate(queues) if (p := next(each, None))]
            heapq.heapify(ahead)
            while ahead:
                _, at, first = heapq.heappop(ahead)
                count = max(threads_now(), 1)
                room = _task_seconds(left, count)
                # Near the end, sharing a population is not worth keeping the other workers idle.
                taken, piece = first.split(max(left / (2 * count), room) if count > 1 else math.inf)
                blocks, seconds = list(taken.blocks), taken.seconds
                piece = piece or next(queues[at], None)
                # A further piece is taken if most of it fits.
                while piece and seconds + piece.seconds / 2 <= room:
                    blocks += piece.blocks
                    seconds += piece.seconds
                    piece = next(queues[at], None)
                left -= seconds
                if piece:
                    heapq.heappush(ahead, (piece.reach, at, piece))
                yield Task(labels[at], tuple(blocks), checking)

    def _pieces(self, groups: list[list[int]], checking: bool) -> Iterator[_Piece]:
        for block in range(self._layout.blocks):
            for at, group in enumerate(groups):
                wanted = [each for each in group if ((each, block) in self._complete) == checking]
                if self._only is not None:
                    wanted = [each for each in wanted if (each, block) in self._only]
                if wanted:
                    costs = [
                        self._file_seconds if checking else self._block_seconds[s] for s in wanted
                    ]
                    yield _Piece(block + at / len(groups), [(s, block) for s in wanted], costs)

    def _groups(self, seconds: float, sharing_seconds: float) -> list[list[int]]:
        """The scenarios that go into a task together: those of one population, or many small."""
        by_history: dict[str, list[int]] = {}
        for index, scenario in enumerate(self._study.scenarios):
            by_history.setdefault(scenario.history_key, []).append(index)
        most = max(
            1, _SHARING_BYTES // (self._layout.block_size * self._layout.bytes_per_realisation)
        )
        groups = [
            piece
            for group in by_history.values()
            for start in range(0, len(group), most)
            for piece in self._packed(
                [[each] for each in group[start : start + most]], sharing_seconds
            )
        ]
        return groups if len(groups) <= _MOST_LABELS else self._packed(groups, seconds)

    def _packed(self, groups: list[list[int]], seconds: float) -> list[list[int]]:
        packed: list[list[int]] = []
        room = 0.0
        for group in groups:
            cost = sum(self._block_seconds[each] for each in group)
            if cost > room:
                packed.append([])
                room = seconds
            packed[-1] += group
            room -= cost
        return packed


def _labels(study: Experiment, sets: list[list[int]]) -> list[str]:
    """Names for sets of scenarios, in the fullest form that fits a bar and tells them apart."""
    if len(sets) == 1:
        return [_for_dask(study.name)]
    shared = [_shared_levels(study, each) for each in sets]
    telling = [
        factor.name
        for factor in study.grid.factors
        if len({levels.get(factor.name) for levels in shared}) > 1
    ]
    for form in ("{name}={level}", "{level}"):
        labels = [
            _for_dask(
                " ".join(form.format(name=x, level=levels[x]) for x in telling if x in levels)
            )
            for levels in shared
        ]
        if len(set(labels)) == len(sets) and all(0 < len(x) <= _LABEL_LENGTH for x in labels):
            return labels
    return [_for_dask(_by_number(each)) for each in sets]


def _shared_levels(study: Experiment, scenarios: Sequence[int]) -> dict[str, str]:
    grid = study.grid
    return {
        factor.name: str(level)
        for at, (factor, level) in enumerate(
            zip(grid.factors, grid.labels(scenarios[0]).values(), strict=True)
        )
        if len({grid.scenarios[scenario][at] for scenario in scenarios}) == 1
    }


def _by_number(scenarios: Sequence[int]) -> str:
    first, last, others = scenarios[0], scenarios[-1], len(scenarios) - 1
    if not others:
        forms = [f"scenario {first}"]
    elif last - first == others:
        forms = [f"scenarios {first}-{last}", f"no. {first}-{last}", f"{first}-{last}"]
    else:
        forms = [f"no. {first} + {others} more", f"no. {first} +{others}"]
    return next((form for form in forms if len(form) <= _LABEL_LENGTH), forms[-1])


def _for_dask(label: str) -> str:
    """Dask cuts a name at a hyphen that a word does not follow, and puts names into web pages."""
    label = re.sub(r"-(?![^\W\d_]+(?:-|$))", "\u2011", label)
    return re.sub(r"[^\w =.+\u2011-]", "_", label)
