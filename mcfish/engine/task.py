"""What a worker does: compute some blocks and write them to the store."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mcfish.core.records import Status
from mcfish.engine.identity import admit, code_version
from mcfish.engine.plan import Task
from mcfish.engine.tally import Counts, count_block, variables_counted
from mcfish.errors import InputError
from mcfish.numerics.memory import keep_freed_memory
from mcfish.plugins.registry import using
from mcfish.plugins.shipping import unpack
from mcfish.simulation import run_block
from mcfish.simulation.block import Controls
from mcfish.store.chunks import (
    Chunks,
    damage_in,
    empty_chunks,
    fill_in,
    is_complete,
    marking,
    read_chunk,
    write_block,
)
from mcfish.store.claim import holds_claim, read_record
from mcfish.store.header import read_header
from mcfish.store.layout import Layout
from mcfish.store.location import Location
from mcfish.study.experiment import Experiment


@dataclass(frozen=True)
class Job:
    """All that travels with a task. Workers read the study itself from the store."""

    location: Location
    run_id: str
    code_version: str
    plugins: bytes = field(default=b"", repr=False)
    """The user's own functions, packed."""


@dataclass(frozen=True)
class Written:
    scenario: int
    block: int
    failed_fits: int
    """Of the fits that were made just now."""
    counts: Counts


def why_unable(job: Job) -> str | None:
    """What keeps this process from working on the job."""
    if code_version() != job.code_version:
        return f"has mcfish {code_version()}, but the client has {job.code_version}"
    try:
        record = read_record(job.location, expected=True)
    except InputError as error:
        return f"cannot open the store ({error})"
    except Exception as error:  # the message of a remote store might quote a credential
        return f"cannot read the store {job.location.url} ({type(error).__name__})"
    if record is None or record.id != job.run_id:
        return f"cannot see the store {job.location.url}; use a shared file system or a URL"
    return None


@functools.lru_cache(maxsize=4)
def _open(job: Job) -> tuple[Experiment, Layout]:
    if problem := why_unable(job):
        raise InputError(problem)
    header = read_header(job.location)
    return header.study(job.location), header.layout


@functools.lru_cache(maxsize=4)
def _admit(job: Job) -> None:
    admit(_open(job)[0], job.location, job.run_id)


@functools.lru_cache(maxsize=1)
def _controls(job: Job, block: int) -> Controls:
    """A slow method's task holds one scenario, and would spend half its time on the control."""
    return {}


def run_task(job: Job, task: Task) -> list[Written]:
    keep_freed_memory()
    with using(unpack(job.plugins)), marking(job.location, _open(job)[1]) as mark:
        return _write_blocks(job, task, mark)


def _write_blocks(job: Job, task: Task, mark: Callable[[int, int, Chunks], None]) -> list[Written]:
    study, layout = _open(job)
    location, written = job.location, []
    # Dask runs a finished task again when it loses the worker that holds its result.
    wanted = [
        where
        for where in task.blocks
        if not is_complete(location, layout, *where)
        or (task.checking and damage_in(location, layout, *where))
    ]
    for index, block in sorted(set(task.blocks) - set(wanted)):
        stored = {
            x: read_chunk(location, layout, x, index, block) for x in variables_counted(layout)
        }
        written.append(Written(index, block, 0, count_block(study, layout, index, block, stored)))
    if wanted:
        _admit(job)
    for block, members in itertools.groupby(wanted, key=lambda where: where[1]):
        scenarios = [study.scenario(index) for index, _ in members]
        replicates = layout.replicates_of(block)
        unfinished: dict[int, Chunks] = defaultdict(lambda: empty_chunks(layout))
        known = _controls(job, block)
        for index, batch, outputs in run_block(scenarios, study.seed, replicates, known):
            fill_in(unfinished[index], layout, batch, outputs)
            if batch.stop < replicates.stop:
                continue
            if not holds_claim(location, job.run_id):
                raise InputError("found that the run has lost its claim on the store")
            write_block(location, layout, index, block, chunks := unfinished.pop(index))
            mark(index, block, chunks)
            failed = int(np.sum(chunks["status"] == Status.FAILED))
            counts = count_block(study, layout, index, block, chunks)
            written.append(Written(index, block, failed, counts))
    return written


def compile_kernels(study: Experiment) -> None:
    """Run one replicate of each kind of scenario, so that the workers find compiled code."""
    kinds = {
        (
            *((s.population.model, s.assessment.method) for s in scenario.stocks.values()),
            scenario.extra_outputs,
        ): scenario
        for scenario in study.scenarios
    }
    for _ in run_block(list(kinds.values()), study.seed, range(1)):
        pass
