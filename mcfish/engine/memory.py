"""Whether a study fits in the memory of the processes that are to run it."""

from typing import Any

from dask.utils import parse_bytes

from mcfish.engine.target import Target
from mcfish.errors import InputError
from mcfish.numerics.memory import PROCESS_BYTES, machine_bytes, room_for_work, size
from mcfish.simulation.block import batch_size
from mcfish.store.header import find_header
from mcfish.store.layout import Layout, layout_of
from mcfish.store.location import Location
from mcfish.store.progress import read_progress
from mcfish.study.experiment import Experiment
from mcfish.study.scenario import Scenario

_BEFORE_PAUSING = 0.8
"""The share of its memory at which Dask pauses a worker."""
_SPARE_BYTES = 100 * 2**20
"""For what Dask and the allocator come to hold as a worker runs."""


def least_bytes(study: Experiment, layout: Layout) -> float:
    """What a worker needs for its arrays, if it takes one replicate at a time."""
    return _largest(study).memory.peak(1) + _results_bytes(layout)


def usual_bytes(study: Experiment, layout: Layout) -> float:
    """What a worker on this machine takes in all, with the batches that it would choose."""
    block, largest = min(layout.block_size, layout.replicates), _largest(study)
    work = largest.memory.peak(batch_size([largest], block))
    return PROCESS_BYTES + work + _results_bytes(layout)


def workers_that_fit(study: Experiment, layout: Layout, wanted: int) -> int:
    """A local cluster divides the machine's memory among its workers.

    Each must stay under Dask's threshold for pausing, and one more process supervises them.
    """
    machine = machine_bytes()
    least = PROCESS_BYTES + _SPARE_BYTES + least_bytes(study, layout)
    need = max(least, usual_bytes(study, layout))
    return max(1, min(wanted, int(_BEFORE_PAUSING * (machine - PROCESS_BYTES) / need)))


def refuse_if_too_large_here(study: Experiment, layout: Layout) -> None:
    _refuse_beyond(room_for_work(), "is available here", study, layout)


def refuse_if_too_large(
    study: Experiment, location: Location, target: Target, client: Any, block_size: int | None
) -> None:
    """By the workers' memory where they are elsewhere. A finished store needs none."""
    header = find_header(location)
    layout = layout_of(study, block_size if header is None else None)
    try:
        if client is None and target.cluster is None:
            refuse_if_too_large_here(study, layout)
        elif limit := _worker_limit(target, client):
            _refuse_beyond(limit - PROCESS_BYTES, "is available to a worker", study, layout)
    except InputError:
        if header is None or header.layout.replicates < study.replicates:
            raise
        complete = read_progress(location, header.layout).complete
        if len(complete) < header.layout.scenarios * header.layout.blocks:
            raise


def _worker_limit(target: Target, client: Any) -> float:
    """Of the largest worker, or zero if that is not known."""
    if target.cluster is not None:
        from mcfish.engine.batch import read_cluster_file

        job = read_cluster_file(target.cluster)
        return parse_bytes(job.memory) / job.cores
    workers = client.scheduler_info(n_workers=-1).get("workers", {}).values()
    limits = [worker.get("memory_limit") or 0 for worker in workers]
    return max(limits) if limits and all(limits) else 0


def _refuse_beyond(room: float, whose: str, study: Experiment, layout: Layout) -> None:
    least = least_bytes(study, layout)
    # What is small beside the process itself is within the error of these figures.
    if least <= max(room, PROCESS_BYTES / 4):
        return
    largest = _largest(study)
    place = f" in scenario {largest.index} ({study.grid.describe(largest.index)})"
    if _results_bytes(layout) > largest.memory.peak(1):
        cause, remedy = f"blocks of {layout.block_size:,} replicates need", "a smaller block size"
    else:
        cause = f"even one replicate of {_outline(largest)}{place * (len(study) > 1)} needs"
        remedy = "fewer years, ages or areas"
    raise InputError(
        f"{study.origin}: is too large: {cause} about {size(least)} of memory, and "
        f"{size(max(room, 0))} {whose}. Use {remedy}, or a cluster whose workers have more"
    )


def _largest(study: Experiment) -> Scenario:
    return max(study.scenarios, key=lambda each: each.memory.peak(1))


def _results_bytes(layout: Layout) -> float:
    """A block's results, and a copy while they are written."""
    return 2.0 * layout.block_size * layout.bytes_per_realisation


def _outline(scenario: Scenario) -> str:
    population = scenario.stock.population
    counts = {
        "stocks": len(scenario.stocks),
        "years": len(population.years),
        "ages": len(population.ages),
        "areas": len(population.area_names),
        "seasons": population.seasons,
    }
    methods = dict.fromkeys(stock.assessment.method for stock in scenario.stocks.values())
    shape = " x ".join(f"{count:,} {name}" for name, count in counts.items() if count > 1)
    return f"{shape} with the method {' and '.join(methods)}"
