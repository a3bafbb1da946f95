"""Two Dask workers against two bare processes, and the scheduler's cost for each task."""

import multiprocessing
import statistics
import tempfile
import time
from pathlib import Path

import psutil
from distributed import Client

import mcfish
from mcfish.engine.plan import TASK_SECONDS, Plan, Task
from mcfish.engine.run import claim_store
from mcfish.engine.supervisor import Supervisor
from mcfish.engine.task import Job, code_version, run_task
from mcfish.engine.tracker import Tracker
from mcfish.store.layout import layout_of
from mcfish.store.location import Location
from tests.benchmarks.harness import Measure, Measures
from tests.engine.cluster import Cluster

REPLICATES = 100_000
EMPTY_TASKS = 5000
ROUNDS = 3


def _bare(store: str, replicates: int) -> None:
    study = mcfish.load_study("benchmark", {"replicates": replicates})
    claim = claim_store(study, Location.of(store), None)
    for task in Plan(study, layout_of(study)).tasks(1):
        run_task(Job(claim.location, claim.id, code_version()), task)
    claim.finish()


def _rates(client: Client, pool: "multiprocessing.pool.Pool", replicates: int) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        times = [time.monotonic()]
        pool.starmap(_bare, [(f"{folder}/{name}", replicates // 2) for name in "ab"], chunksize=1)
        times.append(time.monotonic())
        mcfish.run("benchmark", f"{folder}/c", replicates=replicates, client=client, progress=False)
        times.append(time.monotonic())
    return [replicates / (times[1] - times[0]), replicates / (times[2] - times[1])]


def _cost_per_task(client: Client, scheduler: psutil.Process, folder: Path) -> tuple[float, float]:
    """CPU seconds of the scheduler and of the client, on tasks that hold no work."""
    study = mcfish.load_study("benchmark")
    claim = claim_store(study, Location.of(folder / "empty"), None)
    tracker = Tracker(claim, layout_of(study), 0, lambda done: None)
    supervisor = Supervisor(client, study, Job(claim.location, claim.id, code_version()), tracker)
    before = sum(scheduler.cpu_times()[:2]), time.process_time()
    supervisor.run(Task("empty", ()) for _ in range(EMPTY_TASKS))
    used = sum(scheduler.cpu_times()[:2]) - before[0], time.process_time() - before[1]
    claim.finish()
    return used[0] / EMPTY_TASKS, used[1] / EMPTY_TASKS


def run() -> Measures:
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(2) as pool,
    ):
        cluster = Cluster(Path(folder))
        try:
            cluster.add_worker(nanny=True), cluster.add_worker(nanny=True)
            with Client(cluster.address, set_as_default=False) as client:
                _rates(client, pool, 8000)  # imports and compiles
                rounds = [_rates(client, pool, REPLICATES) for _ in range(ROUNDS)]
                costs = _cost_per_task(client, psutil.Process(cluster.scheduler.pid), Path(folder))
        finally:
            cluster.close()
    bare, on_dask = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    return Measures(
        f"{REPLICATES:,} realisations of `benchmark`, simulated, fitted and stored",
        [
            Measure("two bare processes, thousands a second", bare / 1e3),
            Measure("two workers, thousands a second", on_dask / 1e3),
            Measure("share", on_dask / bare, at_least=0.85),
            Measure("scheduler, ms of CPU a task", 1e3 * costs[0]),
            Measure("client, ms of CPU a task", 1e3 * costs[1]),
            Measure("projected workers at half a core for both", 0.5 * TASK_SECONDS / sum(costs)),
        ],
    )
