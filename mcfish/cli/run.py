"""`mcfish run`"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mcfish.engine.interrupts import is_interrupt
from mcfish.engine.run import run_rounds
from mcfish.engine.target import Target
from mcfish.engine.tracker import Display
from mcfish.errors import InputError, RunError
from mcfish.running import planned
from mcfish.store.location import Location
from mcfish.study.load import load_experiment


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if not is_interrupt(error):
            raise
        raise RunError("interrupted. Finished work is kept; the same command resumes.") from None


def run_and_summarise(
    source: str,
    changes: Mapping[str, Any],
    store: str | None,
    target: Target,
    block_size: int | None,
    *,
    precision: str | None,
    detach: bool,
    quiet: bool,
) -> None:
    if detach and precision is not None:
        raise InputError(
            "--precision stays to judge each round, so it cannot take --detach; run a pilot "
            "first and detach with --replicates, or put the whole command in the background"
        )
    study, display = load_experiment(source, changes), Display(quiet)
    location = Location.of(f"{study.name}.zarr" if store is None else store)
    if detach and study.rules:
        raise InputError(
            f"{study.origin}: a [search] stays to judge each round, so it cannot take --detach; "
            "put the whole command in the background"
        )
    with resumable():
        if detach:
            from mcfish.engine.detach import detach_study

            detach_study(study, location, target, display, block_size)
            return
        studies = planned(study, changes, location, precision, display)
        run_rounds(studies, location, target, display, block_size)

    from mcfish.cli.summary import print_summary
    from mcfish.store.results import open_results

    print_summary(open_results(location))
