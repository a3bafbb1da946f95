"""`mcfish run`"""

from mcfish.engine.run import run_study
from mcfish.engine.target import Target
from mcfish.engine.tracker import Display
from mcfish.errors import RunError
from mcfish.store.location import Location
from mcfish.study import Study


def run_and_summarise(
    study: Study,
    store: str | None,
    target: Target,
    block_size: int | None,
    *,
    detach: bool,
    quiet: bool,
) -> None:
    location = Location.of(f"{study.name}.zarr" if store is None else store)
    try:
        if detach:
            from mcfish.engine.detach import detach_study

            detach_study(study, location, target, Display(quiet), block_size)
            return
        run_study(study, location, target, Display(quiet), block_size)
    except KeyboardInterrupt:
        raise RunError("interrupted. Finished work is kept; the same command resumes.") from None

    from mcfish.cli.summary import print_summary
    from mcfish.store.results import open_results

    print_summary(open_results(location))
