"""Saying why a run makes no progress, and ending one that never will."""

import time

from distributed import Client

from mcfish.engine.tracker import Tracker
from mcfish.errors import RunError

_NO_WORKERS_SECONDS = 1800.0


class Watchdog:
    def __init__(self, client: Client, tracker: Tracker) -> None:
        self._client, self._tracker = client, tracker
        self._had_workers = time.monotonic()

    def check(self) -> None:
        """Called every few seconds. It asks the scheduler nothing while tasks are finishing."""
        if self._tracker.seconds_without_progress < 10 or self._client.nthreads():
            self._had_workers = time.monotonic()
        elif time.monotonic() - self._had_workers > _NO_WORKERS_SECONDS:
            raise RunError("the cluster has no workers")
