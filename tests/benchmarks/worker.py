"""A worker's part of a study, in this process: simulating, fitting and storing."""

import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest import mock

from numba.core.dispatcher import Dispatcher

from mcfish.engine.plan import Plan
from mcfish.engine.run import claim_store, holding
from mcfish.engine.task import Job, code_version, compile_kernels, run_task
from mcfish.store.header import read_header
from mcfish.store.location import Location


@contextmanager
def tasks_of(study):
    """A function that runs all the study's tasks into a new store, as one worker would."""
    compile_kernels(study)
    with tempfile.TemporaryDirectory() as folder:
        location = Location.of(f"{folder}/store")
        with holding(claim := claim_store(study, location, None)):
            job = Job(location, claim.id, code_version())
            tasks = list(Plan(study, read_header(location).layout).tasks(threads=1))
            yield lambda: [run_task(job, task) for task in tasks]


def worker_seconds(study):
    """CPU time, with that of the operating system in writing the files."""
    with tasks_of(study) as work:
        start = time.process_time()
        work()
        return time.process_time() - start


@contextmanager
def timing_kernels():
    """CPU seconds by kernel, of those that are compiled or loaded by now."""
    seconds = Counter()

    def timed(kernel):
        label = f"{kernel.__module__.removeprefix('mcfish.')}.{kernel.__name__}"

        def call(*arguments):
            # The machine code itself is timed, without numba's choice of it by argument types.
            if len(kernel.overloads) == 1:
                (code,) = (each.entry_point for each in kernel.overloads.values())
            else:
                code = kernel.get_overload(tuple(map(kernel.typeof_pyval, arguments)))
            start = time.thread_time()
            result = code(*arguments)
            seconds[label] += time.thread_time() - start
            return result

        return call

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            for key, each in list(vars(module).items()) if name.startswith("mcfish.") else ():
                if isinstance(each, Dispatcher) and each.overloads and _is_kernel(each):
                    stack.enter_context(mock.patch.object(module, key, timed(each)))
        yield seconds


def _is_kernel(dispatcher):
    return not dispatcher.targetoptions.get("no_cpython_wrapper")
