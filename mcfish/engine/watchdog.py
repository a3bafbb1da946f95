"""Saying why a run makes no progress, mending what can be mended, and ending a hopeless run.

The rule is the same on every cluster. One that mcfish started also has a `Keeper`, which replaces
its workers and knows why they are missing.
"""

import math
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client

from mcfish.engine.tracker import Tracker
from mcfish.errors import InputError, RunError
from mcfish.numerics.memory import return_freed_memory, size

LIMIT_KEY = "mcfish.no-workers-timeout"

_QUIET_SECONDS = 15.0
"""Without a finished task for this long, a run looks for the reason."""
_LONG_TASK_SECONDS = 45.0
_SILENT_SECONDS = 20.0
_ROUTINE_SECONDS = 30.0
_REMINDER_SECONDS = 300.0
_PAUSED_SECONDS = 300.0
_NO_ANSWER_SECONDS = 300.0
# Dask lets a task kill four workers before it blames the task, and that verdict says more.
_MOST_TURNOVERS, _TURNOVER_SECONDS = 5, 600.0


@dataclass(frozen=True)
class Stall:
    kind: str
    """A stall lasts, and is not announced anew, for as long as its kind stays the same."""
    reason: str
    limit: float = math.inf
    """The seconds after which it ends the run."""
    remedy: str = ""


class Keeper:
    """What can be done for a cluster that is somebody else's: nothing."""

    def tend(self, say: Callable[[str], None]) -> None:
        """Replace lost workers, or raise `RunError` if that is hopeless. Called at every check."""

    def why_no_workers(self) -> Stall | None:
        return None

    def make_room(self, say: Callable[[str], None]) -> None:
        """Give each worker more memory, or raise `RunError` if there is no more."""

    def last_loss(self) -> str:
        """What is known of the workers that went last."""
        return "Their logs should say why; too little memory is the usual cause."


KEEPERS: weakref.WeakKeyDictionary[Client, Keeper] = weakref.WeakKeyDictionary()


def no_workers_limit() -> float:
    given = dask.config.get(LIMIT_KEY, "30 minutes")
    if given in (None, "never"):
        return math.inf
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        if (seconds := float(parse_timedelta(given))) > 0:
            return seconds
    raise InputError(f"Dask's setting {LIMIT_KEY} should be like '2h', or 'never', not {given!r}")


def span(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.0f} minutes"


