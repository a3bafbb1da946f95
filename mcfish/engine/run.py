"""One run, from claiming the store to releasing it.

`distributed` takes a second to import, so it is imported only when a run needs a cluster.
"""

import errno
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

from dask.system import CPU_COUNT

from mcfish.engine.memory import refuse_if_too_large, workers_that_fit
from mcfish.engine.plan import Plan
from mcfish.engine.target import Target
from mcfish.engine.task import Job, code_version, compile_kernels, run_task
from mcfish.engine.tracker import Cancelled, Display, Tracker
from mcfish.errors import InputError, RunError, out_of_memory
from mcfish.numerics.compiling import NOTICE, on_first_compile
from mcfish.plugins.shipping import pack
from mcfish.store.claim import Claim
from mcfish.store.header import cause_of, read_header
from mcfish.store.layout import layout_of
from mcfish.store.location import Location
from mcfish.store.prepare import header_for, prepare, warn_if_disk_is_short
from mcfish.store.progress import read_progress
from mcfish.study.study import Study

# A local cluster takes about 4 s to start, which its other cores have to win back.
_SMALL_JOB_SECONDS = 4.0 / (1 - 1 / max(CPU_COUNT, 2))


def run_rounds(
    studies: Iterable[Study],
    location: Location,
    target: Target,
    display: Display,
    block_size: int | None = None,
) -> None:
    """Fill the store for each in turn, resuming or extending it if it exists.

    A cluster that one round starts serves the later ones.
    """
    with connection(target) as client, ExitStack() as clusters:
        for study in studies:
            refuse_if_too_large(study, location, target, client, block_size)
            claim = claim_store(study, location, block_size)
            with holding(claim):
                client = fill_store(study, claim, target, client, display, clusters)


def connection(target: Target) -> AbstractContextManager[Any]:
    """A client of a cluster that is running already, or None. A bad target changes no store."""
    if target.cluster is not None:
        from mcfish.engine.batch import read_cluster_file

        read_cluster_file(target.cluster)
    if target.scheduler is None:
        return nullcontext(target.client)
    from mcfish.engine.clusters import running_cluster

    return running_cluster(target)


def claim_store(study: Study, location: Location, block_size: int | None) -> Claim:
    """Claim the store and make it ready for tasks."""
    header_for(study, location, block_size, quiet=True)
    pack(study.plugins)  # one that cannot travel is refused before a store is made
    try:
        claim = Claim(location)
    except InputError:
        raise
    except Exception as error:  # each kind of remote store has exceptions of its own
        kind = RunError if _is_disk_full(error) else InputError
        raise kind(f"{location}: cannot be written ({cause_of(error)})") from None
    with holding(claim, finishing=False):
        # Asked again, since another run may have got in before the claim.
        header = header_for(study, location, block_size)
        warn_if_disk_is_short(location, header.layout)
        location.remove_partial_files()
        prepare(study, location, header)
    return claim


def _is_disk_full(error: BaseException) -> bool:
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def holding(claim: Claim, finishing: bool = True) -> Iterator[None]:
    """End the claim in the way that the work ends."""
    try:
        yield
    except KeyboardInterrupt:
        claim.release("interrupted")
        raise
    except BaseException as error:
        reason = out_of_memory(error) if isinstance(error, MemoryError) else str(error)
        if isinstance(error, OSError):
            remedy = "; free some space" if _is_disk_full(error) else ""
            reason = f"the run could not go on ({cause_of(error)}){remedy}"
        claim.release("cancelled" if isinstance(error, Cancelled) else "failed", reason)
        if isinstance(error, RunError | OSError | MemoryError):
            raise RunError(
                f"{claim.location}: {reason}\nFinished work is kept; the same command resumes."
            ) from error
        raise
    if finishing:
        claim.finish()


def fill_store(
    study: Study,
    claim: Claim,
    target: Target,
    client: Any,
    display: Display,
    clusters: ExitStack | None = None,
) -> Any:
    """Returns the client used, if any. A new cluster lasts as long as `clusters`, if given."""
    location = claim.location
    layout = read_header(location).layout
    complete = read_progress(location, layout).complete
    done = sum(len(layout.replicates_of(block)) for _, block in complete)
    plan = Plan(study, layout, complete)
    job = Job(location, claim.id, code_version(), pack(study.plugins))
    display.say(
        f"{study.name}: {layout.scenarios:,} scenario(s) x {layout.replicates:,} replicates "
        f"into {location}" + (f", which has {done:,} realisations already" if done else "")
    )
    with ExitStack() as stack:
        if client is None:
            cluster = _new_cluster(study, plan, target, done == layout.realisations, display)
            client = (clusters or stack).enter_context(cluster)
        if client is not None:
            from mcfish.engine.supervisor import Supervisor, refuse_unable

            refuse_unable(client, job)
            claim.note(dashboard=client.dashboard_link)
            display.say(f"Dashboard: {client.dashboard_link}")
        show = stack.enter_context(display.progress(done, layout.realisations))
        tracker = Tracker(claim, layout, done, show)
        if client is None:
            _run_here(plan, job, tracker)
        else:
            threads = max(sum(client.nthreads().values()), 2)
            Supervisor(client, study, job, tracker).run(plan.tasks(threads))
    tracker.raise_failures()
    return client


def _new_cluster(
    study: Study, plan: Plan, target: Target, only_checking: bool, display: Display
) -> AbstractContextManager[Any]:
    """A cluster for this run alone, or None if the work is too little to be worth one."""
    small = plan.seconds < _SMALL_JOB_SECONDS
    if small and only_checking:
        return nullcontext()
    if target.cluster is not None:
        from mcfish.engine.batch import batch_cluster, read_cluster_file

        return batch_cluster(read_cluster_file(target.cluster))
    with on_first_compile(lambda: display.say(NOTICE)):
        compile_kernels(study)
    if small and target.workers is None:
        display.say("Too little work for a cluster; --workers N starts one anyway.")
        return nullcontext()
    from mcfish.engine.clusters import local_cluster

    wanted = target.workers or CPU_COUNT
    if (workers := workers_that_fit(study, layout_of(study), wanted)) < wanted:
        display.say(f"There is memory for only {workers} of {wanted} workers.")
    return local_cluster(workers)


def _run_here(plan: Plan, job: Job, tracker: Tracker) -> None:
    for task in plan.tasks(threads=1):
        tracker.stop_if_asked()
        run_task(job, task)
        tracker.finished(task)
