"""Cutting a study into tasks of a few seconds, in an order that shows every scenario early."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace

from mcfish.store.layout import Layout
from mcfish.store.progress import Block
from mcfish.study.study import Study

TASK_SECONDS = 2.0
_SHORTEST_TASK_SECONDS = 0.1
_TASKS_PER_THREAD = 8
# The dashboard draws a bar for each label, and has room for about this many.
_MOST_LABELS = 36
_LABEL_LENGTH = 80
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
        return [replace(self, blocks=(each,)) for each in self.blocks]


class Plan:
    def __init__(self, study: Study, layout: Layout, complete: Set[Block] = frozenset()) -> None:
        self._study, self._layout, self._complete = study, layout, complete
        size = min(layout.block_size, layout.replicates)
        self._file_seconds = (
            len(layout.variables) * _SECONDS_PER_FILE
            + layout.block_size * layout.bytes_per_realisation * _SECONDS_PER_BYTE
        )
        self._block_seconds = [
            _SECONDS_PER_PASS + each.block_seconds(size) + self._file_seconds
            for each in study.scenarios
        ]
        saved = sum(self._block_seconds[scenario] - self._file_seconds for scenario, _ in complete)
        self.seconds = sum(self._block_seconds) * layout.blocks - saved
        """The rough CPU time of the work that is left."""

    def tasks(self, threads: int) -> Iterator[Task]:
        """Each round takes the next blocks of every scenario. Checks of finished work come last."""
        share = self.seconds / (_TASKS_PER_THREAD * max(threads, 1))
        seconds = min(TASK_SECONDS, max(share, _SHORTEST_TASK_SECONDS))
        # Sharing a population and a control is worth a longer task.
        groups = self._groups(seconds, 2 * min(max(share, seconds), 2 * TASK_SECONDS))
        labels = _labels(self._study, groups)
        dearest = max(sum(self._block_seconds[each] for each in group) for group in groups)
        per_round, blocks = max(1, round(seconds / dearest)), range(self._layout.blocks)
        for checking in (False, True) if self._complete else (False,):
            for start in blocks[::per_round]:
                for label, group in zip(labels, groups, strict=True):
                    wanted = tuple(
                        (scenario, block)
                        for block in blocks[start : start + per_round]
                        for scenario in group
                        if ((scenario, block) in self._complete) == checking
                    )
                    if wanted:
                        yield Task(label, wanted, checking)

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


def _labels(study: Study, groups: list[list[int]]) -> list[str]:
    per_label = math.ceil(len(groups) / _MOST_LABELS)
    labels = []
    for start in range(0, len(groups), per_label):
        some = groups[start : start + per_label]
        labels += [_label(study, list(itertools.chain(*some)))] * len(some)
    return labels


def _label(study: Study, scenarios: Sequence[int]) -> str:
    """The scenarios' levels and the study's name, in characters that Dask leaves alone.

    The levels come first because a progress bar shows only a dozen characters until pointed at.
    """
    parts = []
    for at, factor in enumerate(study.grid.factors):
        used = sorted({study.grid.scenarios[each][at] for each in scenarios})
        levels = [str(factor.labels[level]) for level in used]
        parts.append("|".join(levels) if len(levels) <= 3 else f"{levels[0]}..{levels[-1]}")
    label = f"{' '.join(parts)[:_LABEL_LENGTH]} of {study.name}" if parts else study.name
    # Dask cuts a name at a hyphen that a word does not follow, and puts names into web pages.
    label = re.sub(r"-(?![^\W\d_]+(?:-|$))", "\u2011", label)
    return re.sub(r"[^\w =|.+\u2011-]", "_", label)
