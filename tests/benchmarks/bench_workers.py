"""Two Dask workers against two bare processes."""

import multiprocessing
import statistics
import tempfile
import time
from pathlib import Path

from distributed import Client

import mcfish
from mcfish.engine.plan import Plan
from mcfish.engine.run import claim_store
from mcfish.engine.task import Job, code_version, run_task
from mcfish.store.layout import layout_of
from mcfish.store.location import Location
from mcfish.study.load import load_experiment
from tests.benchmarks.harness import Measure, Measures
from tests.engine.cluster import Cluster

REPLICATES = 100_000
ROUNDS = 3


def _bare(store: str, replicates: int) -> None:
    study = load_experiment("benchmark", {"replicates": replicates})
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
        finally:
            cluster.close()
    bare, on_dask = (statistics.median(rates) for rates in zip(*rounds, strict=True))
    return Measures(
        f"{REPLICATES:,} realisations of `benchmark`, simulated, fitted and stored",
        [
            Measure("two bare processes, thousands a second", bare / 1e3),
            Measure("two workers, thousands a second", on_dask / 1e3),
            Measure("share", on_dask / bare, at_least=0.85),
        ],
    )
