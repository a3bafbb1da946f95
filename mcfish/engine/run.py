"""One run, from claiming the store to releasing it.

`distributed` takes a second to import, so it is imported only when a run needs a cluster.
"""

import errno
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any

from dask.system import CPU_COUNT

from mcfish.engine.identity import (
    OtherNumbers,
    check_sample,
    code_version,
    has_other_code,
    how_written,
    this_writer,
    warn_of_other_code,
)
from mcfish.engine.interrupts import interruptible, interrupts_held, is_interrupt
from mcfish.engine.memory import refuse_if_too_large, workers_that_fit
from mcfish.engine.plan import Plan, Round
from mcfish.engine.sample import order_that_matters
from mcfish.engine.tally import Tally
from mcfish.engine.target import Target
from mcfish.engine.task import Job, compile_kernels, run_task
from mcfish.engine.tracker import Cancelled, Display, Tracker
from mcfish.errors import InputError, RunError, out_of_memory
from mcfish.numerics.compiling import NOTICE, on_first_compile
from mcfish.plugins.shipping import pack
from mcfish.store.claim import Claim, stopped_or_running
from mcfish.store.contents import read_contents
from mcfish.store.header import cause_of, find_header, read_header
from mcfish.store.layout import layout_of
from mcfish.store.location import Location
from mcfish.store.prepare import another_study, header_for, prepare, warn_if_disk_is_short
from mcfish.store.progress import read_progress
from mcfish.store.writers import admitted_to, keep_writers, note_writer, writers_of
from mcfish.study.experiment import Experiment

if TYPE_CHECKING:
    from distributed import Client

# A local cluster takes about 4 s to start, which its other cores have to win back.
_SMALL_JOB_SECONDS = 4.0 / (1 - 1 / max(CPU_COUNT, 2))


def run_rounds(
    studies: Iterable[Experiment | Round],
    location: Location,
    target: Target,
    display: Display,
    block_size: int | None = None,
) -> None:
    """Fill the store for each in turn, resuming or extending it if it exists.

    A cluster that one round starts serves the later ones.
    """
    with interruptible(), connection(target) as client, ExitStack() as clusters:
        for whole in studies:
            study, part = (whole.study, whole) if isinstance(whole, Round) else (whole, None)
            if claim := start_run(study, location, target, client, display, block_size):
                with holding(claim, finishing=part is None), _undone_if_refused(study, claim):
                    client = fill_store(study, claim, target, client, display, clusters, part)
                # The gaps of a store that keeps no trace of its run would be taken for damage.
                if part:
                    claim.release("searched")


def connection(target: Target) -> AbstractContextManager["Client | None"]:
    """A client of a cluster that is running already, or None. A bad target changes no store."""
    if target.cluster is not None:
        from mcfish.engine.batch import read_cluster_file

        read_cluster_file(target.cluster)
    if target.scheduler is None:
        return nullcontext(target.client)
    from mcfish.engine.clusters import running_cluster

    return running_cluster(target)


def start_run(
    study: Experiment,
    location: Location,
    target: Target,
    client: "Client | None",
    display: Display,
    block_size: int | None,
) -> Claim | None:
    """The claim on a store that this run may add to, or None if the store is to be left as it is.

    Workers check a sample for themselves. Where they are like this process, checking here
    instead refuses a store before anything in it changes.
    """
    refuse_if_too_large(study, location, target, client, block_size)
    stored = find_header(location)
    if stored is None:
        return claim_store(study, location, block_size)
    unfinished = stopped_or_running(location)
    header = header_for(study, location, block_size, unfinished=unfinished, quiet=True)
    layout, agreed = header.layout, 0
    if change := order_that_matters(study, stored.study(location), layout):
        raise another_study(location, change)
    if writers_of(location, stored) != [this_writer(study)]:
        other_code = has_other_code(study, location, stored)
        complete = read_progress(location, layout).done == layout.realisations
        if complete and other_code:
            complete = not read_progress(location, layout, verify=True).damage
        if complete and other_code:
            warn_of_other_code(study, location, stored)
            if not (unfinished or stored.preparing or read_contents(location, stored).damage):
                header_for(study, location, block_size)  # for its warnings
                return None
        elif not complete and target.is_this_machine:
            with on_first_compile(lambda: display.say(NOTICE)):
                agreed = check_sample(study, location, stored)
    if agreed:
        display.say(
            f"{location} {how_written(study, location, stored)}. A sample of {agreed:,} "
            "realisations is the same when recomputed, so the run goes on."
        )
    claim = claim_store(study, location, block_size, unfinished=unfinished)
    if agreed:
        with holding(claim, finishing=False):
            note_writer(location, claim.id, this_writer(study), agreed)
    return claim


