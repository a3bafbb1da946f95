"""Keeping as many batch jobs as the work ahead calls for, and knowing why there are none.

Dask's adaptive scaling counts workers, which fails for jobs of several. It never notices that such
a job has ended, and it withdraws a whole job when it wants one worker fewer. So this takes the
scheduler's own target, and counts in jobs.
"""

import asyncio
import math
import queue
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcfish.engine.queues import (
    SUBMIT_COMMANDS,
    JobState,
    describe_queued,
    end_of_log,
    read_queue,
)
from mcfish.engine.watchdog import Keeper, Stall, no_workers_limit, span
from mcfish.errors import RunError

if TYPE_CHECKING:
    from mcfish.engine.batch import ClusterFile

_STEP_SECONDS = 1.0
_QUEUE_SECONDS = 10.0
"""Between questions to the batch system, which is asked only while a job has no workers."""
_SURPLUS_SECONDS = 10.0
_START_SECONDS = 600.0
"""A running job is replaced after so long without a worker."""
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 2.0, 300.0
_MOST_ATTEMPTS = 3


@dataclass
class _Job:
    id: str
    attempt: int
    """How many attempts to start a job had failed when this one was submitted."""
    alive_at: float
    """When it last had a worker, or was not yet known to be running."""
    state: JobState | None = None
    had_workers: bool = False
    unlisted: int = 0


