"""A worker's part of a study, in this process: simulating, fitting and storing."""

import math
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest import mock

from numba.core.dispatcher import Dispatcher

from mcfish.engine.plan import Plan, Task
from mcfish.engine.run import claim_store, holding
from mcfish.engine.task import Job, code_version, compile_kernels, run_task
from mcfish.store.header import read_header
from mcfish.store.location import Location


@contextmanager
def tasks_of(study, seconds=math.inf):
    """A function that runs tasks into a new store as one worker would, and counts realisations.

    After `seconds` of CPU it stops as soon as all scenarios are level, so that a long run can be
    sampled. The next call goes on from there.
    """
    compile_kernels(study)
    with tempfile.TemporaryDirectory() as folder:
        location = Location.of(f"{folder}/store")
        with holding(claim := claim_store(study, location, None)):
            job, layout = Job(location, claim.id, code_version()), read_header(location).layout
            tasks = Plan(study, layout).tasks(threads=1)
            if math.isfinite(seconds):  # the plan lets cheap scenarios run ahead of dear ones
                order = sorted(range(len(study)), key=lambda at: study.scenario(at).history_key)
                tasks = (Task("", tuple((s, at) for s in order)) for at in range(layout.blocks))

            def work():
                end, done = time.process_time() + seconds, [0] * len(study)
                for task in tasks:
                    for each in run_task(job, task):
                        done[each.scenario] += len(layout.replicates_of(each.block))
                    if min(done) == max(done) and time.process_time() > end:
                        break
                return sum(done)

            yield work


def worker_seconds(study):
    """CPU time, with that of the operating system in writing the files."""
    with tasks_of(study) as work:
        start = time.process_time()
        work()
        return time.process_time() - start


class _Timed:
    """Times the machine code itself, without numba's choice of it by the arguments' types."""

    def __init__(self, kernel, seconds):
        self._kernel, self._seconds = kernel, seconds
        self._label = f"{kernel.__module__.removeprefix('mcfish.')}.{kernel.__name__}"

    def __getattr__(self, name):
        return getattr(self._kernel, name)

    def __call__(self, *arguments):
        (code, *others) = (each.entry_point for each in self._kernel.overloads.values())
        if others:
            code = self._kernel.get_overload(tuple(map(self._kernel.typeof_pyval, arguments)))
        start = time.thread_time()
        result = code(*arguments)
        self._seconds[self._label] += time.thread_time() - start
        return result


@contextmanager
def timing_kernels():
    """CPU seconds by kernel, of those that are compiled or loaded by now."""
    seconds = Counter()

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            for key, each in list(vars(module).items()) if name.startswith("mcfish.") else ():
                if isinstance(each, Dispatcher) and each.overloads and _is_kernel(each):
                    stack.enter_context(mock.patch.object(module, key, _Timed(each, seconds)))
        yield seconds


def _is_kernel(dispatcher):
    return not dispatcher.targetoptions.get("no_cpython_wrapper")
