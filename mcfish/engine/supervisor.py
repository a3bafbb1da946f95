"""Seeing a study's tasks through on a Dask cluster, whatever happens to its workers."""

import itertools
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from distributed import Client, Future, KilledWorker, as_completed

from mcfish.engine.identity import OtherNumbers
from mcfish.engine.plan import Task
from mcfish.engine.task import Job, Written, run_task
from mcfish.engine.tracker import Tracker
from mcfish.engine.watchdog import Watchdog
from mcfish.errors import InputError, RunError
from mcfish.study.study import Study

EVENT_TOPIC = "mcfish"

# Enough for the dashboard and adaptive scaling to see the work ahead, and a bound on memory.
_MOST_IN_FLIGHT = 5000
_MOST_REMEMBERED = 20_000
_SUBMITTED_AT_ONCE = 100
_POLL_SECONDS = 0.02
_SURVEY_SECONDS = 2.0
FROZEN_SECONDS = 20.0
"""The tasks of a worker that has been silent this long are also given to others."""
_MOST_FAILURES = 100


def _workers(client: Client) -> tuple[list[str], list[str]]:
    """The addresses of the workers that answer, and of those that have fallen silent."""
    seen = {
        address: worker["last_seen"]
        for address, worker in client.scheduler_info(n_workers=-1).get("workers", {}).items()
    }
    latest = max(seen.values(), default=0.0)
    silent = [address for address in seen if latest - seen[address] > FROZEN_SECONDS]
    return [address for address in seen if address not in silent], silent


class Supervisor:
    """Dask itself reruns the tasks of a lost worker. When one task keeps killing workers, though,
    Dask blames all that were queued with it, so those are tried again until each is alone.
    """

    def __init__(self, client: Client, study: Study, job: Job, tracker: Tracker) -> None:
        self._client, self._study, self._job, self._tracker = client, study, job, tracker
        self._in_flight: dict[Future, Task] = {}
        self._completed = as_completed(loop=client.loop)
        self._numbers = itertools.count()
        self._suspects: deque[Task] = deque()
        # The dashboard counts a task as done only while its future is held.
        self._finished: deque[Future] = deque(maxlen=_MOST_REMEMBERED)
        self._live: list[str] = []
        self._surveyed = 0.0
        self._watchdog = Watchdog(client, tracker)

    def run(self, tasks: Iterator[Task]) -> None:
        try:
            self._work_through(tasks, _MOST_IN_FLIGHT)
            if len(self._suspects) > 4 * len(self._live):
                self._work_through(self._take_suspects(), max(len(self._live), 2))
            self._work_through(self._take_suspects(), 1)
        finally:
            # Dropping the futures cancels their tasks, and needs no answer from the scheduler.
            for future in (*self._in_flight, *self._finished):
                future.release()

    def _take_suspects(self) -> Iterator[Task]:
        suspects, self._suspects = self._suspects, deque()
        return iter(suspects)

    def _work_through(self, tasks: Iterator[Task], at_once: int) -> None:
        while True:
            self._survey()
            self._tracker.stop_if_asked()
            room = min(max(at_once - len(self._in_flight), 0), _SUBMITTED_AT_ONCE)
            fresh = list(itertools.islice(tasks, room))
            for task in fresh:
                self._submit(task)
            if not self._in_flight:
                return
            if not (fresh or self._completed.has_ready()):
                time.sleep(_POLL_SECONDS)
            for future in self._completed.next_batch(block=False):
                if future in self._in_flight:
                    self._settle(future, self._in_flight.pop(future), alone=at_once == 1)

    def _submit(self, task: Task, **options: Any) -> None:
        number = next(self._numbers)
        key = (f"{task.label}-0{self._job.run_id[:12]}", number)
        future = self._client.submit(
            run_task, self._job, task, key=key, priority=-number, retries=1, **options
        )
        self._in_flight[future] = task
        self._completed.add(future)

    def _settle(self, future: Future, task: Task, alone: bool) -> None:
        try:
            written = future.result(timeout=FROZEN_SECONDS)
        except Exception as error:
            unreachable = isinstance(error, TimeoutError) and future.status != "error"
            future.release()
            self._check_connection()
            self._tracker.stop_if_asked()
            if unreachable:  # its worker finished, and then froze or died
                self._submit(task)
            else:
                self._failed(task, error, alone)
        else:
            self._tracker.finished(task)
            self._log_failed_fits(written)
            self._finished.append(future)

    def _failed(self, task: Task, error: Exception, alone: bool) -> None:
        if isinstance(error, OtherNumbers):
            raise OtherNumbers(f"on a worker, {error}")
        if isinstance(error, InputError | ImportError):
            cause = error if isinstance(error, InputError) else f"lacks a package ({error})"
            raise RunError(f"a worker {cause}")
        if isinstance(error, OSError):
            raise error
        if not alone:
            self._suspects += task.split()
            return
        crashed = isinstance(error, KilledWorker)
        cause = "it kills its worker" if crashed else f"{type(error).__name__}: {error}"
        self._tracker.gave_up(task, cause)
        self._log("failed block", task.blocks[0][0], cause=str(self._tracker.failures[-1]))
        if len(self._tracker.failures) >= _MOST_FAILURES:
            raise RunError(f"gave up after {_MOST_FAILURES} blocks failed; the last: {cause}")

    def _log_failed_fits(self, written: list[Written]) -> None:
        for each in written:
            if each.failed_fits:
                self._log("failed fits", each.scenario, block=each.block, count=each.failed_fits)

    def _log(self, action: str, scenario: int, **details: object) -> None:
        about = {"study": self._study.name, "scenario": scenario}
        levels = self._study.grid.describe(scenario)
        self._client.log_event(
            EVENT_TOPIC, {"action": action, **about, "levels": levels, **details}
        )

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise RunError("the connection to the scheduler was lost")

    def _survey(self) -> None:
        self._check_connection()
        if time.monotonic() - self._surveyed < _SURVEY_SECONDS:
            return
        self._surveyed = time.monotonic()
        self._live, silent = _workers(self._client)
        self._tracker.claim.note(workers=len(self._live))
        self._watchdog.check()
        if silent:
            stuck = set(itertools.chain(*self._client.processing(silent).values()))
            for future in [each for each in self._in_flight if each.key in stuck]:
                self._submit(
                    self._in_flight.pop(future), workers=self._live, allow_other_workers=True
                )
                future.release()
