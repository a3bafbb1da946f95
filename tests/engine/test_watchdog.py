"""A run that makes no progress says why, and is mended or ended."""

import signal
import time
from contextlib import contextmanager
from types import SimpleNamespace

import dask
import psutil
import pytest

import mcfish
from mcfish import InputError, RunError
from mcfish.engine import clusters, supervisor, watchdog
from mcfish.engine.tracker import Tracker
from tests.engine.cluster import STUDY
from tests.studies import assert_same_bits


class Stalled:
    """A client and a tracker for a watchdog, on a clock that the test turns."""

    def __init__(self, monkeypatch, workers):
        self.now, self.workers, self.futures = 0.0, workers, {"ours": None}
        self.said, self.shown, self.ran = [], "", []
        self.say = self.said.append
        monkeypatch.setattr(watchdog, "time", SimpleNamespace(monotonic=lambda: self.now))
        self.watchdog = watchdog.Watchdog(self, self)

    @property
    def seconds_without_progress(self):
        return self.now

    def waiting(self, reason):
        self.shown = reason

    def scheduler_info(self, n_workers):
        return {"workers": self.workers(self.now)}

    def processing(self, addresses):
        return {address: [self.workers(self.now)[address]["task"]] for address in addresses}

    def run(self, function, workers, **options):
        self.ran.append(function.__name__)

    def until(self, seconds):
        while self.now < seconds:
            self.now += 2
            self.watchdog.check()


def worker(seen, status="running", task=None):
    metrics = {"memory": 420e6, "task_counts": {"executing": int(task is not None)}}
    state = {"last_seen": seen, "status": status, "task": task}
    return state | {"memory_limit": 500e6, "metrics": metrics}


@pytest.mark.parametrize(
    ("workers", "reason", "minutes"),
    [
        (lambda now: {}, "the cluster has no workers", 30),
        (lambda now: {"a": worker(0, task="ours")}, "none of the cluster's 1 worker", 30),
        (lambda now: {"a": worker(now)}, "nothing to do", 30),
        (lambda now: {"a": worker(now, "paused")}, "one holds 420 MB of its 500 MB", 5),
        (lambda now: {now // 10: worker(now, task="ours")}, "every worker has been lost", 10),
    ],
)
def test_a_stall_is_named_within_a_minute_and_ends_the_run(monkeypatch, workers, reason, minutes):
    run = Stalled(monkeypatch, workers)
    run.until(58)
    assert (reason in run.said[-1], reason in run.shown) == (True, True)
    run.until(60 * minutes)
    assert len(run.said) <= 1 + minutes / 5
    with pytest.raises(RunError, match=reason):
        run.until(60 * minutes + 60)
    assert ("return_freed_memory" in run.ran) == ("MB" in reason)


@pytest.mark.parametrize(
    ("workers", "reason"),
    [
        (lambda now: {"a": worker(now, task="ours"), "b": worker(now)}, "long tasks"),
        (lambda now: {"a": worker(now, "paused", task="ours")}, "long tasks"),
        (lambda now: {"a": worker(now, task="ours"), now: worker(now)}, "long tasks"),
        (lambda now: {"a": worker(now, task="theirs")}, "busy with other work"),
    ],
)
def test_busy_workers_are_waited_for(monkeypatch, workers, reason):
    run = Stalled(monkeypatch, workers)
    run.until(58)
    assert reason in run.said[-1]
    run.until(4 * 3600)


def test_the_wait_for_workers_can_be_set(monkeypatch):
    with dask.config.set({watchdog.LIMIT_KEY: "never"}):
        Stalled(monkeypatch, lambda now: {}).until(4 * 3600)
    with dask.config.set({watchdog.LIMIT_KEY: "90s"}), pytest.raises(RunError, match="no workers"):
        Stalled(monkeypatch, lambda now: {}).until(120)
    with dask.config.set({watchdog.LIMIT_KEY: "soon"}), pytest.raises(InputError, match="'2h'"):
        Stalled(monkeypatch, lambda now: {})


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(watchdog, "_QUIET_SECONDS", 0.5)
    monkeypatch.setattr(supervisor, "_SURVEY_SECONDS", 0.2)


def test_a_frozen_scheduler_ends_the_run(start_cluster, cli, hasty, monkeypatch):
    monkeypatch.setattr(watchdog, "_SILENT_SECONDS", 0.5)
    monkeypatch.setattr(watchdog, "_NO_ANSWER_SECONDS", 2)
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 3)
    cluster, waiting = start_cluster(), Tracker.waiting

    def freeze_once_stalled(self, reason):
        waiting(self, reason)
        if "no workers" in reason:
            cluster.scheduler.send_signal(signal.SIGSTOP)

    monkeypatch.setattr(Tracker, "waiting", freeze_once_stalled)
    status, _, err = cli("run", *STUDY, "-o", "b", "--scheduler", cluster.address)
    assert (status, "b: the scheduler has not answered" in err) == (1, True), err


def disturb_local_cluster(monkeypatch, disturb):
    start = clusters.local_cluster

    @contextmanager
    def disturbed(workers):
        with start(workers) as client:
            disturb(client)
            yield client

    monkeypatch.setattr(clusters, "local_cluster", disturbed)


def test_a_local_worker_that_dask_gives_up_is_replaced(calm, tmp_path, hasty, monkeypatch):
    def kill(client):
        psutil.Process(client.cluster.workers[0].pid).kill()
        while client.cluster.workers:
            time.sleep(0.02)

    disturb_local_cluster(monkeypatch, kill)
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "10ms"}):
        mcfish.run("quickstart", tmp_path / "b", replicates=200, workers=1, progress=False)
    assert_same_bits(calm, tmp_path / "b")


def test_paused_local_workers_give_way_to_fewer(calm, tmp_path, cli, hasty, monkeypatch):
    def squeeze(dask_worker):
        dask_worker.memory_manager.memory_limit = 2**20

    def pause(client):
        client.run(squeeze)
        while any(w["status"] != "paused" for w in client.scheduler_info(-1)["workers"].values()):
            time.sleep(0.02)

    disturb_local_cluster(monkeypatch, pause)
    status, _, err = cli("run", *STUDY, "-o", "b", "--workers", 2)
    assert (status, "Going on with 1 of 2 workers" in err) == (0, True), err
    assert_same_bits(calm, tmp_path / "b")
