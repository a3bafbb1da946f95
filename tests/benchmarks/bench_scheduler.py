"""A real scheduler and supervisor with a thousand stand-in workers, and the study's page open."""

import multiprocessing
import tempfile
import threading
import time
import urllib.request
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from distributed import Client

from mcfish.engine.plan import Plan, Task
from mcfish.engine.run import claim_store, holding, run_on_cluster
from mcfish.engine.tally import Tally
from mcfish.engine.task import Job, code_version, compile_kernels, run_task
from mcfish.engine.tracker import Display, Tracker
from mcfish.store.claim import Claim, read_record
from mcfish.store.layout import layout_of
from mcfish.store.location import Location
from mcfish.study.load import load_experiment
from tests.benchmarks.harness import Measure, Measures
from tests.benchmarks.stand_ins import serve
from tests.engine.cluster import Cluster

STUDY = "survey-noise"
WORKERS = 1000
SECONDS = 60
"""Of work for each worker."""
_TIMED = 256
"""The replicates of each scenario that are really computed, to time them."""


def _real_blocks(folder: Path) -> tuple[int, list]:
    """The block size of a long run, and each scenario's CPU seconds for a block and its result."""
    size = layout_of(load_experiment(STUDY, {"replicates": 10**6})).block_size
    study, found = load_experiment(STUDY, {"replicates": _TIMED}), []
    compile_kernels(study)
    with holding(claim := claim_store(study, Location.of(folder / "real"), _TIMED)):
        job = Job(claim.location, claim.id, code_version())
        for scenario in range(len(study)):
            start = time.process_time()
            (written,) = run_task(job, Task("", ((scenario, 0),)))
            seconds = (time.process_time() - start) * size / _TIMED
            counts = replace(written.counts, replicates=np.array([size]))
            found.append((seconds, replace(written, counts=counts)))
    return size, found


def _watch(location: Location, ended: threading.Event) -> None:
    """As an open browser does."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while not ended.wait(1) and (record := read_record(location)):
        if record.page:
            direct.open(record.page).read()


def _supervise(cluster: Cluster, study, size: int, folder: Path) -> tuple[float, list[float]]:
    """A run's start; and its seconds on the wall, in the scheduler and in this process."""
    scheduler, ended = psutil.Process(cluster.scheduler.pid), threading.Event()

    def clocks() -> list[float]:
        return [time.monotonic(), sum(scheduler.cpu_times()[:2]), time.process_time()]

    with (
        Client(cluster.address, set_as_default=False) as client,
        holding(claim := Claim(Location.of(folder / "unwritten"))),
    ):
        layout, job = layout_of(study, size), Job(claim.location, claim.id, code_version())
        tally, tracker = Tally(layout), Tracker(claim, layout, 0, lambda done: None)
        threading.Thread(target=_watch, args=[claim.location, ended], daemon=True).start()
        started, before = time.time(), clocks()
        run_on_cluster(client, study, Plan(study, layout), job, tracker, tally, Display(quiet=True))
        used = [after - start for after, start in zip(clocks(), before, strict=True)]
        ended.set()
    assert tally.figures().done.sum() == layout.realisations
    return started, used


def run(workers: int = WORKERS, seconds: float = SECONDS) -> Measures:
    _allow_open_files()
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        size, blocks = _real_blocks(Path(folder))
        rounds = round(workers * seconds / sum(cost for cost, _ in blocks))
        study = load_experiment(STUDY, {"replicates": size * rounds})
        cluster, (pipe, far_end) = Cluster(Path(folder)), context.Pipe()
        stand_ins = context.Process(target=serve, args=[cluster.address, workers, blocks, far_end])
        try:
            stand_ins.start()
            far_end.close()
            pipe.recv()
            start, (wall, scheduler, supervisor) = _supervise(cluster, study, size, Path(folder))
            pipe.send("stop")
            spans = pipe.recv()
        finally:
            stand_ins.kill()
            cluster.close()
    work, length = (spans[:, 1] - spans[:, 0]).sum(), spans.max() - start
    return Measures(
        f"{len(study) * study.replicates:,} realisations of `{STUDY}` on {workers:,} stand-ins",
        [
            Measure("seconds to the end of the last task", length),
            Measure("tasks", len(spans)),
            Measure("seconds until each has a task", np.sort(spans[:, 0])[workers - 1] - start),
            Measure("seconds after the last task starts", spans.max() - spans[:, 0].max()),
            Measure("share of the workers busy", work / (workers * length), at_least=0.9),
            Measure("scheduler, cores", scheduler / wall),
            Measure("supervisor, cores", supervisor / wall),
            Measure("both, cores", (scheduler + supervisor) / wall, at_most=1),
        ],
    )


def _allow_open_files() -> None:
    """Each worker has two connections, and a usual limit is 1,024 files."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 4 * WORKERS if hard == resource.RLIM_INFINITY else min(4 * WORKERS, hard)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
