"""Keeping count of a run, for its progress bar and for `mcfish status`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from mcfish.engine.interrupts import stop_if_interrupted
from mcfish.engine.plan import Task
from mcfish.errors import RunError
from mcfish.store.claim import Claim, Failure
from mcfish.store.layout import Layout

_LINE_SECONDS = 15.0
_MOST_RECORDED_FAILURES = 100


class Cancelled(RunError):
    """`mcfish cancel` stopped the run."""


@dataclass(frozen=True)
class Display:
    """Standard error, unless the run is quiet."""

    quiet: bool = False

    def say(self, text: str) -> None:
        if not self.quiet:
            Console(stderr=True).print(text, markup=False, highlight=False, soft_wrap=True)

    @contextmanager
    def progress(self, done: int, total: int) -> Iterator[Callable[[int], None]]:
        """A bar on a terminal, and a line now and then in a log."""
        console, said = Console(stderr=True), time.monotonic()

        def line(done: int) -> None:
            nonlocal said
            if time.monotonic() - said > _LINE_SECONDS or done == total:
                self.say(f"{done:,} of {total:,} realisations ({done / total:.0%})")
                said = time.monotonic()

        if self.quiet or not (console.is_terminal or console.is_jupyter):
            yield line
            return
        count = TextColumn("{task.completed:,.0f} of {task.total:,.0f} realisations")
        columns = BarColumn(), count, TimeRemainingColumn(elapsed_when_finished=True)
        with Progress(*columns, console=console, refresh_per_second=4) as bar:
            row = bar.add_task("", total=total, completed=done)
            yield lambda done: bar.update(row, completed=done)


class Tracker:
    def __init__(
        self,
        claim: Claim,
        layout: Layout,
        done: int,
        show: Callable[[int], None],
        say: Callable[[str], None] = Display(quiet=True).say,
    ) -> None:
        self.say = say
        self.hopeless = ""
        """Why the run must end, as another thread has found."""
        self.claim, self._layout, self._show = claim, layout, show
        self.failures: list[Failure] = []
        self._done, self._done_before, self._started = done, done, time.monotonic()
        self._progressed = self._started

    @property
    def seconds_without_progress(self) -> float:
        return time.monotonic() - self._progressed

    def waiting(self, reason: str) -> None:
        """For `status` to show, until a task finishes."""
        self.claim.note(message=reason)

    def _progress(self) -> None:
        self._progressed = time.monotonic()
        self.waiting("")

    def finished(self, task: Task) -> None:
        self._progress()
        if not task.checking:
            self._done += sum(len(self._layout.replicates_of(block)) for _, block in task.blocks)
            self._show(self._done)
            self.claim.note(rate=(self._done - self._done_before) / self._elapsed())

    def _elapsed(self) -> float:
        return max(time.monotonic() - self._started, 1e-3)

    def gave_up(self, task: Task, cause: str) -> None:
        self._progress()
        for scenario, block in task.blocks:
            replicates = self._layout.replicates_of(block)
            self.failures.append(Failure(scenario, replicates[0], replicates[-1], cause))
        self.claim.note(failures=self.failures[:_MOST_RECORDED_FAILURES])

    def stop_if_asked(self) -> None:
        stop_if_interrupted()
        if self.hopeless:
            raise RunError(self.hopeless)
        if self.claim.stop_reason == "cancelled":
            raise Cancelled("the run was cancelled")
        if self.claim.stop_reason == "lost":
            raise RunError("the run lost its claim: the store was removed, cancelled or taken over")

    def raise_failures(self) -> None:
        if self.failures:
            lines = [f"\n  {failure}" for failure in self.failures[:10]]
            raise RunError(
                f"{len(self.failures)} block(s) could not be computed, and the rest are stored:"
                + "".join(lines)
            )