class JobKeeper(Keeper):
    """`keep` runs in the event loop of the cluster and its scheduler, and the rest in the run's."""

    def __init__(self, cluster: Any, settings: "ClusterFile") -> None:
        self._cluster, self._settings = cluster, settings
        self._folder = Path(settings.folder).resolve()
        self._limit = no_workers_limit()
        self._jobs: dict[str, _Job] = {}
        self._news: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._failed_attempts = self._setbacks = 0
        self._asked = self._submit_after = self._needed = 0.0
        self._refusal = self._unanswered = self._hopeless = ""
        self._refusals_told: set[str] = set()
        self._last_ended: tuple[str, str] | None = None

    def tend(self, say: Callable[[str], None]) -> None:
        if self._hopeless:
            raise RunError(f"{self._hopeless}. {self.last_loss()}")
        while not self._news.empty():
            say(self._news.get())

    def last_loss(self) -> str:
        if self._last_ended is None:
            return super().last_loss()
        job, how = self._last_ended
        return f"Job {job} {how}. {end_of_log(self._folder, job)}"

    def why_no_workers(self) -> Stall | None:
        jobs = list(self._jobs.values())
        if queued := describe_queued(job.state for job in jobs if job.state):
            return Stall("queued", queued)
        if self._unanswered:
            return Stall("unknown", f"there are no workers, and {self._unanswered}", self._limit)
        if jobs:
            reason = f"job {jobs[0].id} has no workers yet; its log is in {self._folder}"
            return Stall("starting", reason)
        if self._refusal:
            return Stall("refused", f"new jobs are refused ({self._refusal})", self._limit)
        return Stall("starting", "a new job is about to be submitted", self._limit)

    async def keep(self) -> None:
        self._needed = time.monotonic()
        try:
            while self._cluster.status.name == "running" and not self._hopeless:
                await self._drop_ended()
                await self._scale()
                await asyncio.sleep(_STEP_SECONDS)
        except Exception as error:  # or the run would wait for jobs that nothing submits
            self._hopeless = f"jobs can no longer be managed ({type(error).__name__}: {error})"

    def _workers(self) -> dict[str, list[Any]]:
        """Of each job. Where there are several, they have its name with a number."""
        found = defaultdict(list)
        for worker in self._cluster.scheduler.workers.values():
            name = str(worker.name)
            found[name.rpartition("-")[0] if self._settings.cores > 1 else name].append(worker)
        return dict(found)

    async def _drop_ended(self) -> None:
        await self._note_submissions()
        if self._jobs.keys() - self._workers().keys():
            await self._ask_queue()
        workers, now = self._workers(), time.monotonic()
        for name, job in list(self._jobs.items()):
            if name in workers:
                if not job.had_workers:
                    self._failed_attempts = self._setbacks = 0
                job.had_workers, job.alive_at, job.state = True, now, JobState("running")
                job.unlisted = 0
            elif job.state is None or job.state.phase == "queued":
                job.alive_at = now
            elif how := self._how_ended(name, job):
                await self._withdraw([name])
                self._note_end(job, how)

    async def _note_submissions(self) -> None:
        for name, job in list(self._cluster.workers.items()):
            if job.refusal:
                await self._withdraw([name])
                if job.refusal not in self._refusals_told:
                    self._refusals_told.add(job.refusal)
                    self._news.put(f"A job was refused, and will be tried again: {job.refusal}")
                self._refusal = job.refusal
                self._pause()
            elif name not in self._jobs or self._jobs[name].id != job.job_id:
                self._jobs[name] = _Job(job.job_id, self._failed_attempts, time.monotonic())
                self._refusal = ""

    async def _ask_queue(self) -> None:
        if time.monotonic() - self._asked < _QUEUE_SECONDS:
            return
        jobs, settings = {job.id: job for job in self._jobs.values()}, self._settings
        try:
            states = await asyncio.to_thread(read_queue, settings.system, jobs, settings.directives)
        except OSError as error:  # no job is taken for dead because the batch system is down
            self._unanswered, states = str(error), {}
        else:
            self._unanswered = ""
        self._asked = time.monotonic()
        for number, state in states.items():
            job = jobs[number]
            job.state, job.unlisted = state, job.unlisted + 1 if state.phase == "unlisted" else 0

    def _how_ended(self, name: str, job: _Job) -> str:
        """Empty for a job without workers that may yet have some."""
        assert job.state is not None
        # A new job can be missing from one listing. Dask itself closes a job whose one worker went.
        gone = job.unlisted > (not job.had_workers) or name not in self._cluster.workers
        if gone or job.state.phase == "ended":
            detail = job.state.detail
            return f"ended ({detail})" if detail else "ended"
        if time.monotonic() - job.alive_at > _START_SECONDS:
            return f"was cancelled after {span(_START_SECONDS)} without a worker"
        return ""

    def _note_end(self, job: _Job, how: str) -> None:
        self._last_ended = job.id, how
        if job.had_workers:
            if not any(usual in how for usual in ("COMPLETED", "TIMEOUT")) and how != "ended":
                self._news.put(f"{self.last_loss()}\nAnother takes its place.")
            return
        # Jobs that were submitted together, and fail together, are one attempt.
        if job.attempt >= self._failed_attempts:
            self._failed_attempts += 1
            self._pause()
            if self._failed_attempts == 1:
                self._news.put(f"A job started no worker, and is tried again. {self.last_loss()}")
        phases = {other.state.phase for other in self._jobs.values() if other.state}
        if self._failed_attempts >= _MOST_ATTEMPTS and "running" not in phases:
            self._hopeless = f"{self._failed_attempts} jobs in a row started no worker"

    def _pause(self) -> None:
        """A broken node or a full quota should not bring a flood of submissions."""
        if (now := time.monotonic()) >= self._submit_after:
            pause = _FIRST_PAUSE_SECONDS * 2 ** min(self._setbacks, 20)
            self._submit_after = now + min(pause, _LONGEST_PAUSE_SECONDS)
            self._setbacks += 1

    async def _scale(self) -> None:
        settings, now, have = self._settings, time.monotonic(), len(self._cluster.worker_spec)
        wanted = math.ceil(self._cluster.scheduler.adaptive_target() / settings.cores)
        wanted = min(max(wanted, settings.min_jobs), settings.max_jobs)
        if wanted >= have:
            self._needed = now
        if wanted > have and now >= self._submit_after and not self._hopeless:
            self._cluster.scale(jobs=have + 1 if self._setbacks else wanted)
            await self._cluster
        elif now - self._needed > _SURPLUS_SECONDS:
            workers = self._workers()
            # The newest go first, since the oldest are the nearest to the head of the queue.
            waiting = [name for name in reversed(self._jobs) if name not in workers]
            idle = [
                name
                for name in self._jobs
                if name in workers and not any(worker.processing for worker in workers[name])
            ]
            await self._withdraw((waiting + idle)[: have - wanted])

    async def _withdraw(self, names: list[str]) -> None:
        workers = self._workers()
        if leaving := [worker.address for name in names for worker in workers.get(name, ())]:
            await self._cluster.scheduler.retire_workers(leaving, close_workers=True)
        for name in names:
            self._jobs.pop(name, None)
        await self._cluster.scale_down(names)


class QueueWatcher(Keeper):
    """For a dask-jobqueue cluster of the user's own, whose jobs are left as they are."""

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self._asked = -math.inf
        self._answer: Stall | None = None

    def why_no_workers(self) -> Stall | None:
        if time.monotonic() - self._asked > _QUEUE_SECONDS:
            self._answer, self._asked = self._ask(), time.monotonic()
        return self._answer

    def _ask(self) -> Stall | None:
        jobs = [job for job in list(self._cluster.workers.values()) if job.job_id]
        if not jobs:
            return None
        systems = {command: system for system, command in SUBMIT_COMMANDS.items()}
        unknown = Stall("queued", f"none of the {len(jobs):,} job(s) submitted has a worker")
        if (system := systems.get(jobs[0].submit_command)) is None:
            return unknown
        try:
            states = read_queue(system, [job.job_id for job in jobs], jobs[0].job_extra_directives)
        except OSError:
            return unknown
        if queued := describe_queued(states.values()):
            return Stall("queued", queued)
        last = jobs[-1]
        log = end_of_log(Path(last.log_directory or "."), last.job_id)
        phase = "has ended" if states[last.job_id].phase != "running" else "is running"
        reason = f"no job is queued or has a worker, and job {last.job_id} {phase}. {log}"
        return Stall("none", reason.removesuffix("."), no_workers_limit())