class Watchdog:
    def __init__(self, client: Client, tracker: Tracker) -> None:
        self._client, self._tracker = client, tracker
        self._keeper = KEEPERS.get(client) or Keeper()
        self._limit = no_workers_limit()
        self._looked = time.monotonic()
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._stall: Stall | None = None
        self._stalled = self._said = 0.0
        self._heard: dict[str, tuple[float, float]] = {}
        self._cohort: set[str] = set()
        self._turnovers = 0

    def check(self) -> None:
        """Call every few seconds. While tasks finish, it seldom asks the scheduler anything."""
        self._keeper.tend(self._tracker.say)
        idle = self._tracker.seconds_without_progress
        if idle < _QUIET_SECONDS:
            self._start_afresh()
            if time.monotonic() - self._looked > _ROUTINE_SECONDS:
                self._relieve(self._workers())
            return
        with suppress(OSError):  # the supervisor finds out if the scheduler is gone for good
            if stall := self._diagnose(idle):
                self._report(stall, idle)
            else:
                self._stall = None
                self._tracker.waiting("")

    def _workers(self) -> dict[str, Any]:
        self._looked = time.monotonic()
        return dict(self._client.scheduler_info(n_workers=-1).get("workers", {}))

    def _relieve(self, workers: dict[str, Any]) -> None:
        """Dask pauses a worker until it has spilled data, but these hold only freed memory."""
        if paused := [address for address in workers if workers[address]["status"] == "paused"]:
            with suppress(OSError):
                self._client.run(
                    return_freed_memory, workers=paused, on_error="ignore", callback_timeout=5
                )

    def _diagnose(self, idle: float) -> Stall | None:
        workers = self._workers()
        live = self._answering(workers)
        self._count_turnovers(set(workers))
        if self._turnovers >= _MOST_TURNOVERS and idle > _TURNOVER_SECONDS:
            raise RunError(f"{self._dying()}. {self._keeper.last_loss()}")
        if not live:
            return self._without_workers(len(workers))
        self._relieve(live)
        busy = [address for address in live if _is_busy(live[address])]
        if not busy and all(worker["status"] == "paused" for worker in live.values()):
            return self._paused(live)
        if self._turnovers > 1:
            return Stall("dying", self._dying())
        if idle < _LONG_TASK_SECONDS:
            return None
        if not busy:
            reason = f"the scheduler gives its {len(live):,} worker(s) nothing to do"
            return Stall("idle", reason, self._limit, "See the scheduler's log.")
        given = self._client.processing(busy).values()
        if any(key in self._client.futures for keys in given for key in keys):
            return Stall("long", f"{len(busy):,} worker(s) are busy with long tasks")
        return Stall("shared", f"the cluster's {len(live):,} worker(s) are busy with other work")

    def _answering(self, workers: dict[str, Any]) -> dict[str, Any]:
        """Judged by whether their heartbeats change, so that no two clocks need agree."""
        now, before = time.monotonic(), self._heard
        self._heard = {}
        for address, worker in workers.items():
            beat, when = before.get(address, (None, now))
            self._heard[address] = worker["last_seen"], when if beat == worker["last_seen"] else now
        return {a: w for a, w in workers.items() if now - self._heard[a][1] < _SILENT_SECONDS}

    def _count_turnovers(self, addresses: set[str]) -> None:
        """One worker that lasts, perhaps on a long task, keeps the count where it is."""
        if not self._cohort & addresses:
            self._turnovers += bool(self._cohort)
            self._cohort = addresses

    def _dying(self) -> str:
        return f"every worker has been lost {self._turnovers} times over, with no task finished"

    def _without_workers(self, silent: int) -> Stall:
        if silent:
            reason = f"none of the cluster's {silent:,} worker(s) answers"
            return Stall("silent", reason, self._limit, "Check their machines and the network.")
        if known := self._keeper.why_no_workers():
            return known
        remedy = f"Start some, or wait longer with Dask's setting {LIMIT_KEY}."
        stall = Stall("none", "the cluster has no workers", self._limit, remedy)
        return (
            replace(stall, reason=f"{stall.reason} ({self._dying()})")
            if self._turnovers > 1
            else stall
        )

    def _paused(self, workers: dict[str, Any]) -> Stall:
        worker = max(workers.values(), key=lambda worker: worker["metrics"]["memory"])
        used, limit = size(worker["metrics"]["memory"]), size(worker["memory_limit"] or 0)
        lasted = time.monotonic() - self._stalled
        if self._stall and self._stall.kind == "paused" and lasted > _QUIET_SECONDS / 2:
            self._keeper.make_room(self._tracker.say)
        return Stall(
            "paused",
            f"Dask has paused all {len(workers):,} worker(s) for lack of memory "
            f"(one holds {used} of its {limit})",
            min(_PAUSED_SECONDS, self._limit) if self._limit < math.inf else math.inf,
            "Give each worker more: see `memory` in a cluster file, or dask worker --memory-limit.",
        )

    def _report(self, stall: Stall, idle: float) -> None:
        now = time.monotonic()
        if self._stall is None or stall.kind != self._stall.kind:
            self._stalled, self._said = now, -math.inf
        self._stall = stall
        left = stall.limit - (now - self._stalled)
        if left <= 0:
            raise RunError(f"no progress for {span(idle)}: {stall.reason}. {stall.remedy}".strip())
        text = f"No progress for {span(idle)}: {stall.reason}."
        if left < math.inf:
            text += f" The run ends if that lasts another {span(left)}."
        self._tracker.waiting(text)
        # A reason that soon gives way to another, as when a job starts, is not worth a line.
        if now - self._stalled > _QUIET_SECONDS / 3 and now - self._said > _REMINDER_SECONDS:
            self._said = now
            self._tracker.say(text)


def _is_busy(worker: dict[str, Any]) -> bool:
    counts = worker["metrics"].get("task_counts", {})
    return any(counts.get(state) for state in ("executing", "long-running", "cancelled", "resumed"))


@contextmanager
def scheduler_watched(client: Client, tracker: Tracker) -> Iterator[None]:
    """A frozen scheduler keeps its connections open, so a question to it would wait for ever.

    That would hold up the watchdog too, so a thread watches for it, and ends the wait.
    """
    over = threading.Event()

    def watch() -> None:
        answered, said = time.monotonic(), False
        while not over.wait(_QUIET_SECONDS / 5):
            if tracker.seconds_without_progress < _QUIET_SECONDS or _answers(client):
                answered, said = time.monotonic(), False
                continue
            silence = time.monotonic() - answered
            reason = f"the scheduler has not answered for {span(silence)}"
            tracker.waiting(text := f"No progress: {reason}.")
            if not said and not over.is_set():
                tracker.say(f"{text} The run ends after {span(_NO_ANSWER_SECONDS)} of that.")
                said = True
            if silence > _NO_ANSWER_SECONDS:
                tracker.hopeless = reason
            if (tracker.hopeless or tracker.claim.stop_reason) and client.scheduler and client.loop:
                client.loop.add_callback(client.rpc.remove, client.scheduler.address)

    threading.Thread(target=watch, name="mcfish watchdog", daemon=True).start()
    try:
        yield
    except OSError:
        tracker.stop_if_asked()
        raise
    finally:
        over.set()


def _answers(client: Client) -> bool:
    try:
        client.sync(client.scheduler.identity, n_workers=0, callback_timeout=_SILENT_SECONDS)
    except Exception:  # of many kinds, if the client is closing
        return False
    return True
