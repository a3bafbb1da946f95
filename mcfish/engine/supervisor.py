"""Seeing a study's tasks through on a Dask cluster, whatever happens to its workers."""

import functools
import itertools
import operator
import pickle
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dask._task_spec import Task as Call
from distributed import Client, Future, KilledWorker, as_completed, get_worker

from mcfish.engine.identity import OtherNumbers
from mcfish.engine.plan import Task
from mcfish.engine.tally import Counts, Tally, merged
from mcfish.engine.task import Job, run_task
from mcfish.engine.tracker import Tracker
from mcfish.engine.watchdog import Watchdog
from mcfish.errors import InputError, RunError
from mcfish.study.experiment import Experiment

EVENT_TOPIC = "mcfish"

# Enough for adaptive scaling to ask for a thousand workers at once, and a bound on memory.
_TASKS_AHEAD, _AHEAD_PER_THREAD = 2500, 2
_MOST_REMEMBERED = 5000
# Submitting costs the scheduler about as much for a batch as for one task.
_SUBMITTED_AT_ONCE = 100
_POLL_SECONDS = 0.02
# A survey fetches every worker's metrics, so a large cluster has fewer.
_SURVEY_SECONDS, _SURVEYED_PER_SECOND = 2.0, 100
_EVENTS_PER_SURVEY = 200
FROZEN_SECONDS = 20.0
"""The tasks of a worker that has been silent this long are also given to others."""
_MOST_FAILURES = 100


@dataclass(frozen=True)
class Report:
    """What a task has to tell."""

    counts: Counts
    failed_fits: list[tuple[int, int, int]]
    """A scenario, a block, and how many failed in it."""


def run_and_report(job: Job, topic: str, task: Task, name: str) -> bytes:
    """The report also goes out as an event, just ahead of the news that the task has finished.

    That needs no connection to the worker, as fetching its result would.
    """
    written = run_task(job, task)
    failed = [(each.scenario, each.block, each.failed_fits) for each in written if each.failed_fits]
    report = pickle.dumps(Report(merged([each.counts for each in written]), failed))
    get_worker().log_event(topic, {"action": "report", "task": name, "report": report})
    return report


def survey_workers(client: Client) -> tuple[list[str], list[str], int]:
    """The addresses of the workers that answer and of the silent, and the threads of the former."""
    workers = client.scheduler_info(n_workers=-1).get("workers", {})
    latest = max((worker["last_seen"] for worker in workers.values()), default=0.0)
    live = {
        at: each for at, each in workers.items() if latest - each["last_seen"] <= FROZEN_SECONDS
    }
    silent = [address for address in workers if address not in live]
    return list(live), silent, sum(each["nthreads"] for each in live.values())