@contextmanager
def _undone_if_refused(study: Experiment, claim: Claim) -> Iterator[None]:
    """A finished store that the workers refuse to extend or repair is finished again."""
    try:
        yield
    except OtherNumbers:
        location = claim.location
        header = read_header(location)
        progress = read_progress(location, header.layout)
        level = progress.done == progress.reach * header.layout.scenarios
        if claim.found_finished and level and not admitted_to(location, claim.id):
            prepare(study, location, header.with_replicates(progress.reach))
            claim.finish()
        raise


def claim_store(
    study: Experiment, location: Location, block_size: int | None, *, unfinished: bool = False
) -> Claim:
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
        header = header_for(study, location, block_size, unfinished=unfinished)
        warn_if_disk_is_short(location, header.layout)
        prepare(study, location, header)
    return claim


def _is_disk_full(error: BaseException) -> bool:
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def holding(claim: Claim, finishing: bool = True) -> Iterator[None]:
    """End the claim in the way that the work ends."""
    try:
        yield
    except BaseException as error:
        if is_interrupt(error):
            claim.release("interrupted")
            raise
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
    study: Experiment,
    claim: Claim,
    target: Target,
    client: "Client | None",
    display: Display,
    clusters: ExitStack | None = None,
    part: Round | None = None,
) -> Any:
    """Returns the client used, if any. A new cluster lasts as long as `clusters`, if given."""
    location = claim.location
    layout = read_header(location).layout
    complete = read_progress(location, layout).complete
    only = part.blocks(layout) if part else None
    done, total = (
        sum(len(layout.replicates_of(block)) for _, block in blocks)
        for blocks in (complete, {*complete, *(only or ())})
    )
    total = total if part else layout.realisations
    plan = Plan(study, layout, complete, only)
    job = Job(location, claim.id, code_version(), pack(study.plugins))
    if part is None:
        display.say(
            f"{study.name}: {layout.scenarios:,} scenario(s) x {layout.replicates:,} replicates "
            f"into {location}" + (f", which has {done:,} realisations already" if done else "")
        )
    with ExitStack() as stack:
        stack.enter_context(_writers_kept(claim))
        if client is None:
            cluster = _new_cluster(study, plan, target, done == total, display)
            client = (clusters or stack).enter_context(cluster)
        if client is not None:
            from mcfish.engine.probe import refuse_unable

            refuse_unable(client, job)
        show = stack.enter_context(display.progress(done, total))
        tracker = Tracker(claim, layout, done, show, display.say)
        if client is None:
            _run_here(plan, job, tracker)
        else:
            stack.enter_context(_watched(client, tracker))
            run_on_cluster(client, study, plan, job, tracker, Tally(layout, complete), display)
    tracker.raise_failures()
    return client


@contextmanager
def _watched(client: "Client", tracker: Tracker) -> Iterator[None]:
    from mcfish.engine.jobs import QueueWatcher
    from mcfish.engine.watchdog import KEEPERS, scheduler_watched

    if client not in KEEPERS and hasattr(client.cluster, "job_cls"):
        KEEPERS[client] = QueueWatcher(client.cluster)
    # The supervisor looks for Ctrl-C between its calls to Dask, unless one of them hangs.
    with scheduler_watched(client, tracker), interrupts_held(2.0):
        yield


@contextmanager
def _writers_kept(claim: Claim) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with suppress(Exception):  # the notes stay in the run's folder, and the next run has them
            if claim.is_held():
                keep_writers(claim.location)
        raise
    if claim.is_held():
        keep_writers(claim.location)


def _new_cluster(
    study: Experiment, plan: Plan, target: Target, only_checking: bool, display: Display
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
        display.say("Too little work for a cluster; give a number of workers to start one anyway.")
        return nullcontext()
    from mcfish.engine.clusters import local_cluster

    wanted = target.workers or CPU_COUNT
    if (workers := workers_that_fit(study, layout_of(study), wanted)) < wanted:
        display.say(f"There is memory for only {workers} of {wanted} workers.")
    return local_cluster(workers)


def run_on_cluster(
    client: "Client",
    study: Experiment,
    plan: Plan,
    job: Job,
    tracker: Tracker,
    tally: Tally,
    display: Display,
) -> None:
    from mcfish.engine.dashboard import Page, serving
    from mcfish.engine.supervisor import Supervisor

    dashboard = client.dashboard_link
    with serving(Page(study, tally, tracker, dashboard)) as page:
        tracker.claim.note(dashboard=dashboard, page=page)
        # The rounds of a search are short, and each has a page of its own.
        if page and not study.rules:
            display.say(f"Results so far: {page}")
        display.say(f"Dashboard: {dashboard}")
        supervisor = Supervisor(client, study, job, tracker, tally)
        supervisor.run(plan.tasks(supervisor.threads))


def _run_here(plan: Plan, job: Job, tracker: Tracker) -> None:
    for task in plan.tasks(threads=1):
        tracker.stop_if_asked()
        run_task(job, task)
        tracker.finished(task)