class Supervisor:
    """Dask itself reruns the tasks of a lost worker. When one task keeps killing workers, though,
    Dask blames all that were queued with it, so those are tried again until each is alone.
    """

    def __init__(
        self, client: Client, study: Experiment, job: Job, tracker: Tracker, tally: Tally
    ) -> None:
        self._client, self._study, self._job, self._tracker = client, study, job, tracker
        self._tally = tally
        # Dask forgets the events of a client's own topic some time after it has gone.
        self._work = pickle.dumps(functools.partial(run_and_report, job, client.id))
        self._in_flight: dict[Future, Task] = {}
        self._reports: dict[str, bytes] = {}
        self._failed_fits: deque[tuple[int, int, int]] = deque(maxlen=_EVENTS_PER_SURVEY)
        self._completed = as_completed(loop=client.loop)
        self._numbers = itertools.count()
        self._suspects: deque[Task] = deque()
        # The dashboard counts a task as done only while its future is held.
        self._finished: deque[Future] = deque(maxlen=_MOST_REMEMBERED)
        self._live: list[str] = []
        self._threads = sum(client.nthreads().values())
        self._surveyed = 0.0
        self._watchdog = Watchdog(client, tracker)

    def threads(self) -> int:
        """Those of the cluster at the last survey, or a couple while it has yet to start."""
        return max(self._threads, 2)

    def run(self, tasks: Iterator[Task]) -> None:
        self._client.subscribe_topic(self._client.id, self._receive)
        try:
            self._work_through(tasks)
            if len(self._suspects) > 4 * len(self._live):
                self._work_through(self._take_suspects(), max(len(self._live), 2))
            self._work_through(self._take_suspects(), 1)
            self._log_failed_fits()
        finally:
            # Dropping the futures cancels their tasks, and needs no answer from the scheduler.
            for future in (*self._in_flight, *self._finished):
                future.release()
            with suppress(Exception):  # the connection may be lost
                self._client.unsubscribe_topic(self._client.id)

    def _receive(self, event: tuple[float, Any]) -> None:
        _, message = event
        if isinstance(message, dict) and message.get("action") == "report":
            self._reports[message["task"]] = message["report"]

    def _take_suspects(self) -> Iterator[Task]:
        suspects, self._suspects = self._suspects, deque()
        return iter(suspects)

    def _work_through(self, tasks: Iterator[Task], at_once: int | None = None) -> None:
        while True:
            self._survey()
            self._tracker.stop_if_asked()
            most = at_once or _TASKS_AHEAD + _AHEAD_PER_THREAD * self._threads
            room = min(max(most - len(self._in_flight), 0), _SUBMITTED_AT_ONCE)
            worthwhile = at_once or room == _SUBMITTED_AT_ONCE
            if fresh := list(itertools.islice(tasks, room if worthwhile else 0)):
                self._submit(fresh)
            if not self._in_flight:
                return
            if not fresh:
                time.sleep(_POLL_SECONDS)
            for future in self._completed.next_batch(block=False):
                if future in self._in_flight:
                    self._settle(future, self._in_flight.pop(future), alone=at_once == 1)

    def _submit(self, tasks: Sequence[Task], **options: Any) -> None:
        """The tasks travel as bytes, so the scheduler need not load mcfish to hand them out."""
        graph, priorities = {}, {}
        for task in tasks:
            number = next(self._numbers)
            key = (f"{task.label}-0{self._job.run_id[:12]}", number)
            parts = (Call(None, pickle.loads, each) for each in (self._work, pickle.dumps(task)))
            # A producer's tasks wait on the scheduler until a worker is free. Others would be dealt
            # out at once, unless a label had far more than the cluster has threads.
            graph[key] = Call(key, operator.call, *parts, str(key), _data_producer=True)
            priorities[key] = -number
        futures = self._client.get(
            graph, list(graph), sync=False, priority=priorities.get, retries=1, **options
        )
        self._in_flight.update(zip(futures, tasks, strict=True))
        self._completed.update(futures)

    def _settle(self, future: Future, task: Task, alone: bool) -> None:
        try:
            report = self._reports.pop(str(future.key), None) or future.result(FROZEN_SECONDS)
        except Exception as error:
            unreachable = isinstance(error, TimeoutError) and future.status != "error"
            future.release()
            self._check_connection()
            self._tracker.stop_if_asked()
            if unreachable:  # its worker finished, and then froze or died
                self._submit([task])
            else:
                self._failed(task, error, alone)
        else:
            self._tracker.finished(task)
            told: Report = pickle.loads(report)
            self._tally.add(told.counts, stored_before=task.checking)
            self._failed_fits += told.failed_fits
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

    def _log_failed_fits(self) -> None:
        while self._failed_fits:
            scenario, block, count = self._failed_fits.popleft()
            self._log("failed fits", scenario, block=block, count=count)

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
        pause = max(_SURVEY_SECONDS, len(self._live) / _SURVEYED_PER_SECOND)
        if time.monotonic() - self._surveyed < pause:
            return
        self._surveyed = time.monotonic()
        self._live, silent, self._threads = survey_workers(self._client)
        self._tracker.claim.note(workers=len(self._live))
        self._tally.workers = len(self._live)
        self._log_failed_fits()
        self._watchdog.check()
        if silent:
            stuck = set(itertools.chain(*self._client.processing(silent).values()))
            if futures := [future for future in self._in_flight if future.key in stuck]:
                tasks = [self._in_flight.pop(future) for future in futures]
                self._submit(tasks, workers=self._live, allow_other_workers=True)
                for future in futures:
                    future.release()
